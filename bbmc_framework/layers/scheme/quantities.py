"""The quantities of interest of a layer: values at the probes, and totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, blaming
from ...model.totals import Snapshot
from ...running.problem import Problem
from .snapshot import LayerSnapshot, Observer
from .stepper import Stepper

Quantities = dict[str, np.ndarray]


class QuantitiesOfInterest:
    def __init__(self, problem: Problem, member: int, stepper: Stepper) -> None:
        self._observer, self._stepper = Observer(problem.formulas(member), stepper), stepper
        self._output, self._totals, self._x = problem.output, problem.totals(member), problem.points.T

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
        values = self._at_probes(snapshot)
        for name, total in self._totals.items():
            with blaming(f"output.{name}"):
                values |= _by_key(name, total.measure(snapshot), len(self._x))
        if poisson and poisson.is_outlet.any():
            outflow, area = snapshot.outflow(), snapshot.wall.area
            # A flow that swings has no rate to be judged by as it turns.
            usual = 0.0 if is_steady else 0.1 * self._stepper.operators.speed * (area @ poisson.is_outlet)
            values["mass_imbalance"] = np.asarray(outflow @ area / max(np.abs(outflow) @ area / 2, usual, 1e-300))
        return values

    def _at_probes(self, snapshot: Snapshot) -> Quantities:
        x, output, flow = self._x, self._output, snapshot.flow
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
            geometry = self._stepper.on.geometry
            wall = geometry.nearest_wall(x)
            result["shear"] = shear_stress(snapshot, wall, geometry.normal(wall)).T
        return result


def shear_stress(snapshot: Snapshot, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """On a wall whose `normal` points out of the fluid."""
    gradient = snapshot.gradient(x)
    rate = -np.einsum("ijn,jn->in", gradient + gradient.swapaxes(0, 1), normal)
    return np.asarray(snapshot.flow.rho * snapshot.viscosity(x) * (rate - normal * (rate * normal).sum(axis=0)))


def _by_key(name: str, measured: Any, dimension: int) -> Quantities:
    found = {}
    for key, value in measured.items() if isinstance(measured, Mapping) else [((name,), measured)]:
        if value is None or np.shape(value) not in ((), (dimension,)):
            raise InputError(f"measure must give a number or {dimension} components, not {value!r:.60}")
        found["/".join(key if isinstance(key, tuple) else (name, str(key)))] = np.array(value, float)
    return found
