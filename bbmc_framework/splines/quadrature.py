"""Cut-cell quadrature: points and weights of the fluid and of its wall, cell by cell."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.surface import Query, WallPoints
from ..threads import parallel, spans
from .clusters import cluster
from .geometry import Geometry
from .grid import Grid

GAUSS_POINTS = {1: 8, 2: 3, 3: 2}  # along each axis of a whole cell
_PARTS = {1: 4, 2: 2, 3: 1}  # along each axis of a cut cell; each part gets up to two points an axis
_SUBCELLS = 4  # along each axis of a part, to find the fluid in it
_WALL_SAMPLES = {1: 1, 2: 12, 3: 3}  # along each axis of the smallest cell
_CHEAP_SAMPLES = 250_000  # a tenth of a second; with fewer, the error of a force stalls over the first levels
_LEAST_SHARE = 0.03  # of a subcell
_FEW_CELLS = 5000  # whose exact distances cost less than a mesh's distance grid
_LEAST_CELLS = 800  # for a thread


class FluidPoints(NamedTuple):
    """Points of shape (dimension, n), with their least possible distance from the wall, and their cell."""

    x: np.ndarray
    weight: np.ndarray
    depth: np.ndarray
    cell: np.ndarray
    is_cut: np.ndarray


def wall_quadrature(grid: Grid, geometry: Geometry, is_rough: bool) -> WallPoints:
    """A fine sample of the wall, reduced to a few points for each patch and each facing in a cell."""
    wall, dimension = geometry.wall(grid.smallest / _WALL_SAMPLES[grid.dimension], grid.box), grid.dimension
    if dimension == 1 or not len(wall.area):
        return wall
    # A mesh's points hold exact areas. Others place an edge only to within their spacing, and are cheap.
    finer = min(int((_CHEAP_SAMPLES / len(wall.area)) ** (1 / (dimension - 1))), 3)
    if finer > 1 and dimension == 3 and not (is_rough or geometry.domain.distance_error):
        wall = geometry.wall(grid.smallest / (finer * _WALL_SAMPLES[dimension]), grid.box)
    parts = grid.coarsened(1 / _PARTS[dimension])
    cell, points = parts.cell_of(wall.x - 1e-6 * grid.smallest.min() * wall.normal), np.arange(len(wall.area))
    axis = np.abs(wall.normal).argmax(axis=0)
    key = ((cell * len(geometry.domain.patches) + wall.patch) * dimension + axis) * 2 + (wall.normal[axis, points] > 0)
    order = np.argsort(key, kind="stable")
    wall, first = wall.select(order), np.flatnonzero(np.diff(key[order], prepend=-1))
    size = parts.corner_and_size(cell[order[first]])[1]
    size[axis[order[first]], np.arange(len(first))] = 0.0  # the wall is a graph over the other axes
    found = cluster(wall.x, wall.area, np.append(first, len(order)), size)
    vector = np.array([np.bincount(found.label, wall.area * row) for row in wall.normal])
    area, patch = np.linalg.norm(vector, axis=0), wall.patch[first[found.group]]
    normal = vector / area
    # The centroid of a curved piece lies off the wall, and its fellow that was moved out may lie off the patch.
    x = found.x - geometry.distance(found.x) * normal
    is_astray = (np.abs(geometry.distance(x)) > 2e-3 * grid.smallest.min()) | (geometry.patch(x) != patch)
    centroid = found.centroid[:, is_astray]
    x[:, is_astray] = centroid - geometry.distance(centroid) * normal[:, is_astray]
    lost = np.flatnonzero(is_astray)[geometry.patch(x[:, is_astray]) != patch[is_astray]]
    samples = np.empty(len(area), int)
    samples[found.label] = points
    x[:, lost] = wall.x[:, samples[lost]]
    return WallPoints(x, normal, area, patch)


def thin_wall_points(grid: Grid, geometry: Geometry, wall: WallPoints) -> np.ndarray:
    """Whether there is fluid again within a cell behind each wall point."""
    if not len(wall.area):
        return np.zeros(0, bool)
    size = grid.corner_and_size(grid.cell_of(wall.x))[1]
    across = np.sqrt(grid.dimension) * np.linalg.norm(size * wall.normal, axis=0)
    # The search for the far side begins just off the wall, so it misses the thinnest. Those the distance finds.
    is_thin = geometry.distance(wall.x + across * wall.normal) < 0
    return np.asarray(is_thin | (geometry.chord(wall, float(across.max()), 0 * across) < across))


def fluid_quadrature(grid: Grid, geometry: Geometry) -> FluidPoints:
    """Gauss points in whole cells, and up to two along each axis in each part of a cut one."""
    cells = spans(int(np.prod(grid.shape)), _LEAST_CELLS, most=4096)
    return _joined(parallel(partial(_points_of_cells, grid, geometry), cells))


def with_thin_walls(grid: Grid, geometry: Geometry, points: FluidPoints, thin: WallPoints) -> FluidPoints:
    """A thin wall may pass between the subcells, and leave a cell that looks whole."""
    if len(thin.area):
        beside = _beside(grid, geometry, thin)
        points = _joined([points._replace(is_cut=points.is_cut | np.isin(points.cell, beside.cell)), beside])
    if not len(points.weight):
        raise InputError("no cell of the layers holds any fluid; set a smaller solver.cell_size")
    return points


def _joined(parts: list[FluidPoints]) -> FluidPoints:
    return FluidPoints(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _points_of_cells(grid: Grid, geometry: Geometry, span: tuple[int, int]) -> FluidPoints:
    is_small = np.prod(grid.shape) < _FEW_CELLS
    measure, error = (geometry.distance, 0.0) if is_small else (geometry.rough_distance, geometry.domain.distance_error)
    cells = np.arange(*span)
    corner, size = grid.corner_and_size(cells)
    distance, radius = measure(corner + size / 2), np.linalg.norm(size, axis=0) / 2
    is_clear, near = distance < -radius - error, cells[np.abs(distance) <= radius + error]
    x, weight, share = _subcells(
        grid, measure, geometry.normal if is_small and geometry.domain.distance_error else None, near
    )
    is_whole = share.min(axis=1) > 0.999
    cut_x, cut_weight, cut = _reduced(
        grid, geometry, near, x, weight * share, (share > _LEAST_SHARE) & ~is_whole[:, None]
    )
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS[grid.dimension])
    whole = np.concatenate([cells[is_clear], near[is_whole]])
    gauss, volumes = grid.product_rule(whole, (nodes + 1) / 2, weights / 2)
    x, cell = np.hstack([gauss.reshape(grid.dimension, -1), cut_x]), np.append(whole.repeat(volumes.shape[1]), cut)
    least_depth = (-distance - radius * nodes[-1] - error)[is_clear].repeat(volumes.shape[1])
    depth = np.append(least_depth, -geometry.distance(x[:, len(least_depth) :]))
    points = x, np.append(volumes, cut_weight), depth, cell, np.arange(len(cell)) >= volumes.size
    return FluidPoints(*(each[..., depth > 0] for each in points))


def _subcells(grid: Grid, measure: Query, normal_at: Query | None, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The middle of the fluid in each subcell, the subcell's volume, and the fluid's share of that.

    Without `normal_at`, the normal is the slope of the distance that `measure` gives.
    """
    count, dimension = _PARTS[grid.dimension] * _SUBCELLS, grid.dimension
    x, weight = grid.product_rule(cells, (np.arange(count) + 0.5) / count, np.full(count, 1 / count))
    size = grid.corner_and_size(cells)[1] / count
    # Blocks of two subcells a side come first, and most are far enough from the wall to answer for theirs.
    blocks = grid.product_rule(cells, (np.arange(0, count, 2) + 1) / count, np.ones(count // 2))[0]
    block = np.ravel_multi_index(
        tuple(np.indices((count,) * dimension).reshape(dimension, -1) // 2), (count // 2,) * dimension
    )
    distance = measure(blocks.reshape(dimension, -1)).reshape(blocks.shape[1:])[:, block]
    is_near = np.abs(distance) < (np.linalg.norm(size, axis=0) + size.max(axis=0))[:, None] / 2
    distance[is_near] = measure(x[:, is_near])
    share, close = (distance < 0).astype(float), np.abs(distance) < 0.499 * size.max(axis=0)[:, None]
    at, size, distance = x[:, close], size[:, np.nonzero(close)[0]], distance[close]
    shifts = 1e-2 * grid.smallest.min() / count * np.eye(dimension)[:, :, None]
    slope = normal_at(at) if normal_at else np.array([measure(at + each) - distance for each in shifts])
    # Between two walls the slope is short, and says nothing of either.
    normal = slope / np.maximum(np.linalg.norm(slope, axis=0), 1e-3 * min(shifts.max(), 1.0))
    width = np.maximum(np.linalg.norm(normal * size, axis=0), size.min(axis=0))
    share[close] = np.clip(0.5 - distance / width, 0, 1)
    x[:, close] = at - normal * size**2 / width * (1 - share[close]) / 2
    return x, weight, share


def _reduced(
    grid: Grid, geometry: Geometry, cells: np.ndarray, x: np.ndarray, weight: np.ndarray, is_kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights and cells in place of the kept subcells."""
    dimension, parts = grid.dimension, _PARTS[grid.dimension]
    index = np.indices((parts * _SUBCELLS,) * dimension).reshape(dimension, -1) // _SUBCELLS
    order = np.argsort(np.ravel_multi_index(tuple(index), (parts,) * dimension), kind="stable")
    is_kept = is_kept[:, order]
    x, weight = x[:, :, order][:, is_kept], weight[:, order][is_kept]
    starts = np.append(0, np.cumsum(is_kept.reshape(-1, _SUBCELLS**dimension).sum(axis=1)))
    owner = cells.repeat(parts**dimension)
    found = cluster(x, weight, starts, grid.corner_and_size(owner)[1] / parts, 1 / _SUBCELLS)
    # Around a convex solid, a cluster's point may lie in the solid, and so may its centroid.
    heaviest = np.empty(len(found.weight), int)
    by_weight = np.argsort(weight, kind="stable")
    heaviest[found.label[by_weight]] = by_weight
    outside = np.arange(len(heaviest))
    for fallback in (found.centroid, x[:, heaviest]):
        outside = outside[geometry.distance(found.x[:, outside]) >= 0]
        found.x[:, outside] = fallback[:, outside]
    return found.x, found.weight, owner[found.group]


def _beside(grid: Grid, geometry: Geometry, thin: WallPoints) -> FluidPoints:
    """Light points on both faces of a thin wall, so that neither side can be overlooked."""
    size = grid.corner_and_size(grid.cell_of(thin.x))[1]
    x = thin.x - (1e-3 * size.min(axis=0) + np.maximum(geometry.distance(thin.x), 0)) * thin.normal
    depth, (low, high) = -geometry.distance(x), grid.box[:, :, None]
    points = x, 1e-4 * size.prod(axis=0), depth, grid.cell_of(x), np.ones(len(depth), bool)
    return FluidPoints(*(each[..., ((x > low) & (x < high)).all(axis=0) & (depth > 0)] for each in points))
