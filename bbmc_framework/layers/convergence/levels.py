"""The cells and the time step of each refinement level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.refine import Refine
from ...splines.grid import Grid
from ...splines.marks import Marks, union
from ..parameters import COURANT, FIRST_CELLS_ACROSS, MARCHED_COURANT, SPREAD, STEADY_COURANT, STEADY_SPREAD
from ..scheme.operators import Viscosities, diffusivities
from ..scheme.substeps import Subcycling
from .alignment import AlignedProblem
from .grading import edges, wall_share
from .marking import as_requested, at_features
from .scales import Scales, geometry_of, reach
from .subcycling import first_small_tier

REFINEMENT = math.sqrt(2)
LEVELS_TO_ASSESS = 3
_FIRST_PECLET = 250.0  # beyond which the first cells shrink with its square root
_MOST_FIRST_CELLS = {1: 4000, 2: 4000, 3: 3000}
_MOST_PORE_CELLS = 12_000  # on the first level, so that the fourth takes under 4 GB
_PORES_ACROSS, _LEAST_POROSITY = 6, 0.08  # of a porous sample; a tree of vessels fills less of its box
_COARSER_PORES = 1.4  # times the usual first cells; at 2, the layers are unstable in a pack of beads
_FIRST_LAYERS = 4.0  # before the first probe time, and in the time that the data take to change
_ADDED_FILLED = 0.75  # of the cells that halving adds, since it is mostly done at walls
_MOST_TURN = 0.3  # radians by which a source turns the velocity in a step of the first level
_STIFF = 0.1  # of a drag's rate times the step
_CREEPING_PECLET = 30.0  # up to which a transient flow carries no feature far enough to forbid long cells


@dataclass(frozen=True)
class Level:
    """`step` is the longest between layers at this `speed`. `layers` is the fewest before the first probe time.

    A steady state needs no common step. `local_steps` has a row for the velocity and for each scalar, which would
    hardly move in the velocity's, with a step for each number of halvings.
    It `is_marched` to a steady state if the coarse correction has failed on a coarser level.
    `viscosities` are those of a fluid in which it varies. In a transient flow, `subcycling` spares large cells the
    step of small ones.
    """

    index: int
    grid: Grid
    cell_size: float
    step: float
    speed: float
    layers: float
    local_steps: tuple[tuple[float, ...], ...]
    is_marched: bool = False
    viscosities: Viscosities | None = None
    has_many_pores: bool = False
    subcycling: Subcycling | None = None


@dataclass(frozen=True)
class Refinement:
    """The levels of one problem, if its flow has this `speed`.

    `cell_size` and `step` are the user's, for the third level, which is the first with an error bar.
    So are the sizes in `requests`. `marks` are those of an adaptation. A run has found a viscosity of
    `most_viscous`.
    """

    problem: AlignedProblem
    scales: Scales
    speed: float
    cell_size: float | None = None
    step: float | None = None
    requests: tuple[Refine, ...] = ()
    marks: Marks | None = None
    is_marched: bool = False
    most_viscous: float = 0.0

    @property
    def is_steady(self) -> bool:
        return math.isinf(self.problem.times[-1])

    @property
    def reynolds(self) -> float:
        return self.speed * self.scales.width / self.problem.flow.nu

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
        if not (self.cell_size and self.is_steady):
            return 0
        return -2 * max(math.floor(math.log2(self._first_cell_size() / (2 * self.cell_size)) - 0.5), 0)

    def level(self, index: int) -> Level:
        if index not in self._levels:
            self._levels[index] = self._level(index)
        return self._levels[index]

    def cells(self, grid: Grid) -> float:
        """About how many hold fluid."""
        return float(np.prod(grid.shape, dtype=float) * self.scales.filled + _ADDED_FILLED * grid.added_cells)

    @cached_property
    def _levels(self) -> dict[int, Level]:
        return {}

    @cached_property
    def _all_marks(self) -> Marks | None:
        geometry, third = self.problem.built(geometry_of, 0), self._base_grid(LEVELS_TO_ASSESS - 1)
        is_even = self.cell_size or self._has_many_pores  # every pore has a narrow corner, which carries no flow
        chosen = self.marks or (None if is_even else at_features(self.scales, self._base_grid(0)))
        requested = as_requested(self.requests, self.problem, geometry, self.scales, third)
        # Cells around a small request have the size of their distance from it, and would not shrink with the levels.
        return union(chosen, requested and self._base_grid(0).with_marks(requested).snapped_marks())

    def _size(self, index: int) -> float:
        if self.cell_size:
            return float(self.cell_size / REFINEMENT ** (index - LEVELS_TO_ASSESS + 1))
        return float(self._first_cell_size() / REFINEMENT**index)

    def _base_grid(self, index: int) -> Grid:
        return self._grid(self._size(index), index, wall_share(self.peclet, self.problem.flow.dimension))

    def _level(self, index: int) -> Level:
        size, flow = self._size(index), self.problem.flow
        grid, plain = self._base_grid(index).with_marks(self._all_marks), self._grid(size, index, 1.0)
        spread, courant = (STEADY_SPREAD, STEADY_COURANT) if self.is_steady else (SPREAD, COURANT)
        courant = MARCHED_COURANT if self.is_marched else courant
        shares = 0.5 ** np.arange(grid.most_halvings + 1)
        viscosities = self.scales.medium.viscosities(self.speed / self.scales.width, self.is_steady, self.most_viscous)
        stepped = np.array(diffusivities(flow, viscosities and viscosities.stepped))
        diffusive = (spread * grid.smallest.min() * shares) ** 2 / (2 * stepped[:, None])
        # The flow runs along a wall, so the thinness of the cells there does not limit the drift.
        advective = courant * plain.smallest.min() * shares / self.speed if self.speed else math.inf
        layers = _FIRST_LAYERS * REFINEMENT**index
        longest = min(self.scales.period / layers, (self.step or math.inf) / 2.0 ** (index - LEVELS_TO_ASSESS + 1))
        drag, turning = self.scales.medium.rates(self.speed)
        if turning:
            longest = min(longest, _MOST_TURN / turning / REFINEMENT ** max(index, 0))
        steps = np.minimum(np.minimum(diffusive, advective), longest)
        durations = self.problem.times - flow.initial_time
        if drag * steps.min() > _STIFF:  # the pressure equation is made for one step, so they cannot grow
            steps = np.minimum(steps, durations[durations > 0].min(initial=math.inf) / layers)
        subcycling = None
        if (tier := self._first_small_tier) and (count := math.ceil(steps[:, tier - 1].min() / steps.min() - 1e-6)) > 1:
            subcycling, steps = Subcycling(tier, count), steps[:, np.minimum(np.arange(len(shares)), tier - 1)]
        steps[: 1 if self.is_steady and not self.scales.is_reacting else None] = steps.min(axis=0)
        return Level(
            index,
            grid,
            size,
            float(steps.min()),
            self.speed,
            layers,
            tuple(map(tuple, steps.tolist())),
            self.is_marched,
            viscosities,
            self._has_many_pores,
            subcycling,
        )

    @cached_property
    def _first_small_tier(self) -> int:
        """It is alike on all levels, so that they extrapolate.

        A drag and a varying viscosity must be renewed everywhere at each step, so they allow no substeps. Nor does an
        adaptation, which counts on a shorter step for the pressure too.
        """
        has_laws = self.scales.medium.responses is not None or self.scales.medium.laws is not None
        if self.is_steady or self.marks or has_laws or not self._all_marks:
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
        is_slow = self.peclet < _CREEPING_PECLET and not scales.is_buoyant
        is_medium = len(extent) == 3 and self.is_steady and is_wide and scales.filled > _LEAST_POROSITY
        return is_medium and is_slow and self._usual_cells > _MOST_PORE_CELLS

    def _grid(self, cell_size: float, index: int, at_walls: float) -> Grid:
        problem, scales = self.problem, self.scales
        box = reach(problem, self.speed, 4.0 + 0.3 * index, scales.periodic)
        for flow in problem.members[1:]:
            if flow.domain is not problem.flow.domain and flow.domain.bounded:
                box = np.array([np.minimum(box[0], flow.domain.bounds[0]), np.maximum(box[1], flow.domain.bounds[1])])
        peclet = self.peclet if self.is_steady or self.peclet < _CREEPING_PECLET else None
        axes = (edges(scales, axis, ends, cell_size, at_walls, peclet) for axis, ends in enumerate(box.T))
        return Grid(tuple(axes), scales.periodic)


def relaxation_time(level: Level, width: float, diffusivity: float) -> float:
    """In which a disturbance diffuses across the fluid, or else drifts through it."""
    diagonal = float(np.linalg.norm(np.ptp(level.grid.box, axis=0)))
    return min(width**2 / (20 * diffusivity), diagonal / max(level.speed, 1e-300))


def local_step(level: Level) -> float:
    """A usual one, where cells take steps of their own."""
    return math.sqrt(level.local_steps[0][0] * level.local_steps[0][-1])


def layer_times(start: float, times: np.ndarray, level: Level) -> np.ndarray:
    """From the start to the last probe time. Steps grow from the first probe time until they reach `step`."""
    durations = times[times > start] - start
    if not len(durations):
        return np.array([start])
    ages = [0.0]
    while ages[-1] < durations[-1] and (step := max(durations[0], ages[-1]) / level.layers) < level.step:
        ages.append(ages[-1] + step)
    rest = math.ceil(max(durations[-1] - ages[-1], 0) / level.step - 1e-9)
    every = np.concatenate([ages, ages[-1] + level.step * np.arange(1, rest + 1)])
    result = start + every * (durations[-1] / every[-1])
    result[-1] = times[-1]
    return np.asarray(result)
