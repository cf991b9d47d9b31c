"""What a process keeps for the runs of one level."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...memory import release_memory
from ...running.problem import Problem
from ...sampling.quantities import scalar_of, velocity_of
from ...threads import together
from ..observe.instant import Instant
from ..observe.observer import Observer
from ..observe.quantities import Observations, observe
from ..plan.alignment import aligned
from ..plan.cost import LAYER_SECONDS, PATH_SECONDS
from ..plan.epochs import Epoch, epochs_of
from ..plan.resolution import Resolution
from ..plan.scales import departures, geometry_of, scales_of
from ..plan.schedule import Schedule, schedule_of
from ..scheme.coarse_correction import CoarseSpace
from ..scheme.discretisation import Discretisation
from ..scheme.drag import SourceResponse
from ..scheme.jacobian import unknowns
from ..scheme.operators import NO_DRAG, Operators, diffusivities
from ..scheme.stepper import Stepper
from .run import Run

T = TypeVar("T")
_TASK_SECONDS = 0.7
_MANY_CELLS = 5e4
_EFFORT_IF_HALVED = 3.0  # clusters of small cells widen the band of the Jacobian
_INERTIAL_PECLET, _MOST_EFFORT = 150.0, 4.0  # a fast flow has many more slow modes, and repays a finer Jacobian


class Discretised(NamedTuple):
    """`coarse` serves a steady state, and long steps."""

    operators: Operators
    coarse: CoarseSpace | None


class Workspace:
    """What the runs of one level share."""

    def __init__(self, problem: Problem, resolution: Resolution) -> None:
        self.problem = aligned(problem)
        self.resolution = resolution
        self.scales = scales_of(problem)
        self._is_steady = bool(np.isinf(problem.times[-1]))
        self._lock = threading.RLock()
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}
        self._idle_steppers: dict[tuple[int, bool], list[Stepper]] = defaultdict(list)
        self._idle_observers: dict[int, list[Observer]] = defaultdict(list)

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
        return 0 if self.problem.flow_of(member).domain is self.problem.flow.domain else member

    @property
    def schedule(self) -> Schedule:
        return self.kept("schedule", partial(schedule_of, self.problem, self.scales, self.resolution))

    @property
    def epochs(self) -> list[Epoch]:
        return self.kept("epochs", self._epochs)

    def _epochs(self) -> list[Epoch]:
        if self._is_steady:
            return [Epoch(range(0), tuple(self.scales.medium.instants))]
        x = self.discretisation(0).fluid.x
        return epochs_of(
            self.problem.built(departures, 0), x, self.resolution.speed, self.resolution.step, self.schedule
        )

    def discretisation(self, member: int) -> Discretisation:
        return self.kept(("cells", self.owner(member)), partial(self._discretisation, self.owner(member)))

    def _discretisation(self, member: int) -> Discretisation:
        """A twin's cells follow its bounds, which may be a period."""
        own_bounds, twin_bounds = (np.array(self.problem.flow_of(k).domain.bounds, float) for k in (0, member))
        grid = self.resolution.grid.stretched(own_bounds, twin_bounds) if member else self.resolution.grid
        return Discretisation(self.problem.built(geometry_of, member), grid)

    def discretised(self, member: int, epoch: int = 0) -> Discretised:
        owner = self.owner(member)
        return self.kept(("operators", owner), partial(self._discretised, owner, epoch), epoch)

    def _discretised(self, member: int, epoch: int) -> Discretised:
        resolution, flow = self.resolution, self.problem.flow_of(member)
        on = self.discretisation(member)
        peclet = resolution.speed * self.scales.width / min(diffusivities(flow))
        effort = float(np.clip(peclet / _INERTIAL_PECLET, 1, _MOST_EFFORT))
        effort *= _EFFORT_IF_HALVED if resolution.grid.marks else 1
        # In narrow pores no mode is slow, and whole grains would lock the cells of an affordable correction.
        iterates = self._is_steady or bool(resolution.long_step)
        is_corrected = iterates and not (resolution.plan.is_marched or resolution.has_many_pores)
        coarse, operators = together(
            lambda: CoarseSpace(on, len(unknowns(flow)), effort) if is_corrected else None,
            partial(self._operators, member, on, self.epochs[epoch], not iterates),
        )
        if _box_cells(resolution) > _MANY_CELLS:
            release_memory()
        return Discretised(operators, coarse)

    def _operators(self, member: int, on: Discretisation, epoch: Epoch, in_true_time: bool) -> Operators:
        formulas, flow = self.problem.built(departures, member), self.problem.flow_of(member)
        resolution = self.resolution
        actions = [velocity_of(formulas).actions, *(scalar_of(formulas, name).actions for name in flow.scalars)]
        steps = np.array(resolution.local_steps)
        if in_true_time:
            steps[:] = steps[:, -1:]
        drag = NO_DRAG
        if formulas.uses_velocity:
            drag = SourceResponse(formulas).rates(on.fluid.x, resolution.speed, epoch.instants)[0]
        drag = drag if drag.any() else NO_DRAG
        return Operators(
            on, flow, actions, steps, resolution.speed, resolution.viscosities, drag, resolution.subcycling
        )

    @contextmanager
    def stepper(self, run: Run, in_true_time: bool = False, epoch: int = 0) -> Iterator[Stepper]:
        """Toward a steady state the cells take steps of their own, unless it is to be marched `in_true_time`."""
        with self._lock:
            operators, owner = self.discretised(run.member, epoch).operators, self.owner(run.member)
            if needs_others := bool(in_true_time and operators.shares.min() < 1):
                make = partial(self._operators, owner, operators.on, self.epochs[epoch], True)
                operators = self.kept(("true time", owner), make)
            idle = self._idle_steppers[run.member, needs_others]
            idle[:] = [stepper for stepper in idle if stepper.operators is operators]
            formulas = self.problem.built(departures, run.member)
            stepper = idle.pop() if idle else Stepper(formulas, operators, run.has_bridge)
        stepper.residuals.path_steps = 0
        with np.errstate(all="ignore"):  # a run that diverges is caught by its speed
            yield stepper
        with self._lock:
            idle.append(stepper)

    def observe(self, member: int, instant: Instant) -> Observations:
        original = self.problem.original
        with self._lock:
            idle, on = self._idle_observers[member], self.discretisation(member)
            observer = idle.pop() if idle else None
        observer = observer or Observer(original.formulas(member), self.problem.frame, on.space, lambda: on)
        with np.errstate(all="ignore"):
            observations = observe(original, member, observer, instant, self.resolution.speed)
        idle.append(observer)
        return observations


class _Workspaces:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lock = threading.Lock()
        self._by_resolution: dict[Resolution, Workspace] = {}

    def of(self, resolution: Resolution) -> Workspace:
        with self._lock:
            if resolution not in self._by_resolution:
                self._by_resolution[resolution] = Workspace(self._problem, resolution)
            return self._by_resolution[resolution]

    def free_before(self, resolution: Resolution) -> None:
        with self._lock:
            done = [other for other in self._by_resolution if other != resolution and not _follows(other, resolution)]
            for other in done:
                del self._by_resolution[other]
        if done and _box_cells(resolution) > _MANY_CELLS:
            release_memory()  # a stepper refers to itself, and would keep its level's matrices for a while


def _follows(later: Resolution, resolution: Resolution) -> bool:
    return later.index > resolution.index and later.plan == resolution.plan


def _box_cells(resolution: Resolution) -> int:
    return int(np.prod(resolution.grid.shape)) + resolution.grid.added_cells


def workspace_of(problem: Problem, run: Run) -> Workspace:
    workspaces = problem.built(_Workspaces)
    workspaces.free_before(run.resolution)
    return workspaces.of(run.resolution)


def prepare_ahead(problem: Problem, resolution: Resolution) -> None:
    """Set up a level that is sure to follow, while coarser ones leave threads idle."""
    if _box_cells(resolution) < _MANY_CELLS:
        problem.built(_Workspaces).of(resolution).discretised(0)


def layers_in_a_task(stepper: Stepper, run: Run) -> int:
    seconds = stepper.paths_per_layer * run.rounds * PATH_SECONDS[stepper.flow.dimension] + LAYER_SECONDS
    if region := stepper.operators.fine_region:
        seconds *= 1 + region.substeps * region.points / len(stepper.on.fluid.weight)
    return max(int(_TASK_SECONDS / seconds), 2)
