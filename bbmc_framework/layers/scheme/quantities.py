"""The quantities of interest of a layer: values at the probes, and totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, blaming
from ...model.totals import Snapshot
from ...running.problem import Problem
from ...splines.geometry import Geometry
from .snapshot import LayerSnapshot, Observer
from .stepper import Stepper
from .wall_maps import map_surface, wall_maps

Quantities = dict[str, np.ndarray]


class QuantitiesOfInterest:
    def __init__(self, problem: Problem, member: int, stepper: Stepper) -> None:
        self._observer, self._stepper = Observer(problem.formulas(member), stepper), stepper
        self._problem, self._member = problem, member

    def of(
        self,
        fields: np.ndarray,
        time: float,
        rates: np.ndarray | None,
        leak: np.ndarray | None = None,
        is_steady: bool = False,
    ) -> Quantities:
        """The arguments are those of a `LayerSnapshot`."""
        snapshot, poisson = LayerSnapshot(self._observer, fields, time, rates, leak), self._stepper.poisson
        values = measured(self._problem, self._member, snapshot)
        if poisson and poisson.is_outlet.any():
            outflow, area = snapshot.outflow(), snapshot.wall.area
            # A flow that swings has no rate to be judged by as it turns.
            usual = 0.0 if is_steady else 0.1 * self._stepper.operators.speed * (area @ poisson.is_outlet)
            values["mass_imbalance"] = np.asarray(outflow @ area / max(np.abs(outflow) @ area / 2, usual, 1e-300))
        return values


def measured(problem: Problem, member: int, snapshot: Snapshot) -> Quantities:
    values = _at_probes(problem, member, snapshot)
    for name, total in problem.totals(member).items():
        with blaming(f"output.{name}"):
            values |= _by_key(name, total.measure(snapshot), problem.flow.dimension)
    return values | (wall_maps(snapshot, problem.built(map_surface)) if problem.output.walls else {})


def _at_probes(problem: Problem, member: int, snapshot: Snapshot) -> Quantities:
    x, output, flow = problem.points.T, problem.output, snapshot.flow
    result = {"velocity": snapshot.velocity(x).T}
    if flow.pressure == "solve":
        result["pressure"] = snapshot.pressure(x)
    result |= {f"scalars/{name}": snapshot.scalar(name, x) for name in flow.scalars}
    if output.gradient:
        result["gradient"] = snapshot.gradient(x).transpose(2, 0, 1)
    if output.vorticity:
        spin = (gradient := snapshot.gradient(x)) - gradient.swapaxes(0, 1)
        result["vorticity"] = spin[1, 0] if len(x) == 2 else spin[[2, 0, 1], [1, 2, 0]].T
    if output.shear:
        result["shear"] = snapshot.shear(*problem.built(_nearest_walls, member)).T
    return result


def _nearest_walls(problem: Problem, member: int) -> tuple[np.ndarray, np.ndarray]:
    """With their normals. At an edge that is the direction from the probe."""
    geometry, x = Geometry(problem.members[member].domain), problem.points.T
    wall = geometry.nearest_wall(x)
    is_on_wall = np.abs(geometry.distance(wall)) < 1e-6 * geometry.domain.length
    wall = np.where(is_on_wall, wall, geometry.wall_near(x))
    normal, gap = geometry.normal(wall), np.linalg.norm(wall - x, axis=0)
    is_edge = (gap > 1e-3 * geometry.domain.length) & (((wall - x) * normal).sum(axis=0) < 0.9 * gap)
    return wall, np.where(is_edge, (wall - x) / np.maximum(gap, 1e-300), normal)


def _by_key(name: str, measured: Any, dimension: int) -> Quantities:
    found = {}
    for key, value in measured.items() if isinstance(measured, Mapping) else [((name,), measured)]:
        if value is None or np.shape(value) not in ((), (dimension,)):
            raise InputError(f"measure must give a number or {dimension} components, not {value!r:.60}")
        found["/".join(key if isinstance(key, tuple) else (name, str(key)))] = np.array(value, float)
    return found
