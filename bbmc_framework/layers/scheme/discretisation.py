"""A grid made concrete in one domain. It holds all the geometry that a step needs."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...algebra.quads import CHANNELS, as_quads
from ...model.surface import WallPoints
from ...splines.geometry import Geometry
from ...splines.grid import Grid
from ...splines.layout import Layout, lay_out
from ...splines.loads import Loads, Rule
from ...splines.quadrature import fluid_quadrature, with_thin_walls
from ...splines.space import COEFFICIENTS
from ...splines.wall_quadrature import thin_wall_points, wall_quadrature
from ...threads import together

_POCKET = 0.5  # of a cell's volume


class Sample(NamedTuple):
    """The points `x` of the fluid, and those of the `wall`. One of these `is_thin` if fluid lies close behind it."""

    layout: Layout
    x: np.ndarray
    wall: WallPoints
    is_thin: np.ndarray
    wall_piece: np.ndarray


class Discretisation:
    """`fluid` and `boundary` are the quadrature rules. `wall` has the normals and patches of the second.

    `volumes` are the integrals of the functions, and `function_region` the connected part of the fluid of each.
    """

    def __init__(self, geometry: Geometry, grid: Grid, sample: Sample | None = None) -> None:
        self.geometry = geometry
        self.grid = grid
        self.layout, x, wall, is_thin, wall_piece = sample or _sampled(geometry, grid)
        self.space = self.layout.space
        self.size = self.layout.places.shape[1]
        self.fluid = Rule.of(x, self.layout.points.weight, self.layout.piece, self.space)
        together(partial(self._sort_wall, wall, is_thin, wall_piece), self._integrate)

    @cached_property
    def periods(self) -> np.ndarray:
        """A quad, which is zero where nothing wraps."""
        periods = np.zeros(CHANNELS)
        periods[list(self.grid.periodic)] = np.ptp(self.grid.box, axis=0)[list(self.grid.periodic)]
        return periods

    @cached_property
    def wall_normal(self) -> np.ndarray:
        """A quad for each wall point."""
        return as_quads(self.wall.normal)

    def flatten_pockets(self, table: np.ndarray) -> None:
        """Fluid smaller than a cell, and cut off on these cells, has too few points for any slope to be stable."""
        if len(own := self.pocket_functions):
            region, weights = self.function_region[own], self.volumes[own]
            for column in table.reshape(self.size, -1).T:
                column[own] = np.bincount(region, weights * column[own])[region] / np.bincount(region, weights)[region]

    @cached_property
    def pocket_functions(self) -> np.ndarray:
        volumes, cells = np.bincount(self.function_region, self.volumes), np.full(self.layout.region.max() + 1, np.inf)
        np.minimum.at(cells, self.layout.region, self.grid.corner_and_size(self.layout.cells)[1].prod(axis=0))
        return np.flatnonzero(((volumes < _POCKET * cells) & (volumes < volumes.max()))[self.function_region])

    def _sort_wall(self, wall: WallPoints, is_thin: np.ndarray, piece: np.ndarray) -> None:
        order = np.argsort(piece, kind="stable")
        self.wall, self.wall_piece, self.is_thin = wall.select(order), piece[order], is_thin[order]
        self.boundary = Rule.of(self.wall.x, self.wall.area, self.wall_piece, self.space)
        self.wall_cell_size = np.linalg.norm(self.space.sizes(self.wall_piece) * self.wall.normal, axis=0)
        self.function_region = np.empty(self.size, int)
        self.function_region[self.space.pieces[:, COEFFICIENTS:]] = self.layout.region[:, None]

    def _integrate(self) -> None:
        self.loads = Loads(self.space, self.fluid, self.layout.halvings)
        self.volumes = np.ascontiguousarray(self.loads.of(self.fluid, np.ones((1, len(self.fluid.weight))))[:, 0])


def _sampled(geometry: Geometry, grid: Grid) -> Sample:
    def walls() -> tuple[WallPoints, np.ndarray]:
        wall = wall_quadrature(grid, geometry, False)
        return wall, thin_wall_points(grid, geometry, wall)

    (wall, is_thin), points = together(walls, partial(fluid_quadrature, grid, geometry))
    layout = lay_out(grid, with_thin_walls(grid, geometry, points, wall.select(is_thin)), geometry)
    wall_piece = layout.space.piece_at(wall.x - 1e-3 * grid.finest * wall.normal)
    return Sample(layout, layout.points.x, wall, is_thin, wall_piece)
