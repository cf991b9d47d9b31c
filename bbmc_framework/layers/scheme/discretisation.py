"""A grid made concrete in one domain. It holds all the geometry that a step needs."""

from functools import cached_property

import numpy as np

from ...algebra.schwarz import Block, partition
from ...splines.forms import Assembler
from ...splines.geometry import Geometry
from ...splines.grid import Grid
from ...splines.loads import Loads, Rule
from ...splines.penalties import Jumps, curvature_jumps
from ...splines.pieces import lay_out
from ...splines.quadrature import fluid_quadrature, thin_wall_points, wall_quadrature
from ...splines.space import COEFFICIENTS


class Discretisation:
    """`fluid` and `boundary` are the quadrature rules. `wall` has the normals and patches of the second."""

    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        self.geometry, self.grid = geometry, grid
        wall = wall_quadrature(grid, geometry)
        is_thin = thin_wall_points(grid, geometry, wall)
        self.layout = layout = lay_out(grid, fluid_quadrature(grid, geometry, wall.select(is_thin)), geometry)
        self.space, self.size = layout.space, layout.places.shape[1]
        self.fluid = Rule.of(layout.points.x, layout.points.weight, layout.piece, self.space)
        piece = self.space.piece_at(wall.x - 1e-3 * grid.smallest.min() * wall.normal)
        order = np.argsort(piece, kind="stable")
        self.wall, self.wall_piece, self.is_thin = wall.select(order), piece[order], is_thin[order]
        self.boundary = Rule.of(self.wall.x, self.wall.area, self.wall_piece, self.space)
        self.wall_cell_size = np.linalg.norm(self.space.sizes(self.wall_piece) * self.wall.normal, axis=0)

    @cached_property
    def loads(self) -> Loads:
        return Loads(self.space, self.fluid)

    @cached_property
    def jumps(self) -> Jumps:
        return curvature_jumps(self.layout)

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.space, self.jumps.matrix)

    @cached_property
    def blocks(self) -> list[Block]:
        return partition(self.assembler.pattern, self.layout.places)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The integral of each function."""
        return np.ascontiguousarray(self.loads.of(self.fluid, np.ones((1, len(self.fluid.weight))))[:, 0])

    @cached_property
    def function_region(self) -> np.ndarray:
        region = np.empty(self.size, int)
        region[self.space.pieces[:, COEFFICIENTS:]] = self.layout.region[:, None]
        return region
