"""Totals through plane cuts of the fluid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bbmc_framework import Flow, InputError, Snapshot, Total

from .connected_cut import INSET, Rule, connected_cut
from .plane_rule import CellSize

_KEPT_RULES = 4  # a saved run is asked about three levels in turn


@dataclass(frozen=True)
class Sections(Total):
    """For each name, a `center` and a `normal`: the flow rate, mean pressure and flow-weighted scalars there."""

    planes: Mapping[str, Mapping[str, Sequence[float]]]

    def placed(self, flow: Flow) -> Total:
        return _PlacedSections([_placed(name, plane, flow) for name, plane in self.planes.items()])

    def measure(self, snapshot: Snapshot) -> Any:
        return self.placed(snapshot.flow).measure(snapshot)


class _Fitted(NamedTuple):
    """A rule, with all the sizes of cells that it was built from, and where those were taken."""

    rule: Rule
    x: np.ndarray
    sizes: np.ndarray


class _Section:
    """The connected cut of a plane through the fluid. It keeps its last rules, as statistics measure every layer."""

    def __init__(self, name: str, flow: Flow, centre: np.ndarray, normal: np.ndarray) -> None:
        self.name = name
        self.normal = normal
        self._flow = flow
        self._centre = centre
        self._kept: list[_Fitted] = []

    def rule(self, cell_size: CellSize) -> Rule:
        try:
            return connected_cut(self._flow, self._centre, self.normal, cell_size)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def rule_for(self, snapshot: Snapshot) -> Rule:
        for fitted in self._kept:
            if np.array_equal(snapshot.cell_size(fitted.x), fitted.sizes):
                return fitted.rule
        asked = []

        def cell_size(x: np.ndarray) -> np.ndarray:
            asked.append(x)
            return snapshot.cell_size(x)

        rule = self.rule(cell_size)
        x = np.hstack(asked)
        self._kept = [_Fitted(rule, x, snapshot.cell_size(x)), *self._kept[: _KEPT_RULES - 1]]
        return rule


def _placed(name: str, plane: Mapping[str, Sequence[float]], flow: Flow) -> _Section:
    domain = flow.domain
    if set(plane) != {"center", "normal"} or any(np.shape(vector) != (flow.dimension,) for vector in plane.values()):
        raise InputError(f"{name} needs a center and a normal, each of {flow.dimension} numbers, and nothing else")
    if flow.dimension == 1 or not domain.bounded or not np.any(plane["normal"]):
        raise InputError(f"{name} needs a bounded 2D or 3D domain, and a normal that is not zero")
    if name in domain.patches:
        raise InputError(f"{name!r} is also the name of a patch")
    normal = np.divide(plane["normal"], np.linalg.norm(plane["normal"]))
    # A plane on an end of the fluid stands for one just inside.
    inset = INSET * domain.length
    centres = _in_box(np.add(plane["center"], np.outer([0, inset, -inset], normal)).T, flow)
    depths = np.asarray(domain.signed_distance(centres))
    if not depths.min() < 0:
        raise InputError(f"the center of {name} misses the fluid, by about {depths[0]:.3g}")
    return _Section(name, flow, centres[:, 0 if depths[0] < -inset else depths.argmin()], normal)


def _in_box(x: np.ndarray, flow: Flow) -> np.ndarray:
    """Moved by whole periods, and off the periodic faces."""
    inset = INSET * flow.domain.length
    x = x.copy()
    for axis in flow.periodic_axes:
        low, high = (corner[axis] for corner in flow.domain.bounds)
        x[axis] -= (high - low) * np.floor((x[axis] - low) / (high - low)) * (np.abs(x[axis] - high) > 2 * inset)
        x[axis] = x[axis].clip(low + inset, high - inset)
    return x


@dataclass(frozen=True)
class _PlacedSections(Total):
    sections: list[_Section]

    @property
    def _cuts(self) -> Mapping[str, _Section]:
        return {section.name: section for section in self.sections}

    def measure(self, snapshot: Snapshot) -> Any:
        totals = {}
        for section in self.sections:
            x, area = section.rule_for(snapshot)
            flux = section.normal @ snapshot.velocity(x) * area
            totals["flow_rates", section.name] = flux.sum()
            if snapshot.has_pressure:
                totals["pressures", section.name] = snapshot.pressure(x) @ area / area.sum()
            weights = snapshot.mean_weights(flux, area)
            for scalar in snapshot.flow.scalars:
                totals["mean_scalars", f"{scalar}/{section.name}"] = snapshot.scalar(scalar, x) @ weights
        return totals
