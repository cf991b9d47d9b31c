"""The grid of each level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...splines.grid import Grid
from ...splines.marks import Marks, union
from ..parameters import FIRST_CELLS_ACROSS
from ..scheme.operators import Viscosities, diffusivities
from .alignment import AlignedProblem
from .grading import Grading, edges, wall_share
from .marking import as_requested, at_features, at_fronts
from .resolution import LEVELS_TO_ASSESS, REFINEMENT, Choices, Plan
from .scales import Scales, geometry_of, reach

_FIRST_PECLET = 250.0  # beyond which the first cells shrink with its square root
_MOST_FIRST_CELLS = {1: 4000, 2: 4000, 3: 3000}
_MOST_PORE_CELLS = 12_000  # on the first level, so that the fourth takes under 4 GB
_PORES_ACROSS, _LEAST_POROSITY = 6, 0.08  # of a porous sample; a tree of vessels fills less of its box
_COARSER_PORES = 2.8  # times the usual first cells: five to a bead, on which a pack is within 5 %
_ADDED_FILLED = 0.75  # of the cells that halving adds, since it is mostly done at walls
_CREEPING_PECLET = 30.0  # up to which a transient flow carries no feature far enough to forbid long cells


@dataclass(frozen=True)
class Cells:
    """For one problem under one plan. If it `is_implicit`, thin cells cost no steps."""

    problem: AlignedProblem
    scales: Scales
    choices: Choices
    plan: Plan
    viscosities: Viscosities | None
    is_implicit: bool

    @property
    def peclet(self) -> float:
        return self.plan.speed * self.scales.length / min(diffusivities(self.problem.flow))

    @property
    def is_out_of_reach(self) -> bool:
        """Whether boundary layers would be thinner than the finest cells that a run could afford."""
        return 4 * self._wanted_size < self.first_size

    def size(self, index: int) -> float:
        """Of a usual cell."""
        if self.choices.cell_size:
            return float(self.choices.cell_size / REFINEMENT ** (index - LEVELS_TO_ASSESS + 1))
        return float(self.first_size / REFINEMENT**index)

    def grid(self, index: int) -> Grid:
        return self._base_grid(index).with_marks(self.marks)

    def along_walls(self, index: int) -> Grid:
        """Without the thin cells of boundary layers, and without marks."""
        return self._grid(self.size(index), index, 1.0)

    def count(self, grid: Grid) -> float:
        """About how many cells' worth of fluid it holds."""
        return float(self._filled_cells(grid) + _ADDED_FILLED * grid.added_cells)

    @cached_property
    def marks(self) -> Marks | None:
        geometry, first = self.problem.built(geometry_of, 0), self._base_grid(0)
        is_even = self.choices.cell_size or self._has_many_pores  # every pore has a corner, which carries no flow
        chosen = self.plan.marks or (None if is_even else at_features(self.scales, first))
        third = self._base_grid(LEVELS_TO_ASSESS - 1)
        requested = as_requested(self.choices.requests, self.problem, geometry, self.scales, third)
        # Cells around a small request have the size of their distance from it, and would not shrink with the levels.
        requested = requested and first.with_marks(requested).snapped_marks()
        return union(chosen, requested, at_fronts(self.scales.fronts, first) if self.is_implicit else None)

    @cached_property
    def first_size(self) -> float:
        """Where the data ask for too much at once, start coarser: comparing the levels shows whether it matters."""
        dimension = self.problem.flow.dimension
        coarsest = self.scales.width / FIRST_CELLS_ACROSS[dimension]
        if self._has_many_pores:  # their errors average out, and three levels from the usual one would fit no memory
            return coarsest * min(float((self._usual_cells / _MOST_PORE_CELLS) ** (1 / dimension)), _COARSER_PORES)
        affordable = coarsest * (self._usual_cells / _MOST_FIRST_CELLS[dimension]) ** (1 / dimension)
        return float(max(self._wanted_size, min(affordable, coarsest)))

    @property
    def _wanted_size(self) -> float:
        across = FIRST_CELLS_ACROSS[self.problem.flow.dimension]
        return self.scales.length / across / math.sqrt(max(self.peclet / _FIRST_PECLET, 1))

    @cached_property
    def _usual_cells(self) -> float:
        return self.count(self._grid(self.scales.width / FIRST_CELLS_ACROSS[self.problem.flow.dimension], 0, 1.0))

    @property
    def _has_many_pores(self) -> bool:
        """Side by side along every axis, unlike the channels of a chip, where one throat may decide the flow."""
        scales, extent = self.scales, np.ptp(self.problem.flow.domain.bounds, axis=0)
        is_wide = all(side > _PORES_ACROSS * scales.width for side in np.delete(extent, scales.periodic))
        is_slow = self.peclet < _CREEPING_PECLET and not scales.couplings.is_buoyant
        is_medium = len(extent) == 3 and self.problem.is_steady and is_wide and scales.filled > _LEAST_POROSITY
        return is_medium and is_slow and self._usual_cells > _MOST_PORE_CELLS

    def _filled_cells(self, grid: Grid) -> float:
        """Graded cells are small where the fluid is, or where it is not, so each random point counts by its own."""
        base, points = grid.with_marks(None), self.scales.points
        if not self.scales.is_whole:
            return float(np.prod(grid.shape, dtype=float) * self.scales.filled)
        volumes = base.corner_and_size(base.cell_of(points))[1].prod(axis=0)
        return float(self.scales.filled * np.ptp(grid.box, axis=0).prod() * (1 / volumes).mean())

    def _base_grid(self, index: int) -> Grid:
        return self._grid(self.size(index), index, wall_share(self.peclet, self.problem.flow.dimension))

    def _grid(self, cell_size: float, index: int, at_walls: float) -> Grid:
        problem, scales = self.problem, self.scales
        viscosity = self.viscosities and self.viscosities.bound
        box = reach(problem, self.plan.speed, 4.0 + 0.3 * index, scales.periodic, viscosity)
        peclet = self.peclet if problem.is_steady or self.peclet < _CREEPING_PECLET else None
        grading = Grading(
            cell_size, at_walls, peclet, self.is_implicit, self.is_implicit and not self.choices.cell_size
        )
        return Grid(tuple(edges(scales, axis, ends, grading) for axis, ends in enumerate(box.T)), scales.periodic)
