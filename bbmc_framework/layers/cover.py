"""The points from which a layer's paths start: a quadrature rule of the fluid, cell by cell."""

import itertools
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.surface import WallPoints
from .geometry import Geometry

_GAUSS_POINTS = {1: 8, 2: 3, 3: 2}  # along each axis of a cell that no wall cuts
_SUBCELLS = {1: 8, 2: 4, 3: 3}  # along each axis of one that a wall cuts; with two, mass leaks at edges
_LEAST_SHARE = 0.03
_BLOCK = 2**18


class Cover(NamedTuple):
    """Points of shape (dimension, n) in the order of their cells, whose flat indices are in `cell`."""

    x: np.ndarray
    weight: np.ndarray
    cell: np.ndarray
    is_cut: np.ndarray


class Grid:
    def __init__(self, knots: list[np.ndarray]) -> None:
        self.knots, self.shape = knots, tuple(len(each) - 1 for each in knots)

    def corner_and_size(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self.knots, np.unravel_index(cells, self.shape), strict=True))
        return np.array([each[i] for each, i in pairs]), np.array([np.diff(each)[i] for each, i in pairs])

    def cell_of(self, x: np.ndarray) -> np.ndarray:
        index = [np.searchsorted(each[1:-1], row, "right") for each, row in zip(self.knots, x, strict=True)]
        return np.asarray(np.ravel_multi_index(index, self.shape))

    def rule(self, cells: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """A rule on [0, 1] as a product rule in each cell: points, weights, cells and cell sizes."""
        corner, size = self.corner_and_size(cells)
        index = np.array(list(itertools.product(range(len(nodes)), repeat=len(self.shape)))).T
        x = (corner[:, :, None] + size[:, :, None] * nodes[index][:, None]).reshape(len(size), -1)
        weight = np.outer(size.prod(axis=0), weights[index].prod(axis=0)).ravel()
        return x, weight, cells.repeat(index.shape[1]), size.repeat(index.shape[1], axis=1)


def cover(grid: Grid, geometry: Geometry, wall: WallPoints) -> Cover:
    clear, near = _sort_cells(grid, geometry)
    parts = []
    if len(near):
        x, weight, cell, share = _cut_rule(grid, geometry, near)
        beside = _beside_thin_walls(grid, geometry, wall)
        is_whole = (share.reshape(len(near), -1).min(axis=1) > 0.999) & ~np.isin(near, beside[2])
        kept = (share > _LEAST_SHARE) & ~is_whole.repeat(len(cell) // len(near))
        clear = np.concatenate([clear, near[is_whole]])
        parts += [(x[:, kept], (weight * share)[kept], cell[kept]), beside]
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS[len(grid.shape)])
    parts.append(grid.rule(clear, (nodes + 1) / 2, weights / 2)[:3])  # type: ignore[arg-type]
    x, weight, cell = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    order = np.flatnonzero(geometry.distance(x) < 0)
    if not len(order):
        raise InputError("no cell of the layers holds any fluid; set a smaller solver.cell_size")
    order = order[np.argsort(cell[order], kind="stable")]
    return Cover(x[:, order], weight[order], cell[order], ~np.isin(cell[order], clear))


def _sort_cells(grid: Grid, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are certainly all fluid, and those that a wall may cross."""
    clear, near, count = [], [], int(np.prod(grid.shape))
    for start in range(0, count, _BLOCK):
        cells = np.arange(start, min(start + _BLOCK, count))
        corner, size = grid.corner_and_size(cells)
        distance = geometry.distance(corner + size / 2)
        reach = np.linalg.norm(size, axis=0) / 2 + geometry.domain.distance_error
        clear.append(cells[distance < -reach])
        near.append(cells[np.abs(distance) <= reach])
    return np.concatenate(clear), np.concatenate(near)


def _cut_rule(grid: Grid, geometry: Geometry, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """Subcells, each with its share of fluid, and its point moved to the middle of that share."""
    count = _SUBCELLS[len(grid.shape)]
    nodes = (np.arange(count) + 0.5) / count
    x, weight, cell, size = grid.rule(cells, nodes, np.full(count, 1 / count))
    distance = geometry.distance(x)
    share, close = (distance < 0).astype(float), np.abs(distance) < size.max(axis=0) / count / 2
    normal = geometry.normal(x[:, close])
    width = np.maximum(np.linalg.norm(normal * size[:, close], axis=0), size[:, close].min(axis=0)) / count
    share[close] = np.clip(0.5 - distance[close] / width, 0, 1)
    x[:, close] -= normal * width * (1 - share[close]) / 2
    return x, weight, cell, share


def _beside_thin_walls(grid: Grid, geometry: Geometry, wall: WallPoints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Light points on both faces of any wall thinner than a cell, so that neither side can be overlooked."""
    size = grid.corner_and_size(grid.cell_of(wall.x))[1]
    x = wall.x - (1e-3 * size.min(axis=0) + np.maximum(geometry.distance(wall.x), 0)) * wall.normal
    is_thin = geometry.distance(x + np.linalg.norm(size, axis=0) * wall.normal) < 0
    is_thin |= geometry.chord(wall, float(np.linalg.norm(size, axis=0).max(initial=1e-300))) < np.linalg.norm(
        size, axis=0
    )
    low, high = (np.array([each[end] for each in grid.knots])[:, None] for end in (0, -1))
    is_thin &= ((x > low) & (x < high)).all(axis=0)
    return x[:, is_thin], 1e-4 * size[:, is_thin].prod(axis=0), grid.cell_of(x[:, is_thin])
