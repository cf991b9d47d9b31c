"""The runs of one level, and the level that they make together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...results.keys import is_map, sensitivity_key
from ...running.job import Job
from ...running.problem import Problem
from ...splines.space import Space
from ..observe.instant import Instant
from ..observe.level import AMPLIFICATION, Fields, Level, monitors_of
from ..observe.quantities import IMBALANCE, WARMING, Observations
from ..plan.scales import Scales
from ..scheme.paths import paths_per_round
from .laps import Laps
from .relaxation import Relaxation
from .run import Run
from .transient import Stretch
from .workspace import workspace_of


@dataclass
class Progress:
    """How far each run of the level that is under way has come."""

    transient: list[Stretch] = field(default_factory=list)
    steady: list[Relaxation] = field(default_factory=list)
    laps: list[Laps] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.transient or self.steady)


@dataclass(frozen=True)
class Cells:
    """What the study needs to know of a discretisation, which stays with the workers."""

    space: Space
    paths: int
    unresolved: np.ndarray


def prepare(problem: Problem, run: Run) -> Cells:
    on = workspace_of(problem, run).prepared(0).on
    paths = (1 + len(problem.flow.scalars)) * len(on.fluid.weight) * paths_per_round(problem.flow.dimension)
    return Cells(on.space, paths, on.layout.unresolved[:, :1].ravel())


def response(problem: Problem, run: Run, instant: Instant, usual: np.ndarray) -> Observations:
    observe = partial(workspace_of(problem, run).observe, 0)
    plain, amplified = observe(instant), observe(instant.amplified(AMPLIFICATION, usual))
    return {key: (amplified[key] - value) / AMPLIFICATION for key, value in plain.items()}


class Runs:
    """Each replica runs the flow, and both twins of each parameter. `save` is called when `progress` has changed.

    If it `tries_resistance`, and the outlets do resist, a last run has twice their drag.
    """

    def __init__(
        self,
        job: Job,
        scales: Scales,
        leader: Run,
        replicas: int,
        tries_resistance: bool,
        progress: Progress,
        save: Callable[[], None],
    ) -> None:
        self.job = job
        self.scales = scales
        self.leader = leader
        self.progress = progress
        self._save = save
        # The nudges shrink with the cells, so that the levels' differences hold their error too.
        self._twins, twin_members = job.problem._rung(leader.resolution.index)
        self.members = 1 + len(twin_members)
        self.all = [
            replace(leader, member=member, replica=replica)
            for replica in range(replicas)
            for member in (0, *twin_members)
        ]
        self.resisted = [replace(leader, resistance=2 * leader.resistance)] * tries_resistance
        self.cells: Cells = job.call(prepare, leader)

    def count(self, path_steps: int) -> None:
        self.job.count_steps(np.array([path_steps, 0.0, 0.0, 0.0, 0.0]))
        self._save()

    def monitors(self, instants: list[Instant]) -> np.ndarray:
        return monitors_of(self.cells.space, instants, self.scales.points)

    def level(self, fields: Fields, compared: list[Instant], layers: int, outlet_volumes: np.ndarray) -> Level:
        """Before anything is observed of it. Levels are `compared` at these snapshots."""
        resolution = self.leader.resolution
        return Level(
            index=resolution.index,
            grid=resolution.grid,
            cell_size=resolution.cell_size,
            step=resolution.step,
            speed=resolution.speed,
            cells=len(self.cells.space.pieces),
            layers=layers,
            monitors=self.monitors(compared),
            fields=fields,
            unresolved=self.cells.unresolved,
            substeps=resolution.subcycling.substeps if resolution.subcycling else 1,
            long_step=resolution.long_step,
            has_requests=resolution.has_requests,
            has_fronts=bool(self.scales.fronts),
            backflow=float(outlet_volumes[0] / max(*outlet_volumes, 1e-300)),
        )

    def response(self, level: Level) -> Observations:
        assert level.fields is not None
        responses: Observations = self.job.call(response, self.leader, level.fields.mean[-1], level.usual_values)
        return responses

    def slopes(self, by_run: list[list[Instant]]) -> list[np.ndarray]:
        """Of the velocity's tables, from the first replica's twins, if those kept their snapshots."""
        tables = [np.array([instant.fields[0] for instant in instants]) for instants in by_run[1 : self.members]]
        nudges = [pair.nudge for pair in self._twins.values()] if self.job.problem._whole else []
        return [
            (tables[2 * k] - tables[2 * k + 1]) / (2 * nudge) for k, nudge in enumerate(nudges) if len(tables) > 2 * k
        ]

    def by_replica(self, by_run: list[Observations]) -> list[Observations]:
        """With the derivatives, as central differences between twins."""
        return [self._with_derivatives(*by_run[k : k + self.members]) for k in range(0, len(self.all), self.members)]

    def _with_derivatives(self, own: Observations, *twins: Observations) -> Observations:
        keys = [key for key in own if key != IMBALANCE and not (is_map(key) or key.startswith(WARMING))]
        return own | {
            sensitivity_key(key, name): (raised[key] - lowered[key]) / (2 * pair.nudge)
            for (name, pair), raised, lowered in zip(self._twins.items(), twins[::2], twins[1::2], strict=True)
            for key in keys
        }
