"""All the runs of one level, taken to their end, and what they found."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.quads import PRESSURE
from ...results.keys import sensitivity_key
from ...running.job import Job
from ...running.problem import Problem
from ...splines.space import Space
from ..scheme.quantities import Quantities
from . import steady, transient
from .levels import layer_times
from .relaxation import Phase
from .runs import Run, workspace_of
from .scales import Scales
from .state import StudyState

log = logging.getLogger("bbmc")


@dataclass(frozen=True)
class Cells:
    """What the study needs to know of a discretisation, which stays with the workers."""

    space: Space
    paths: int
    unresolved: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """`quantities` have a row for each replica and then for each probe time. `snapshots` are the replicas' mean."""

    quantities: Quantities
    drift: Quantities
    times: np.ndarray
    snapshots: np.ndarray
    layers: int
    is_unsteady: bool = False
    residual: float = 0.0


class Misjudged(Exception):
    """The flow is much faster than the level was made for. Its argument is the speed."""


def prepare(problem: Problem, run: Run) -> Cells:
    with workspace_of(problem, run).stepper(run) as stepper:
        return Cells(stepper.on.space, stepper.paths_per_layer, stepper.on.layout.unresolved[:, :1].ravel())


def measure(problem: Problem, run: Run, layers: list[np.ndarray]) -> list[Quantities]:
    workspace = workspace_of(problem, run)
    with workspace.stepper(run) as stepper:
        quantities = workspace.quantities(run, stepper)
        return [
            quantities.of(fields, workspace.scales.start + run.level.step, 0 * fields, is_steady=True)
            for fields in layers
        ]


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

    def march_in_time(self, label: str) -> Outcome:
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
                stretches[index] = replace(
                    new, quantities=old.quantities + new.quantities, snapshots=old.snapshots + new.snapshots
                )
                self._count(new.path_steps)
                job.advance(new.layers - old.layers)
        snapshots = np.mean([each.snapshots for each in stretches[:: self._members]], axis=0)
        quantities = self._by_replica([each.quantities for each in stretches])
        drift = {key: np.zeros_like(rows[0]) for key, rows in quantities.items()}
        return Outcome(quantities, drift, transient.snapshot_times(self.scales.start, wanted), snapshots, layers)

    def relax(self, most_layers: float, highest_speed: float) -> Outcome:
        """The flow itself comes first. The other runs begin from its steady state, unless it has none."""
        states, warm = self.state.steady, self.state.warm_start
        space, fields = (warm.space, warm.fields) if warm else (None, None)
        self._relax(self.runs[:1], space, fields, most_layers, highest_speed)
        leader = states[0]
        if leader.phase == Phase.STEADY:
            self._relax(self.runs, self.cells.space, leader.level.fields, most_layers, np.inf)
        pairs = list(zip(self.runs, states, strict=False))
        measured = [
            each for _, each in self.job.map(measure, [(run, [each.level.fields, each.earlier]) for run, each in pairs])
        ]
        measured += [measured[0]] * (len(self.runs) - len(measured))
        now, earlier = (self._by_replica([[each[age]] for each in measured]) for age in (0, 1))
        drift = {key: np.abs(now[key][0] - earlier[key][0]) / 2 for key in now}
        fields = np.mean([each.level.fields for each in states[:: self._members]], axis=0)
        is_unsteady = any(each.phase == Phase.UNSTEADY for each in states)
        return Outcome(now, drift, np.zeros(1), fields[None], leader.layers, is_unsteady, leader.residual)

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
                if key != "mass_imbalance":
                    raised, lowered = (rows[member + 2 * index :: self._members] for member in (1, 2))
                    quantities[sensitivity_key(key, name)] = (raised - lowered) / (2 * twins.nudge)
        return quantities
