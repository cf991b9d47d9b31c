"""What a process keeps for the runs of one level."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...memory import release_memory
from ...running.problem import Problem
from ...sampling.quantities import scalar_of, velocity_of
from ..balance.equations import Equations
from ..balance.medium import Medium, SourceRates
from ..balance.tiers import Tier
from ..balance.unknowns import Unknowns
from ..observe.instant import Instant
from ..observe.observer import Observer
from ..observe.quantities import Observations, observe
from ..plan.alignment import aligned
from ..plan.cost import LAYER_SECONDS, PATH_SECONDS
from ..plan.epochs import Epoch, epochs_of
from ..plan.resolution import Resolution
from ..plan.scales import departures, geometry_of, scales_of
from ..plan.schedule import Schedule, schedule_of
from ..scheme.discretisation import Discretisation
from ..scheme.drag import SourceResponse
from ..scheme.operators import NO_DRAG, Operators, diffusivities
from ..scheme.setting import Setting
from ..scheme.stepper import Stepper
from .run import Run

T = TypeVar("T")
_TASK_SECONDS = 0.7
_MANY_CELLS = 5e4


class Workspace:
    """What the runs of one level share."""

    def __init__(self, problem: Problem, resolution: Resolution) -> None:
        self.problem = aligned(problem)
        self.resolution = resolution
        self.scales = scales_of(problem)
        self._is_steady = bool(np.isinf(problem.times[-1]))
        self._lock = threading.RLock()
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}
        self._idle_steppers: dict[int, list[Stepper]] = defaultdict(list)
        self._idle_equations: dict[int, list[Equations]] = defaultdict(list)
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

    def prepared(self, member: int, epoch: int = 0) -> Tier | Operators:
        """What its equations or its layers reuse."""
        make: Callable[[int, Epoch], Tier | Operators] = self._tier if self.resolution.is_implicit else self._operators
        return self.kept(("prepared", self.owner(member)), partial(make, self.owner(member), self.epochs[epoch]), epoch)

    def _source_rates(self, member: int, epoch: Epoch) -> tuple[np.ndarray, np.ndarray]:
        """At each point, of the drag and of all else that the velocity's source does with it."""
        formulas, x = self.problem.built(departures, member), self.discretisation(member).fluid.x
        if not formulas.uses_velocity:
            return np.zeros(x.shape[1]), np.zeros(x.shape[1])
        return SourceResponse(formulas).rates(x, self.resolution.speed, epoch.instants)

    def _tier(self, member: int, epoch: Epoch) -> Tier:
        on, flow, viscosities = self.discretisation(member), self.problem.flow_of(member), self.resolution.viscosities
        rates = SourceRates.of(on, np.add(*self._source_rates(member, epoch)))
        unknowns = Unknowns(flow.dimension, len(flow.scalars), flow.pressure == "solve")
        usual = diffusivities(flow, viscosities and viscosities.usual)
        tier = Tier(on, Medium(usual, self.resolution.speed, flow._laws, unknowns), rates)
        if _box_cells(self.resolution) > _MANY_CELLS:
            release_memory()
        return tier

    def _operators(self, member: int, epoch: Epoch) -> Operators:
        formulas, flow = self.problem.built(departures, member), self.problem.flow_of(member)
        resolution, drag = self.resolution, self._source_rates(member, epoch)[0]
        actions = [velocity_of(formulas).actions, *(scalar_of(formulas, name).actions for name in flow.scalars)]
        operators = Operators(
            self.discretisation(member),
            flow,
            actions,
            resolution.step,
            resolution.speed,
            resolution.viscosities,
            drag if drag.any() else NO_DRAG,
            resolution.subcycling,
        )
        if _box_cells(resolution) > _MANY_CELLS:
            release_memory()
        return operators

    def _setting(self, member: int) -> Setting:
        return Setting(self.problem.built(departures, member), self.discretisation(member), self.resolution.speed)

    @contextmanager
    def stepper(self, run: Run, epoch: int = 0) -> Iterator[Stepper]:
        with self._lock:
            operators, idle = self.prepared(run.member, epoch), self._idle_steppers[run.member]
            assert isinstance(operators, Operators)
            idle[:] = [stepper for stepper in idle if stepper.operators is operators]
            stepper = idle.pop() if idle else Stepper(self._setting(run.member), operators, run.has_bridge)
        stepper.residuals.path_steps = 0
        with np.errstate(all="ignore"):  # a run that diverges is caught by its speed
            yield stepper
        with self._lock:
            idle.append(stepper)

    @contextmanager
    def equations(self, run: Run, epoch: int = 0) -> Iterator[Equations]:
        with self._lock:
            tier, idle = self.prepared(run.member, epoch), self._idle_equations[run.member]
            assert isinstance(tier, Tier)
            idle[:] = [equations for equations in idle if equations.tier is tier]
            equations = idle.pop() if idle else Equations(self._setting(run.member), tier)
        equations.path_steps = 0
        with np.errstate(all="ignore"):  # a cycle that diverges is caught by its residual
            yield equations
        with self._lock:
            idle.append(equations)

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
        problem.built(_Workspaces).of(resolution).prepared(0)


def layers_in_a_task(stepper: Stepper, run: Run) -> int:
    seconds = stepper.paths_per_layer * run.rounds * PATH_SECONDS[stepper.on.grid.dimension] + LAYER_SECONDS
    if region := stepper.operators.fine_region:
        seconds *= 1 + region.substeps * region.points / len(stepper.on.fluid.weight)
    return max(int(_TASK_SECONDS / seconds), 2)
