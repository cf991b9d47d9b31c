"""Cells twice as large, whose points are pooled from those of the finer ones. They need no new survey of the walls."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.rows import Rows
from ...model.surface import WallPoints
from ...splines.clusters import cluster
from ...splines.geometry import Geometry
from ...splines.grid import Grid
from ...splines.layout import Layout, lay_out
from ...splines.marks import marks_around
from ...splines.pieces import best_of
from ...splines.quadrature import FluidPoints
from ...splines.space import COEFFICIENTS
from ...splines.transfer import prolongation
from ..scheme.discretisation import Discretisation, Sample

_MOST_KEPT = 0.45  # of the cells that halving adds; if more would stay, the smallest are given up
_LEAST_SIZE = 0.7  # of a finer cell's side
_MOST_TORN = 0.002  # of the links between pieces


@dataclass(frozen=True)
class Coarsening:
    """`fluid` and `wall` are matrices that take means from the finer points to those of `on`.

    `wall_example` has one of the finer points for each. `up` takes the free functions' coefficients to the finer ones,
    and `down` is its transpose.
    """

    on: Discretisation
    fluid: Any
    wall: Any
    wall_example: np.ndarray
    up: Rows
    down: Rows


def coarser_grid(fine: Discretisation) -> Grid | None:
    """With the cells merged in pairs along each axis. There is none if it would be no smaller."""
    grid = fine.grid
    fewest = [3 if axis in grid.periodic else 1 for axis in range(grid.dimension)]
    coarse = replace(grid, edges=tuple(map(_merged, grid.edges, fewest)))
    while (marks := coarse.marks) and (coarse.added_cells > _MOST_KEPT * grid.added_cells or _is_finer(coarse, fine)):
        fewer = marks_around((marks.low + marks.high) / 2, (marks.high - marks.low) / 2, marks.halvings - 1)
        coarse = coarse.with_marks(fewer)
    return None if coarse.shape == grid.shape and coarse.most_halvings == grid.most_halvings else coarse


def _merged(edges: tuple[float, ...], fewest: int) -> tuple[float, ...]:
    """Of an odd number of cells, the shortest three that can be are merged."""
    if len(edges) - 1 < 2 * fewest:
        return edges
    if len(edges) % 2:
        return edges[::2]
    lengths = np.subtract(edges[3::2], edges[:-3:2])
    first = 2 * int(np.argmin(np.round(lengths / lengths.min(), 6)))
    return (*edges[: first + 1 : 2], *edges[first + 3 :: 2])


def _is_finer(grid: Grid, fine: Discretisation) -> bool:
    """Anywhere, as around its smallest cells. Such a cell would get too few of the points."""
    corner, size = fine.grid.corner_and_size(fine.layout.cells)
    return bool((grid.corner_and_size(grid.cell_of(corner + size / 2))[1] < _LEAST_SIZE * size).any())


def coarsening(fine: Discretisation, grid: Grid) -> Coarsening:
    points = fine.layout.points
    witnesses = _witnesses(fine, grid)
    layout = lay_out(grid, witnesses, fine.geometry)
    piece = layout.space.piece_at(points.x)
    if _torn_share(fine, layout, piece) > _MOST_TORN:  # among pores, few points tell little of who sees whom
        layout = lay_out(grid, witnesses, _WithoutWalls(fine.geometry.domain))
        piece = layout.space.piece_at(points.x)
    x, label = _pooled(fine.fluid.x[: grid.dimension], points.weight, piece, layout.space.sizes(piece))
    order = np.argsort(label, kind="stable")
    deepest = order[best_of(label[order], points.depth[order])]
    own = FluidPoints(*(rows[..., deepest] for rows in points))._replace(weight=np.bincount(label, points.weight))
    layout = layout._replace(points=own, piece=piece[deepest])
    wall, wall_label, example = _pooled_wall(fine, layout, piece)
    wall_piece = _hosts(fine, piece)[fine.wall_piece[example]]
    on = Discretisation(fine.geometry, grid, Sample(layout, x, wall, fine.is_thin[example], wall_piece))
    matrix = prolongation(on.space, fine.layout, is_free=True)
    means = _means(label, points.weight), _means(wall_label, fine.wall.area)
    matrix = matrix if layout.basis is None else matrix @ layout.basis
    return Coarsening(on, *means, example, Rows.of(matrix, np.float32), Rows.of(matrix.T, np.float32))


class _WithoutWalls(Geometry):
    def hit(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.full(start.shape[1], np.inf)


def _witnesses(fine: Discretisation, grid: Grid) -> FluidPoints:
    """The deepest point of each finer piece in each cell of `grid`, with all its weight."""
    points = fine.layout.points
    cell = grid.cell_of(points.x)
    order = np.lexsort([cell, fine.layout.piece])
    group = np.cumsum((np.diff(cell[order], prepend=-1) != 0) | (np.diff(fine.layout.piece, prepend=-1) != 0)) - 1
    deepest, weight = order[best_of(group, points.depth[order])], np.bincount(group, points.weight[order])
    cells, own = np.unique(cell[deepest], return_inverse=True)
    is_cut = np.bincount(own, weight) < 0.999 * grid.corner_and_size(cells)[1].prod(axis=0)
    is_cut |= np.bincount(own, fine.layout.is_cut[fine.layout.piece[deepest]]) > 0
    return FluidPoints(points.x[:, deepest], weight, points.depth[deepest], cell[deepest], is_cut[own])


def _hosts(fine: Discretisation, piece: np.ndarray) -> np.ndarray:
    """For each finer piece, the `piece` of its deepest point."""
    return np.asarray(piece[best_of(fine.layout.piece, fine.layout.points.depth)])


def _torn_share(fine: Discretisation, layout: Layout, piece: np.ndarray) -> float:
    """Of the finer links, whose ends have come to share no function."""
    ends = _hosts(fine, piece)[fine.layout.joined]
    ends = ends[:, (ends[0] != ends[1]) & (layout.halvings[ends[0]] == layout.halvings[ends[1]])]
    functions = layout.space.pieces[:, COEFFICIENTS:]
    is_joined = (functions[ends[0]] == functions[ends[1], functions.shape[1] // 2][:, None]).any(axis=1)
    return float((~is_joined).sum() / max(len(is_joined), 1))


def _pooled(x: np.ndarray, weight: np.ndarray, key: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few points for those of each `key`, in the order of the keys. Also the one that stands for each of `x`."""
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    found = cluster(x[:, order], weight[order], np.append(first, len(order)), size[:, order[first]])
    label = np.empty(len(order), int)
    label[order] = found.label
    return found.x, label


def _pooled_wall(fine: Discretisation, layout: Layout, piece: np.ndarray) -> tuple[WallPoints, np.ndarray, np.ndarray]:
    """By piece, patch and facing. Also the point that stands for each finer one, and an example of each."""
    wall, host = fine.wall, _hosts(fine, piece)[fine.wall_piece]
    if not len(wall.area):
        return wall, host, host
    axis, points = np.abs(wall.normal).argmax(axis=0), np.arange(len(wall.area))
    key = ((host * (wall.patch.max() + 1) + wall.patch) * len(wall.x) + axis) * 2 + (wall.normal[axis, points] > 0)
    size = layout.space.sizes(host)
    size[axis, points] = 0.0  # the wall is a graph over the other axes
    x, label = _pooled(wall.x, wall.area, key, size)
    vector = np.array([np.bincount(label, wall.area * row) for row in wall.normal])
    area, example = np.linalg.norm(vector, axis=0), np.empty(x.shape[1], int)
    example[label] = points
    return WallPoints(x, vector / area, area, wall.patch[example]), label, example


def _means(label: np.ndarray, weight: np.ndarray) -> Any:
    shares = (weight / np.bincount(label, weight)[label]).astype(np.float32)
    starts = np.arange(len(label) + 1, dtype=np.int32)
    return sparse.csc_array((shares, label.astype(np.int32), starts), (label.max(initial=-1) + 1, len(label)))
