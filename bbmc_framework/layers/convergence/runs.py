"""What a process keeps for the runs of one level. A run is one replica of one member of the problem."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...memory import release_memory
from ...running.problem import Problem
from ...sampling.quantities import scalar_of, velocity_of
from ...threads import together
from ..scheme.coarse_correction import CoarseSpace
from ..scheme.discretisation import Discretisation
from ..scheme.drag import SourceResponse
from ..scheme.jacobian import unknowns
from ..scheme.operators import NO_DRAG, Operators, diffusivities
from ..scheme.quantities import QuantitiesOfInterest
from ..scheme.stepper import Stepper
from .alignment import aligned
from .cost import LAYER_SECONDS, PATH_SECONDS
from .levels import Level
from .scales import Scales, characteristic_scales, geometry_of

T = TypeVar("T")
_TASK_SECONDS, _MANY_CELLS = 0.7, 5e4
_EFFORT_IF_HALVED = 3.0  # clusters of small cells widen the band of the Jacobian
_INERTIAL_PECLET, _MOST_EFFORT = 150.0, 4.0  # a fast flow has many more slow modes, and repays a finer Jacobian


@dataclass(frozen=True)
class Run:
    """`limit` is the speed beyond which it has diverged. It `is_cleared` if a disturbance died out on coarser cells.

    If an earlier one `has_diverged`, its linear solves are tighter.
    """

    level: Level
    has_bridge: bool
    rounds: int
    seed: int
    limit: float
    member: int = 0
    replica: int = 0
    is_cleared: bool = False
    has_diverged: bool = False

    @property
    def stream(self) -> tuple[int, ...]:
        """The members of a replica share their random numbers."""
        return self.seed, self.level.index, self.replica


class Discretised(NamedTuple):
    """`coarse` serves a steady state."""

    operators: Operators
    coarse: CoarseSpace | None


class Workspace:
    """What the runs of one level share."""

    def __init__(self, problem: Problem, level: Level) -> None:
        self.problem, self.level, self.scales = aligned(problem), level, scales_of(problem)
        self._lock, self._kept = threading.RLock(), dict[Hashable, tuple[Hashable, Any]]()
        self._idle: dict[tuple[int, bool], list[Stepper]] = defaultdict(list)

    def kept(self, name: Hashable, make: Callable[[], T], version: Hashable = None) -> T:
        """`make()`, which runs share until one asks for another `version`."""
        with self._lock:
            if name not in self._kept or self._kept[name][0] != version:
                self._kept.pop(name, None)
                self._kept[name] = version, make()
            value: T = self._kept[name][1]
            return value

    def owner(self, member: int) -> int:
        """The member whose cells this one uses."""
        return 0 if self.problem.members[member].domain is self.problem.flow.domain else member

    def discretised(self, member: int) -> Discretised:
        return self.kept(("cells", self.owner(member)), partial(self._discretise, self.owner(member)))

    def _discretise(self, member: int) -> Discretised:
        level, flow, is_steady = self.level, self.problem.members[member], bool(np.isinf(self.problem.times[-1]))
        on = Discretisation(self.problem.built(geometry_of, member), level.grid)
        effort = np.clip(level.speed * self.scales.width / min(diffusivities(flow)) / _INERTIAL_PECLET, 1, _MOST_EFFORT)
        effort *= _EFFORT_IF_HALVED if level.grid.marks else 1
        # In narrow pores no mode is slow, and whole grains would lock the cells of an affordable correction.
        is_corrected = is_steady and not (level.is_marched or level.has_many_pores)
        coarse, operators = together(
            lambda: CoarseSpace(on, len(unknowns(flow)), float(effort)) if is_corrected else None,
            partial(self._operators, member, on, not is_steady),
        )
        if _box_cells(level) > _MANY_CELLS:
            release_memory()
        return Discretised(operators, coarse)

    def _operators(self, member: int, on: Discretisation, in_true_time: bool) -> Operators:
        formulas, flow, steps = (
            self.problem.formulas(member),
            self.problem.members[member],
            np.array(self.level.local_steps),
        )
        actions = [velocity_of(formulas).actions, *(scalar_of(formulas, name).actions for name in flow.scalars)]
        drag, speed = NO_DRAG, self.level.speed
        if formulas.uses_velocity:
            drag = SourceResponse(formulas).rates(on.fluid.x, speed, self.scales.medium.instants)[0]
        steps = steps[:, -1:] + 0 * steps if in_true_time else steps
        medium = self.level.viscosities, drag if drag.any() else NO_DRAG
        return Operators(on, flow, actions, steps, speed, *medium, self.level.subcycling)

    @contextmanager
    def stepper(self, run: Run, in_true_time: bool = False) -> Iterator[Stepper]:
        """Toward a steady state the cells take steps of their own, unless it is to be marched `in_true_time`."""
        with self._lock:
            operators, owner = self.discretised(run.member).operators, self.owner(run.member)
            if needs_others := bool(in_true_time and operators.shares.min() < 1):
                operators = self.kept(("true time", owner), partial(self._operators, owner, operators.on, True))
            idle = self._idle[run.member, needs_others]
            stepper = idle.pop() if idle else Stepper(self.problem.formulas(run.member), operators, run.has_bridge)
        stepper.residuals.path_steps = 0
        with np.errstate(all="ignore"):  # a run that diverges is caught by its speed
            yield stepper
        idle.append(stepper)

    def quantities(self, run: Run, stepper: Stepper) -> QuantitiesOfInterest:
        return QuantitiesOfInterest(self.problem.original, run.member, stepper)


def scales_of(problem: Problem) -> Scales:
    """In the frame of the cells."""
    return aligned(problem).built(characteristic_scales)


class _Workspaces:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._lock, self._by_level = problem, threading.Lock(), dict[Level, Workspace]()

    def of(self, level: Level) -> Workspace:
        with self._lock:
            if level not in self._by_level:
                self._by_level[level] = Workspace(self._problem, level)
            return self._by_level[level]

    def free_before(self, level: Level) -> None:
        with self._lock:
            old = [each for each in self._by_level if each != level and not _follows(each, level)]
            for each in old:
                del self._by_level[each]
        if old and _box_cells(level) > _MANY_CELLS:
            release_memory()  # a stepper refers to itself, and would keep its level's matrices for a while


def _follows(later: Level, level: Level) -> bool:
    return later.index > level.index and later.grid.marks == level.grid.marks


def _box_cells(level: Level) -> int:
    return int(np.prod(level.grid.shape)) + level.grid.added_cells


def workspace_of(problem: Problem, run: Run) -> Workspace:
    workspaces = problem.built(_Workspaces)
    workspaces.free_before(run.level)
    return workspaces.of(run.level)


def prepare_ahead(problem: Problem, level: Level) -> None:
    """Set up a level that is sure to follow, while coarser ones leave threads idle."""
    if _box_cells(level) < _MANY_CELLS:
        problem.built(_Workspaces).of(level).discretised(0)


def layers_in_a_task(stepper: Stepper, run: Run) -> int:
    seconds = stepper.paths_per_layer * run.rounds * PATH_SECONDS[stepper.flow.dimension] + LAYER_SECONDS
    if region := stepper.operators.fine_region:
        seconds *= 1 + region.substeps * region.points / len(stepper.on.fluid.weight)
    return max(int(_TASK_SECONDS / seconds), 2)
