"""A grid made concrete in one domain. It holds all the geometry that a step needs."""

from functools import cached_property, partial

import numpy as np

from ...model.surface import WallPoints
from ...splines.geometry import Geometry
from ...splines.grid import Grid
from ...splines.layout import lay_out
from ...splines.loads import Loads, Rule
from ...splines.quadrature import fluid_quadrature, with_thin_walls
from ...splines.space import COEFFICIENTS
from ...splines.wall_quadrature import thin_wall_points, wall_quadrature
from ...threads import together

_POCKET = 0.5  # of a cell's volume


class Discretisation:
    """`fluid` and `boundary` are the quadrature rules. `wall` has the normals and patches of the second.

    `volumes` are the integrals of the functions, and `function_region` the connected part of the fluid of each.
    One that only corrects another `is_rough`, and samples the wall less finely.
    """

    def __init__(self, geometry: Geometry, grid: Grid, is_rough: bool = False) -> None:
        self.geometry, self.grid = geometry, grid
        (wall, is_thin), points = together(partial(self._wall, is_rough), partial(fluid_quadrature, grid, geometry))
        self.layout = layout = lay_out(grid, with_thin_walls(grid, geometry, points, wall.select(is_thin)), geometry)
        self.space, self.size = layout.space, layout.places.shape[1]
        self.fluid = Rule.of(layout.points.x, layout.points.weight, layout.piece, self.space)
        together(partial(self._sort_wall, wall, is_thin), self._integrate)

    def flatten_pockets(self, table: np.ndarray) -> None:
        """Fluid smaller than a cell, and cut off on these cells, has too few points for any slope to be stable."""
        if len(own := self._pocket_functions):
            region, weights = self.function_region[own], self.volumes[own]
            for column in table.reshape(self.size, -1).T:
                column[own] = np.bincount(region, weights * column[own])[region] / np.bincount(region, weights)[region]

    @cached_property
    def _pocket_functions(self) -> np.ndarray:
        volumes, cells = np.bincount(self.function_region, self.volumes), np.full(self.layout.region.max() + 1, np.inf)
        np.minimum.at(cells, self.layout.region, self.grid.corner_and_size(self.layout.cells)[1].prod(axis=0))
        return np.flatnonzero(((volumes < _POCKET * cells) & (volumes < volumes.max()))[self.function_region])

    def _wall(self, is_rough: bool) -> tuple[WallPoints, np.ndarray]:
        wall = wall_quadrature(self.grid, self.geometry, is_rough)
        return wall, thin_wall_points(self.grid, self.geometry, wall)

    def _sort_wall(self, wall: WallPoints, is_thin: np.ndarray) -> None:
        piece = self.space.piece_at(wall.x - 1e-3 * self.grid.finest * wall.normal)
        order = np.argsort(piece, kind="stable")
        self.wall, self.wall_piece, self.is_thin = wall.select(order), piece[order], is_thin[order]
        self.boundary = Rule.of(self.wall.x, self.wall.area, self.wall_piece, self.space)
        self.wall_cell_size = np.linalg.norm(self.space.sizes(self.wall_piece) * self.wall.normal, axis=0)
        self.function_region = np.empty(self.size, int)
        self.function_region[self.space.pieces[:, COEFFICIENTS:]] = self.layout.region[:, None]

    def _integrate(self) -> None:
        self.loads = Loads(self.space, self.fluid, self.layout.halvings)
        self.volumes = np.ascontiguousarray(self.loads.of(self.fluid, np.ones((1, len(self.fluid.weight))))[:, 0])
