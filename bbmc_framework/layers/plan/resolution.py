"""From what has been learnt of a flow to the cells, steps and samples of each level."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ...model.refine import Refine
from ...splines.grid import Grid
from ...splines.marks import Marks, union
from ..parameters import (
    COURANT,
    FIRST_CELLS_ACROSS,
    FIRST_TOLERANCE,
    MARCHED_COURANT,
    SHEDDING_REYNOLDS,
    SPREAD,
    STEADY_COURANT,
    STEADY_SPREAD,
    TRANSIENT_TOLERANCE,
)
from ..scheme.operators import Viscosities, diffusivities
from ..scheme.substeps import Subcycling
from .alignment import AlignedProblem
from .grading import edges, wall_share
from .marking import as_requested, at_features
from .scales import Scales, geometry_of, reach, shortest_wait
from .subcycling import first_small_tier

REFINEMENT = math.sqrt(2)
LEVELS_TO_ASSESS = 3
REPLICAS = 4  # of the first level, which show the noise
_FIRST_PECLET = 250.0  # beyond which the first cells shrink with its square root
_MOST_FIRST_CELLS = {1: 4000, 2: 4000, 3: 3000}
_MOST_PORE_CELLS = 12_000  # on the first level, so that the fourth takes under 4 GB
_PORES_ACROSS, _LEAST_POROSITY = 6, 0.08  # of a porous sample; a tree of vessels fills less of its box
_COARSER_PORES = 1.4  # times the usual first cells; at 2, the layers are unstable in a pack of beads
_FIRST_LAYERS = 4.0  # before the first probe time, and in the time that the data take to change
_ADDED_FILLED = 0.75  # of the cells that halving adds, since it is mostly done at walls
_FIRST_SNAPSHOTS = 32  # for pathlines, in a run whose data hardly change
_MOST_TURN = 0.3  # radians by which a source turns the velocity in a step of the first level
_LONG_SHARE = 0.5  # of the time in which the data change, for a first level's long step: 13 to a wave
_LONG_GROWTH = 3.0  # times the usual steps after a start, whose error would otherwise call for finer cells
_WORTH_LONG_STEPS = 60.0  # layers that one must replace on average; it costs about 6, and far more if it is short
_SHORTEST_LONG_STEP = 10.0  # layers
_STIFF = 0.1  # of a drag's rate times the step
_CREEPING_PECLET = 30.0  # up to which a transient flow carries no feature far enough to forbid long cells


class Outlets(IntEnum):
    """Whether outlets resist backflow. That changes the flow, so it is kept only where a level fails without it."""

    RESIST_ON_THE_WAY = 0  # to a steady state, which must then not need it
    FREE = 1
    RESIST = 2


@dataclass(frozen=True)
class Choices:
    """What the user fixed. The sizes and the `step` are those of the third level, the first with an error bar."""

    cell_size: float | None = None
    step: float | None = None
    requests: tuple[Refine, ...] = ()
    replicas: int | None = None
    rounds: int = 1


@dataclass(frozen=True)
class Plan:
    """What runs have shown of a flow so far: its top `speed`, and the viscosity where it is `most_viscous`.

    `marks` are those of an adaptation. It `is_marched` to a steady state once the coarse correction has failed.
    A transient flow `may_step_long` until such a step fails.
    """

    speed: float
    outlets: Outlets
    marks: Marks | None = None
    is_marched: bool = False
    most_viscous: float = 0.0
    may_step_long: bool = True


@dataclass(frozen=True)
class Resolution:
    """Every approximation of the level with this `index`.

    `step` is the longest between layers, and `layers` the fewest from the start, or a jump, to the next probe time.
    A steady state needs no common step. `local_steps` has a row for the velocity and for each scalar, which would
    hardly move in the velocity's, with a step for each number of halvings.
    `viscosities` are those of a fluid in which it varies. In a transient flow, `subcycling` spares large cells the
    step of small ones, and pathlines see snapshots that are at most `snapshot_interval` apart.
    Where layers are far shorter than its changes, it takes implicit steps of up to `long_step`, each of a few layers.
    """

    index: int
    plan: Plan
    grid: Grid
    cell_size: float
    step: float
    layers: float
    local_steps: tuple[tuple[float, ...], ...]
    viscosities: Viscosities | None
    has_many_pores: bool
    has_requests: bool
    subcycling: Subcycling | None
    snapshot_interval: float
    long_step: float | None = None

    @property
    def time_step(self) -> float:
        """The longest from one instant of a transient run to the next."""
        return self.long_step or self.step

    @property
    def speed(self) -> float:
        return self.plan.speed

    @property
    def tolerance(self) -> float:
        """Of a transient flow's linear solves, whose errors add up."""
        return max(TRANSIENT_TOLERANCE / 2**self.index, FIRST_TOLERANCE)

    @property
    def local_step(self) -> float:
        """A usual one, where cells take steps of their own."""
        return math.sqrt(self.local_steps[0][0] * self.local_steps[0][-1])

    def relaxation_time(self, width: float, diffusivity: float) -> float:
        """In which a disturbance diffuses across the fluid, or else drifts through it."""
        diagonal = float(np.linalg.norm(np.ptp(self.grid.box, axis=0)))
        return min(width**2 / (20 * diffusivity), diagonal / max(self.speed, 1e-300))


def long_steps_in(duration: float, wait: float, starts: int, longest: float, layers: float) -> float:
    """About how many there are, if they grow from a share of the `wait` after each of so many `starts`."""
    return duration / longest + starts * layers * (
        1 + math.log(max(min(duration / starts, layers * longest) / wait, 1))
    )


def first_plan(problem: AlignedProblem, speed: float) -> Plan:
    return Plan(speed, Outlets.RESIST_ON_THE_WAY if math.isinf(problem.times[-1]) else Outlets.FREE)


@dataclass(frozen=True)
class Planner:
    """The resolutions of one problem under one plan."""

    problem: AlignedProblem
    scales: Scales
    choices: Choices
    plan: Plan

    def with_plan(self, plan: Plan) -> "Planner":
        return self if plan == self.plan else replace(self, plan=plan)

    @property
    def speed(self) -> float:
        return self.plan.speed

    @property
    def is_steady(self) -> bool:
        return math.isinf(self.problem.times[-1])

    @property
    def reynolds(self) -> float:
        return self.speed * self.scales.width / self.problem.flow.nu

    @property
    def viscous_speed(self) -> float:
        """A speed below which inertia plays no part."""
        return 10 * max(diffusivities(self.problem.flow)) / self.scales.length

    @property
    def peclet(self) -> float:
        return self.speed * self.scales.length / min(diffusivities(self.problem.flow))

    @property
    def is_out_of_reach(self) -> bool:
        """Whether boundary layers would be thinner than the finest cells that a run could afford."""
        return 4 * self._wanted_cell_size() < self._first_cell_size()

    @property
    def first_index(self) -> int:
        """A steady state on given fine cells begins on coarser ones, with negative indices, each twice the next."""
        if not (self.choices.cell_size and self.is_steady):
            return 0
        return -2 * max(math.floor(math.log2(self._first_cell_size() / (2 * self.choices.cell_size)) - 0.5), 0)

    def resolution(self, index: int) -> Resolution:
        if index not in self._resolutions:
            self._resolutions[index] = self._resolution(index)
        return self._resolutions[index]

    def cells(self, grid: Grid) -> float:
        """About how many hold fluid."""
        return float(np.prod(grid.shape, dtype=float) * self.scales.filled + _ADDED_FILLED * grid.added_cells)

    @cached_property
    def _resolutions(self) -> dict[int, Resolution]:
        return {}

    @cached_property
    def _all_marks(self) -> Marks | None:
        geometry, third = self.problem.built(geometry_of, 0), self._base_grid(LEVELS_TO_ASSESS - 1)
        is_even = self.choices.cell_size or self._has_many_pores  # every pore has a corner, which carries no flow
        chosen = self.plan.marks or (None if is_even else at_features(self.scales, self._base_grid(0)))
        requested = as_requested(self.choices.requests, self.problem, geometry, self.scales, third)
        # Cells around a small request have the size of their distance from it, and would not shrink with the levels.
        return union(chosen, requested and self._base_grid(0).with_marks(requested).snapped_marks())

    def _size(self, index: int) -> float:
        if self.choices.cell_size:
            return float(self.choices.cell_size / REFINEMENT ** (index - LEVELS_TO_ASSESS + 1))
        return float(self._first_cell_size() / REFINEMENT**index)

    def _base_grid(self, index: int) -> Grid:
        return self._grid(self._size(index), index, wall_share(self.peclet, self.problem.flow.dimension))

    def _resolution(self, index: int) -> Resolution:
        grid = self._base_grid(index).with_marks(self._all_marks)
        layers = _FIRST_LAYERS * REFINEMENT**index
        steps = self._steps(index, grid, layers)
        subcycling = None
        long_step = self._long_step(index) if self._steps_long else None
        if (
            not long_step
            and (tier := self._first_small_tier)
            and (count := math.ceil(steps[:, tier - 1].min() / steps.min() - 1e-6)) > 1
        ):
            subcycling = Subcycling(tier, count)
            steps = steps[:, np.minimum(np.arange(steps.shape[1]), tier - 1)]
        has_own_steps = self.is_steady and not self.scales.couplings.is_reacting
        steps[: 1 if has_own_steps else None] = steps.min(axis=0)
        return Resolution(
            index=index,
            plan=self.plan,
            grid=grid,
            cell_size=self._size(index),
            step=float(steps.min()),
            layers=layers * (_LONG_GROWTH if long_step else 1),
            local_steps=tuple(map(tuple, steps.tolist())),
            viscosities=self._viscosities,
            has_many_pores=self._has_many_pores,
            has_requests=bool(self.choices.requests and grid.marks),
            subcycling=subcycling,
            snapshot_interval=max(self.first_snapshot_interval / REFINEMENT**index, float(steps.min())),
            long_step=long_step,
        )

    def _long_step(self, index: int) -> float:
        duration = self.problem.times[-1] - self.scales.start
        given = (self.choices.step or math.inf) / 2.0 ** (index - LEVELS_TO_ASSESS + 1)
        return float(min(_LONG_SHARE * self.scales.timing.period / REFINEMENT**index, given, duration))

    @cached_property
    def _steps_long(self) -> bool:
        """It is alike on all levels. Implicit steps would damp what a flow does by itself, so it must be sluggish."""
        scales, times = self.scales, self.problem.times
        is_coupled = scales.couplings.is_buoyant or scales.couplings.is_reacting
        is_sluggish = self.reynolds < SHEDDING_REYNOLDS and not is_coupled
        if self.is_steady or not (is_sluggish and self.plan.may_step_long and times[-1] > scales.start):
            return False
        first, third = (
            self._steps(index, self._base_grid(index).with_marks(self._all_marks), 1.0).min(axis=0)
            for index in (0, LEVELS_TO_ASSESS - 1)
        )
        starts = [scales.start, *scales.timing.jumps]
        wait = shortest_wait(np.append(times, scales.timing.jumps), starts)
        shortest = min(wait / (_LONG_GROWTH * _FIRST_LAYERS), self._long_step(0))
        duration = times[-1] - scales.start
        count = long_steps_in(duration, wait, len(starts), self._long_step(2), 2 * _LONG_GROWTH * _FIRST_LAYERS)
        is_stiff = scales.medium.rates(self.speed)[0] * first.max() > _STIFF
        are_long = shortest > _SHORTEST_LONG_STEP * first.max()
        are_few = duration / third.min() > _WORTH_LONG_STEPS * count
        return bool(are_long and are_few and not is_stiff)

    def _steps(self, index: int, grid: Grid, layers: float) -> np.ndarray:
        """The longest that each quantity could take, after each number of halvings."""
        flow, timing = self.problem.flow, self.scales.timing
        spread, courant = (STEADY_SPREAD, STEADY_COURANT) if self.is_steady else (SPREAD, COURANT)
        courant = MARCHED_COURANT if self.plan.is_marched else courant
        shares = 0.5 ** np.arange(grid.most_halvings + 1)
        stepped = np.array(diffusivities(flow, self._viscosities and self._viscosities.stepped))
        diffusive = (spread * grid.smallest.min() * shares) ** 2 / (2 * stepped[:, None])
        # The flow runs along a wall, so the thinness of the cells there does not limit the drift.
        plain = self._grid(self._size(index), index, 1.0)
        advective = courant * plain.smallest.min() * shares / self.speed if self.speed else math.inf
        longest = min(timing.period / layers, (self.choices.step or math.inf) / 2.0 ** (index - LEVELS_TO_ASSESS + 1))
        drag, turning = self.scales.medium.rates(self.speed)
        if turning:
            longest = min(longest, _MOST_TURN / turning / REFINEMENT ** max(index, 0))
        steps = np.minimum(np.minimum(diffusive, advective), longest)
        if drag * steps.min() > _STIFF:  # the pressure equation is made for one step, so they cannot grow
            steps = np.minimum(steps, shortest_wait(self.problem.times, [flow.initial_time, *timing.jumps]) / layers)
        return np.asarray(steps)

    @property
    def first_snapshot_interval(self) -> float:
        """For pathlines. It follows the data, and what the flow itself may shed."""
        duration = self.problem.times[-1] - self.problem.flow.initial_time
        crossing = self.scales.width / self.speed if self.reynolds > SHEDDING_REYNOLDS else math.inf
        return float(min(duration / _FIRST_SNAPSHOTS, self.scales.timing.period / 2, crossing / 2))

    @cached_property
    def _viscosities(self) -> Viscosities | None:
        return self.scales.medium.viscosities(self.speed / self.scales.width, self.is_steady, self.plan.most_viscous)

    @cached_property
    def _first_small_tier(self) -> int:
        """It is alike on all levels, so that they extrapolate.

        A drag and a varying viscosity must be renewed everywhere at each step, so they allow no substeps. Nor does an
        adaptation, which counts on a shorter step for the pressure too.
        """
        has_laws = self.scales.medium.responses is not None or self.scales.medium.laws is not None
        if self.is_steady or self.plan.marks or has_laws or not self._all_marks:
            return 0
        grid = self._base_grid(LEVELS_TO_ASSESS - 1).with_marks(self._all_marks)
        return first_small_tier(grid, self.cells(grid), max(diffusivities(self.problem.flow)), self.speed)

    def _wanted_cell_size(self) -> float:
        across = FIRST_CELLS_ACROSS[self.problem.flow.dimension]
        return self.scales.length / across / math.sqrt(max(self.peclet / _FIRST_PECLET, 1))

    def _first_cell_size(self) -> float:
        """Where the data ask for too much at once, start coarser: comparing the levels shows whether it matters."""
        dimension = self.problem.flow.dimension
        coarsest = self.scales.width / FIRST_CELLS_ACROSS[dimension]
        affordable = coarsest * (self._usual_cells / _MOST_FIRST_CELLS[dimension]) ** (1 / dimension)
        size = max(self._wanted_cell_size(), min(affordable, coarsest))
        if self._has_many_pores:  # their errors average out, and three levels from the usual one would fit no memory
            return coarsest * min(float((self._usual_cells / _MOST_PORE_CELLS) ** (1 / dimension)), _COARSER_PORES)
        return size

    @cached_property
    def _usual_cells(self) -> float:
        return self.cells(self._grid(self.scales.width / FIRST_CELLS_ACROSS[self.problem.flow.dimension], 0, 1.0))

    @property
    def _has_many_pores(self) -> bool:
        """Side by side along every axis, unlike the channels of a chip, where one throat may decide the flow."""
        scales, extent = self.scales, np.ptp(self.problem.flow.domain.bounds, axis=0)
        is_wide = all(each > _PORES_ACROSS * scales.width for each in np.delete(extent, scales.periodic))
        is_slow = self.peclet < _CREEPING_PECLET and not scales.couplings.is_buoyant
        is_medium = len(extent) == 3 and self.is_steady and is_wide and scales.filled > _LEAST_POROSITY
        return is_medium and is_slow and self._usual_cells > _MOST_PORE_CELLS

    def _grid(self, cell_size: float, index: int, at_walls: float) -> Grid:
        problem, scales = self.problem, self.scales
        viscosity = self._viscosities and self._viscosities.bound
        box = reach(problem, self.speed, 4.0 + 0.3 * index, scales.periodic, viscosity)
        peclet = self.peclet if self.is_steady or self.peclet < _CREEPING_PECLET else None
        axes = (edges(scales, axis, ends, cell_size, at_walls, peclet) for axis, ends in enumerate(box.T))
        return Grid(tuple(axes), scales.periodic)
