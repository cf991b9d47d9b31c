"""The leaves that may hold fluid, found without visiting the empty parts of a grid's box."""

import numpy as np

from .geometry import Geometry
from .grid import Grid

_DEEP = 4.0  # cells from the wall, beyond any path's reach, where a block's distance serves for all its cells


def occupied_leaves(grid: Grid, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """In rising order. Those deep in the fluid have a least depth of their centre, and the others NaN."""
    cells, depth = _base_cells(grid, geometry)
    leaves, depths = [], []
    for halvings, split in enumerate(grid.split):
        order = np.argsort(cells)
        cells, depth = cells[order], depth[order]
        is_split = np.isin(cells, split)
        leaves.append(grid.offsets[halvings] + cells[~is_split])
        depths.append(depth[~is_split])
        size = grid.corner_and_size(grid.offsets[halvings] + cells[is_split])[1]
        depth = (depth[is_split] - np.linalg.norm(size, axis=0) / 4).repeat(2**grid.dimension)
        cells = grid.children(halvings, cells[is_split]).ravel()
    return np.concatenate(leaves), np.concatenate(depths)


def _base_cells(grid: Grid, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Blocks of cells, from `first` up to `end`, are halved until they are single or lie in the solid."""
    first, end = np.zeros((grid.dimension, 1), np.int32), np.array(grid.shape, np.int32)[:, None]
    depth = np.full(1, np.nan)
    deep = _DEEP * min(np.diff(knots).max() for knots in grid.knots)
    cells, depths = [], []
    while len(depth):
        is_single = (end - first == 1).all(axis=0)
        cells.append(np.ravel_multi_index(tuple(first[:, is_single]), grid.shape))
        depths.append(depth[is_single])
        first, end, depth = first[:, ~is_single], end[:, ~is_single], depth[~is_single]
        low, high = _places(grid, first), _places(grid, end)
        radius = np.linalg.norm(high - low, axis=0) / 2
        is_unknown = np.isnan(depth)
        depth[is_unknown] = -geometry.distance((low + high)[:, is_unknown] / 2)
        kept = np.flatnonzero(depth >= -radius)
        depth[is_unknown & (depth < radius + deep)] = np.nan
        first, end, parent = _halved(first[:, kept], end[:, kept], (high - low)[:, kept])
        shift = _places(grid, first) + _places(grid, end) - (low + high)[:, kept[parent]]
        depth = depth[kept[parent]] - np.linalg.norm(shift, axis=0) / 2
    return np.concatenate(cells), np.concatenate(depths)


def _places(grid: Grid, index: np.ndarray) -> np.ndarray:
    return np.array([knots[row] for knots, row in zip(grid.knots, index, strict=True)])


def _halved(first: np.ndarray, end: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along their longer sides, since a ball fits a cube best. Also gives the block that each part came from."""
    sides = sides * (end - first > 1)
    is_long = sides > sides.max(axis=0) / 2
    parent = np.arange(first.shape[1])
    for axis in range(len(first)):
        halved = np.flatnonzero(is_long[axis, parent])
        upper_first, upper_end = first[:, halved], end[:, halved]
        upper_first[axis] = end[axis, halved] = (upper_first[axis] + upper_end[axis]) // 2
        first, end = np.hstack([first, upper_first]), np.hstack([end, upper_end])
        parent = np.append(parent, parent[halved])
    return first, end, parent
