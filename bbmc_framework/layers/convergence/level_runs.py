"""All the runs of one level, taken to their end, and what they found."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ...results.keys import is_map, sensitivity_key
from ...running.job import Job
from ...running.problem import Problem
from ...splines.space import Space
from ..scheme.quantities import Quantities
from ..scheme.wall_maps import cycle_maps
from . import steady, transient
from .levels import layer_times
from .relaxation import Phase
from .runs import Run, workspace_of
from .scales import Scales
from .state import StudyState

_OUT_OF_PHASE = 0.01  # of the mean speed, by which replicas differ on average; their noise is far less
log = logging.getLogger("bbmc")


@dataclass(frozen=True)
class Cells:
    """What the study needs to know of a discretisation, which stays with the workers."""

    space: Space
    paths: int
    unresolved: np.ndarray


@dataclass(frozen=True)
class Findings:
    """`quantities` have a row for each replica and then for each probe time. `snapshots` are the replicas' mean.

    If they are `out_of_phase`, the first stands for all. `swings` are the ranges over the window of the statistics.
    `backflow` is the share of what leaves by the outlets that entered by one.
    """

    quantities: Quantities
    drift: Quantities
    times: np.ndarray
    snapshots: np.ndarray
    layers: int
    is_unsteady: bool = False
    residual: float = 0.0
    backflow: float = 0.0
    out_of_phase: bool = False
    swings: Quantities = field(default_factory=dict)


class Misjudged(Exception):
    """The flow is much faster than the level was made for. Its argument is the speed."""


class Unresolved(Exception):
    """The first cells are too coarse for the flow to settle on. Its arguments are its space, fields and speed."""


class Misadapted(Exception):
    """Newton's method worked on the cells before an adaptation, and fails on those after it."""


def prepare(problem: Problem, run: Run) -> Cells:
    with workspace_of(problem, run).stepper(run) as stepper:
        return Cells(stepper.on.space, stepper.paths_per_layer, stepper.on.layout.unresolved[:, :1].ravel())


def measure(problem: Problem, run: Run, layers: list[np.ndarray]) -> tuple[list[Quantities], float]:
    """The quantities of each of the `layers`, and the backflow of the first."""
    workspace = workspace_of(problem, run)
    with workspace.stepper(run) as stepper:
        quantities, time, dt = (
            workspace.quantities(run, stepper),
            workspace.scales.start + run.level.step,
            stepper.operators.dt,
        )
        if stepper.viscosity:
            stepper.log_viscosity(layers[0], time)
            stepper.viscosity.check()
        leaks = [dt * stepper.steady_excess(fields[0], time) if stepper.backflow else None for fields in layers]
        values = [
            quantities.of(fields, time, 0 * fields, leak, True) for fields, leak in zip(layers, leaks, strict=True)
        ]
        return values, _share(stepper.outlet_flows(layers[0][0], time))


def _share(volumes: np.ndarray) -> float:
    return float(volumes[0] / max(*volumes, 1e-300))


def _mean_snapshots(replicas: list[transient.Stretch]) -> np.ndarray:
    """One at a time, since together they are as large as the matrices."""
    mean = np.empty((len(replicas[0].snapshots), *replicas[0].level.fields.shape))
    for index, own in enumerate(zip(*(each.snapshots for each in replicas), strict=True)):
        mean[index] = np.mean(own, axis=0)
    return mean


def top_speed(monitors: np.ndarray) -> float:
    return float(np.quantile(np.linalg.norm(monitors[..., 0, :, :PRESSURE], axis=-1), 0.995, axis=-1).max())


class LevelRuns:
    """Each replica runs the flow, and both twins of each parameter. `save` is called when `state` has changed."""

    def __init__(
        self, job: Job, scales: Scales, state: StudyState, first: Run, replicas: int, save: Callable[[], None]
    ) -> None:
        self.job, self.scales, self.state, self._save = job, scales, state, save
        self._members = len(job.problem.members)
        self.runs = [
            replace(first, member=member, replica=replica)
            for replica in range(replicas)
            for member in range(self._members)
        ]
        self.cells: Cells = job.call(prepare, first)

    def monitors(self, snapshot: np.ndarray) -> np.ndarray:
        return np.array([self.cells.space.at(table, self.scales.points)[:, 0] for table in snapshot])

    def march_in_time(self, label: str) -> Findings:
        job, stretches, wanted = self.job, self.state.transient, self.job.problem.times
        layers = len(layer_times(self.scales.start, wanted, self.runs[0].level)) - 1
        job.begin_stage(label, layers * len(self.runs))
        for _, stretch in job.map(transient.begin, [(run,) for run in self.runs[len(stretches) :]]):
            stretches.append(stretch)
            self._save()
        job.advance(sum(each.layers for each in stretches))
        while waiting := [index for index, each in enumerate(stretches) if each.layers < layers]:
            tasks = [(self.runs[index], stretches[index].level, stretches[index].layers) for index in waiting]
            for index, (_, new) in zip(waiting, job.map(transient.march, tasks), strict=True):
                old = stretches[index]
                stretches[index] = old.then(new)
                self._count(new.path_steps)
                job.advance(new.layers - old.layers)
        return self._marched(stretches, layers)

    def _marched(self, stretches: list[transient.Stretch], layers: int) -> Findings:
        problem, replicas, swings = self.job.problem, stretches[:: self._members], {}
        by_run = [each.quantities for each in stretches]
        if (window := problem.output.statistics) and stretches[0].history:
            statistics = [each.history.statistics(*window) for each in stretches if each.history]
            for own, each in zip(statistics, stretches, strict=True) if problem.output.walls else ():
                own |= cycle_maps(each.shear_integral / (window[1] - window[0]))
            by_run = [[row | own for row in rows] for rows, own in zip(by_run, statistics, strict=True)]
            swings = stretches[0].history.swings
        quantities, out_of_phase = self._by_replica(by_run), self._are_out_of_phase(replicas)
        return Findings(
            quantities,
            {key: np.zeros_like(rows[0]) for key, rows in quantities.items()},
            transient.snapshot_times(self.scales.start, problem),
            _mean_snapshots(replicas[: 1 if out_of_phase else None]),
            layers,
            backflow=_share(stretches[0].outlet_volumes),
            out_of_phase=out_of_phase,
            swings=swings,
        )

    def _are_out_of_phase(self, replicas: list[transient.Stretch]) -> bool:
        if len(replicas) == 1:
            return False
        velocity = np.array([[self.monitors(each[:1])[0, :, :PRESSURE] for each in run.snapshots] for run in replicas])
        scatter = np.linalg.norm(velocity.std(axis=0), axis=-1).mean(axis=-1)
        return bool(scatter.max() > _OUT_OF_PHASE * np.linalg.norm(velocity[0], axis=-1).mean(axis=-1).max())

    def relax(self, most_layers: float, highest_speed: float) -> Findings:
        """The flow itself comes first. The other runs begin from its steady state, unless it has none."""
        states, warm = self.state.steady, self.state.warm_start
        space, fields = (warm.space, warm.fields) if warm else (None, None)
        self._relax(self.runs[:1], space, fields, most_layers, highest_speed)
        leader = states[0]
        if leader.phase == Phase.STEADY:
            self._relax(self.runs, self.cells.space, leader.level.fields, most_layers, np.inf)
        pairs = list(zip(self.runs, states, strict=False))
        tasks = [(run, [each.level.fields, each.earlier]) for run, each in pairs]
        measured, backflows = map(list, zip(*(each for _, each in self.job.map(measure, tasks)), strict=True))
        measured += [measured[0]] * (len(self.runs) - len(measured))
        now, earlier = (self._by_replica([[each[age]] for each in measured]) for age in (0, 1))
        drift = {key: np.abs(now[key][0] - earlier[key][0]) / 2 for key in now}
        fields = np.mean([each.level.fields for each in states[:: self._members]], axis=0)
        is_unsteady = any(each.phase == Phase.UNSTEADY for each in states)
        return Findings(
            now, drift, np.zeros(1), fields[None], leader.layers, is_unsteady, leader.residual, backflows[0]
        )

    def _relax(
        self, runs: list[Run], space: Space | None, fields: np.ndarray | None, most_layers: float, highest_speed: float
    ) -> None:
        job, states = self.job, self.state.steady
        for _, state in job.map(steady.begin, [(run, space, fields) for run in runs[len(states) :]]):
            states.append(state)
            self._note(len(states) - 1)
        while waiting := [index for index, each in enumerate(states[: len(runs)]) if not each.is_over]:
            if highest_speed < np.inf and (speed := top_speed(self.monitors(states[0].level.fields))) > highest_speed:
                raise Misjudged(speed)
            if states[0].has_given_up and self.state.superseded:
                raise Misadapted
            if states[0].was_damped and not (runs[0].level.is_marched or self.state.shown.results):
                fields = states[0].level.fields
                raise Unresolved(self.cells.space, fields, top_speed(self.monitors(fields)))
            tasks = [(runs[index], states[index], most_layers) for index in waiting]
            for index, (_, state) in zip(waiting, job.map(steady.relax, tasks), strict=True):
                states[index] = state
                self._note(index)

    def _note(self, index: int) -> None:
        state = self.state.steady[index]
        self._count(state.path_steps)
        if state.note and index == 0:
            log.info("  %s", state.note)

    def _count(self, path_steps: int) -> None:
        self.job.count_steps(np.array([path_steps, 0.0, 0.0, 0.0, 0.0]))
        self._save()

    def _by_replica(self, by_run: list[list[Quantities]]) -> Quantities:
        """With the derivatives, as central differences between twins."""
        stacked = {key: np.array([[each[key] for each in run] for run in by_run]) for key in by_run[0][0]}
        quantities = {key: rows[:: self._members] for key, rows in stacked.items()}
        for index, (name, twins) in enumerate(self.job.problem.twins.items()):
            for key, rows in stacked.items():
                if key != "mass_imbalance" and not is_map(key):
                    raised, lowered = (rows[member + 2 * index :: self._members] for member in (1, 2))
                    quantities[sensitivity_key(key, name)] = (raised - lowered) / (2 * twins.nudge)
        return quantities
