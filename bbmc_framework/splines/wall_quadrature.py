"""Points and areas of the wall, cell by cell."""

import itertools
from functools import partial

import numpy as np

from ..model.surface import WallPoints, crossings
from ..threads import distributed, spans
from .binning import binned
from .clipped_wall import clipped_wall
from .clusters import cluster
from .geometry import OFF_WALL, Geometry
from .grid import Grid
from .occupied import occupied_leaves
from .quadrature import LEAST_CELLS, PARTS

_WALL_SAMPLES = {1: 1, 2: 12, 3: 3}  # along each axis of the smallest cell
_LINES = {1: (1, 1), 2: (24, 24), 3: (4, 10)}  # the fewest and the most along each side of a leaf
_CHEAP_SAMPLES = 250_000  # a tenth of a second; with fewer, the error of a force stalls over the first levels
_STRETCHED = 4.0  # the longest usual side over the shortest of all; grading alone leaves less
_OFF_FACE = 0.00785  # of the finest cell: no round number, and above the rounding of a mesh


def wall_quadrature(grid: Grid, geometry: Geometry, is_rough: bool) -> WallPoints:
    """A few points for each patch and each facing in a cell: from a mesh's own triangles, or from a fine sample."""
    if (triangles := geometry.triangles) is not None and geometry.has_exact_patches:
        return _joined(distributed(partial(clipped_wall, grid, triangles), binned(grid, triangles).batches()))
    is_uneven = grid.marks is not None or _is_stretched(grid, geometry)
    wall = (_sampled_by_leaf if is_uneven and geometry.has_walls else _sampled_evenly)(grid, geometry, is_rough)
    return wall if grid.dimension == 1 or not len(wall.area) else _pooled(grid, geometry, wall)


def thin_wall_points(grid: Grid, geometry: Geometry, wall: WallPoints) -> np.ndarray:
    """Whether there is fluid again within a cell behind each wall point."""
    if not len(wall.area):
        return np.zeros(0, bool)
    size = grid.corner_and_size(grid.cell_of(wall.x))[1]
    across = np.sqrt(grid.dimension) * np.linalg.norm(size * wall.normal, axis=0)
    # The search for the far side begins just off the wall, so it misses the thinnest. Those the distance finds:
    # close behind a point that is exactly on the wall, where that is cheap.
    behind = 2 * OFF_WALL * geometry.domain.length if geometry.has_exact_patches else across
    is_thin = geometry.distance(wall.x + behind * wall.normal) < 0
    return np.asarray(is_thin | (geometry.chord(wall, float(across.max()), 0 * across) < across))


def _is_stretched(grid: Grid, geometry: Geometry) -> bool:
    """Whether an even sample that is fine enough for the smallest side would be wasted on the usual cell."""
    # A mesh's even sample holds exact areas, which are worth its cost as long as the smallest sides are alike.
    sides = grid.smallest if geometry.domain.distance_error else np.ptp(grid.box, axis=0) / grid.shape
    return grid.dimension == 3 and bool(sides.max() > _STRETCHED * grid.smallest.min())


def _sampled_evenly(grid: Grid, geometry: Geometry, is_rough: bool) -> WallPoints:
    spacing = grid.smallest / _WALL_SAMPLES[grid.dimension]
    wall = geometry.wall(spacing, grid.box)
    # A mesh's points hold exact areas. Others place an edge only to within their spacing, and are cheap.
    if grid.dimension < 3 or is_rough or geometry.domain.distance_error or not len(wall.area):
        return wall
    finer = min(int(np.sqrt(_CHEAP_SAMPLES / len(wall.area))), 3)
    return geometry.wall(spacing / finer, grid.box) if finer > 1 else wall


def _sampled_by_leaf(grid: Grid, geometry: Geometry, is_rough: bool) -> WallPoints:
    fewest, most = _LINES[grid.dimension]
    leaves, depth = occupied_leaves(grid, geometry)
    leaves = leaves[np.isnan(depth)]
    corner, size = grid.corner_and_size(leaves)
    near = leaves[np.abs(geometry.distance(corner + size / 2)) <= 0.51 * np.linalg.norm(size, axis=0)]
    count = fewest if is_rough else int(np.clip(np.sqrt(2 * _CHEAP_SAMPLES / max(len(near), 1)), fewest, most))
    batches = [(near[slice(*span)], axis) for span in spans(len(near), LEAST_CELLS) for axis in range(grid.dimension)]
    return _joined(distributed(partial(_crossings, grid, geometry, count), batches))


def _joined(parts: list[WallPoints]) -> WallPoints:
    return WallPoints(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _crossings(grid: Grid, geometry: Geometry, count: int, batch: tuple[np.ndarray, int]) -> WallPoints:
    """Where lines along an axis first and last meet the wall in some cells. `sample_wall` explains the areas."""
    (cells, axis), margin = batch, _OFF_FACE * grid.finest
    nodes = [[0.0] if each == axis else (np.arange(count) + 0.5) / count for each in range(grid.dimension)]
    local = np.array(list(itertools.product(*nodes))).T
    corner, size = (each.repeat(local.shape[1], axis=1) for each in grid.corner_and_size(cells))
    start = corner + size * np.tile(local, len(cells))
    end = start.copy()
    start[axis], end[axis] = corner[axis] - 2 * margin, corner[axis] + size[axis] + 2 * margin
    forward = geometry.hit(start, end)
    lines = np.flatnonzero(forward <= 1)
    start, end = start[:, lines], end[:, lines]
    first, last = start + forward[lines] * (end - start), end + geometry.hit(end, start).clip(0, 1) * (start - end)
    x, normal, line = crossings(first, last, axis, grid.finest, geometry.distance, geometry.normal)
    lines = lines[line]
    # A wall on the face between two cells belongs to the one that holds its fluid.
    along = (x[axis] - margin * np.sign(normal[axis]) - corner[axis, lines]) / size[axis, lines]
    area = (size.prod(axis=0) / size[axis])[lines] / local.shape[1] * np.abs(normal[axis])
    is_kept = (along >= 0) & (along < 1) & (area > 0)
    return WallPoints(x[:, is_kept], normal[:, is_kept], area[is_kept], geometry.patch(x[:, is_kept]))


def _pooled(grid: Grid, geometry: Geometry, wall: WallPoints) -> WallPoints:
    dimension, parts, points = grid.dimension, PARTS[grid.dimension], np.arange(len(wall.area))
    inside, axis = (
        wall.x - (1e-3 if grid.marks else 1e-6) * grid.finest * wall.normal,
        np.abs(wall.normal).argmax(axis=0),
    )
    key = cell = grid.cell_of(inside)
    if parts > 1:
        corner, size = grid.corner_and_size(cell)
        for row in ((inside - corner) / size * parts).clip(0, parts - 1).astype(int):
            key = key * parts + row
    key = ((key * len(geometry.domain.patches) + wall.patch) * dimension + axis) * 2 + (wall.normal[axis, points] > 0)
    order = np.argsort(key, kind="stable")
    wall, first = wall.select(order), np.flatnonzero(np.diff(key[order], prepend=-1))
    size = grid.corner_and_size(cell[order[first]])[1] / parts
    size[axis[order[first]], np.arange(len(first))] = 0.0  # the wall is a graph over the other axes
    found = cluster(wall.x, wall.area, np.append(first, len(order)), size)
    vector = np.array([np.bincount(found.label, wall.area * row) for row in wall.normal])
    area, patch = np.linalg.norm(vector, axis=0), wall.patch[first[found.group]]
    normal = vector / area
    # The centroid of a curved piece lies off the wall, and its fellow that was moved out may lie off the patch.
    x = found.x - geometry.distance(found.x) * normal
    slack = 2e-3 * grid.smallest.min() / 2 ** grid.halvings_of(cell[order[first]])[found.group]
    is_astray = (np.abs(geometry.distance(x)) > slack) | (geometry.patch(x) != patch)
    centroid = found.centroid[:, is_astray]
    x[:, is_astray] = centroid - geometry.distance(centroid) * normal[:, is_astray]
    lost = np.flatnonzero(is_astray)[geometry.patch(x[:, is_astray]) != patch[is_astray]]
    samples = np.empty(len(area), int)
    samples[found.label] = points
    x[:, lost] = wall.x[:, samples[lost]]
    return WallPoints(x, normal, area, patch)
