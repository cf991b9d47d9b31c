"""Every output as a function of one instant: values at the probes, totals and wall maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, blaming
from ...model.totals import Snapshot
from ...running.problem import Problem
from ..plan.scales import walls_of_probes
from .instant import Instant
from .observer import Observer
from .snapshot import LayerSnapshot
from .wall_maps import map_surface, wall_maps

Observations = dict[str, np.ndarray]
IMBALANCE = "mass_imbalance"
WARMING = "warming.rate/"  # with the name of a floating scalar; the dot keeps it apart from a plugin's totals
_TURNING_SPEED = 0.1  # of the top speed, by which a flow that swings is judged as it turns


def observe(problem: Problem, member: int, observer: Observer, instant: Instant, speed: float) -> Observations:
    """`speed` is the top one of the whole run."""
    snapshot = LayerSnapshot(observer, instant)
    observations = _at_probes(problem, member, snapshot)
    for name, total in problem.totals(member).items():
        with blaming(f"output.{name}"):
            observations |= _by_key(name, total.measure(snapshot), problem.flow.dimension)
    if problem.output.walls and not member:
        observations |= wall_maps(snapshot, problem.built(map_surface))
    is_outlet = np.array([law.gives_pressure for law in observer.formulas.laws], bool)
    if problem.flow.pressure == "solve" and is_outlet.any():
        outflow, wall = snapshot.outflow(), snapshot.wall
        usual = _TURNING_SPEED * speed * (wall.area @ is_outlet[wall.patch]) * np.isfinite(problem.times[-1])
        observations[IMBALANCE] = np.asarray(outflow @ wall.area / max(np.abs(outflow) @ wall.area / 2, usual, 1e-300))
    return observations


def stacked(rows: list[Observations]) -> Observations:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _at_probes(problem: Problem, member: int, snapshot: Snapshot) -> Observations:
    x, output, flow = problem.points.T, problem.output, snapshot.flow
    observations = {"velocity": snapshot.velocity(x).T}
    if flow.pressure == "solve":
        observations["pressure"] = snapshot.pressure(x)
    observations |= {f"scalars/{name}": snapshot.scalar(name, x) for name in flow.scalars}
    if output.gradient:
        observations["gradient"] = snapshot.gradient(x).transpose(2, 0, 1)
    if output.vorticity:
        gradient = snapshot.gradient(x)
        spin = gradient - gradient.swapaxes(0, 1)
        observations["vorticity"] = spin[1, 0] if len(x) == 2 else spin[[2, 0, 1], [1, 2, 0]].T
    if output.shear:
        observations["shear"] = snapshot.shear(*problem.built(walls_of_probes, member)).T
    return observations


def _by_key(name: str, measured: Any, dimension: int) -> Observations:
    observations = {}
    for key, value in measured.items() if isinstance(measured, Mapping) else [((name,), measured)]:
        if value is None or np.shape(value) not in ((), (dimension,)):
            raise InputError(f"measure must give a number or {dimension} components, not {value!r:.60}")
        observations["/".join(key if isinstance(key, tuple) else (name, str(key)))] = np.array(value, float)
    return observations
