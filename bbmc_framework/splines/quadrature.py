"""Cut-cell quadrature: points and weights of the fluid, cell by cell."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.facets import Facets
from ..model.surface import Query, WallPoints
from ..threads import distributed, spans
from .binning import Bins, binned
from .clipped_fluid import WHOLE_SHARE, clipped_fluid
from .clusters import cluster
from .geometry import Geometry
from .grid import Grid
from .occupied import occupied_leaves

GAUSS_POINTS = {1: 8, 2: 3, 3: 2}  # along each axis of a whole cell
PARTS = {1: 4, 2: 2, 3: 1}  # along each axis of a cut cell; each part gets up to two points an axis
_SUBCELLS = 4  # along each axis of a part, to find the fluid in it
_LEAST_SHARE = 0.03  # of a subcell
_ROUGHEST = 3.0  # cells, of the error of a rough distance; beyond it exact ones are fewer
_FEW_CELLS = 5000  # whose exact distances cost less than a mesh's distance grid
_EXACT_DEPTH = 1.5  # of a cell's smallest side: the reach of its paths, within which a point's depth is exact
LEAST_CELLS = 800  # for a thread


class FluidPoints(NamedTuple):
    """Points of shape (dimension, n), with their least possible distance from the wall, and their cell."""

    x: np.ndarray
    weight: np.ndarray
    depth: np.ndarray
    cell: np.ndarray
    is_cut: np.ndarray


class _Batch(NamedTuple):
    """Some `whole` cells, with the least `depth` of their centres, and the points of the cut cells among them."""

    whole: np.ndarray
    depth: np.ndarray
    x: np.ndarray
    weight: np.ndarray
    cell: np.ndarray


def fluid_quadrature(grid: Grid, geometry: Geometry) -> FluidPoints:
    """Gauss points in whole cells, and up to two along each axis in each part of a cut one, in the order of cells."""
    leaves, depth = occupied_leaves(grid, geometry)
    if (triangles := geometry.triangles) is None:
        cut_cells = partial(_sampled, grid, geometry, len(leaves))
    else:
        cut_cells = partial(_clipped, grid, geometry, triangles, binned(grid, triangles))

    def points_of(span: tuple[int, int]) -> FluidPoints:
        return _with_whole_cells(grid, geometry, cut_cells(leaves[slice(*span)], depth[slice(*span)]))

    return _joined(distributed(points_of, spans(len(leaves), LEAST_CELLS, most=1024)))


def with_thin_walls(grid: Grid, geometry: Geometry, points: FluidPoints, thin: WallPoints) -> FluidPoints:
    """A thin wall may pass between the subcells, and leave a cell that looks whole."""
    if len(thin.area):
        beside = _beside(grid, geometry, thin)
        points = points._replace(is_cut=points.is_cut | np.isin(points.cell, beside.cell))
        order = np.argsort(beside.cell, kind="stable")
        places = np.searchsorted(points.cell, beside.cell[order], "right")
        pairs = zip(points, beside, strict=True)
        points = FluidPoints(*(np.insert(old, places, new[..., order], axis=-1) for old, new in pairs))
    if not len(points.weight):
        raise InputError("no cell of the layers holds any fluid; set a smaller solver.cell_size")
    return points


def _joined(parts: list[FluidPoints]) -> FluidPoints:
    return FluidPoints(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _centre_depths(grid: Grid, geometry: Geometry, cells: np.ndarray, known: np.ndarray) -> np.ndarray:
    depth, is_unknown = known.copy(), np.isnan(known)
    corner, size = grid.corner_and_size(cells[is_unknown])
    depth[is_unknown] = -geometry.distance(corner + size / 2)
    return depth


def _clipped(
    grid: Grid, geometry: Geometry, triangles: Facets, bins: Bins, cells: np.ndarray, depth: np.ndarray
) -> _Batch:
    bins = bins.among(cells)
    cut = clipped_fluid(grid, triangles, bins)
    share = np.full(len(cells), np.nan)
    share[np.searchsorted(cells, bins.cells)] = cut.share
    depth = _centre_depths(grid, geometry, cells, np.where(np.isnan(share), depth, 0.0))
    is_whole = (depth > 0) | (share >= WHOLE_SHARE)
    return _Batch(cells[is_whole], depth[is_whole], cut.x, cut.weight, cut.cell)


def _sampled(grid: Grid, geometry: Geometry, total: int, cells: np.ndarray, depth: np.ndarray) -> _Batch:
    """`total` counts the cells of all batches."""
    size, error = grid.corner_and_size(cells)[1], geometry.domain.distance_error
    radius = np.linalg.norm(size, axis=0) / 2
    depth = _centre_depths(grid, geometry, cells, depth)
    is_whole, is_near = depth > radius, np.abs(depth) <= radius
    # Rough distances are accurate beside a wall only where it is smooth on their own scale.
    is_exact = total < _FEW_CELLS or error > _ROUGHEST * size.min(initial=np.inf)
    measure = geometry.distance if is_exact else geometry.rough_distance
    x, weight, share = _subcells(grid, measure, geometry.normal if is_exact and error else None, cells[is_near])
    is_whole[is_near] = share.min(axis=1) > 0.999
    is_kept = (share > _LEAST_SHARE) & ~is_whole[is_near, None]
    cut = _reduced(grid, geometry, cells[is_near], x, weight * share, is_kept)
    return _Batch(cells[is_whole], depth[is_whole], *cut)


def _with_whole_cells(grid: Grid, geometry: Geometry, batch: _Batch) -> FluidPoints:
    """All points of a batch with their depths, in the order of their cells."""
    nodes, weights = _gauss_rule(GAUSS_POINTS[grid.dimension])
    gauss, volumes = grid.product_rule(batch.whole, nodes, weights)
    corner, size = grid.corner_and_size(batch.whole)
    least = batch.depth[:, None] - np.linalg.norm(gauss - (corner + size / 2)[:, :, None], axis=0)
    least[least < _EXACT_DEPTH * size.min(axis=0)[:, None]] = np.nan
    x = np.hstack([gauss.reshape(grid.dimension, -1), batch.x])
    cell = np.append(batch.whole.repeat(volumes.shape[1]), batch.cell)
    depth = np.append(least, np.full(len(batch.cell), np.nan))
    is_near = np.isnan(depth)
    is_sampled = geometry.triangles is None  # then a point may have missed the fluid
    depth[is_near] = -geometry.distance(x[:, is_near]) if is_sampled else geometry.depth(x[:, is_near])
    points = x, np.append(volumes, batch.weight), depth, cell, np.arange(len(cell)) >= volumes.size
    order = np.argsort(cell, kind="stable")
    return FluidPoints(*(each.take(order[depth[order] > 0], axis=-1) for each in points))


@cache
def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _subcells(grid: Grid, measure: Query, normal_at: Query | None, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The middle of the fluid in each subcell, the subcell's volume, and the fluid's share of that.

    Without `normal_at`, the normal is the slope of the distance that `measure` gives.
    """
    count, dimension = PARTS[grid.dimension] * _SUBCELLS, grid.dimension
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
    shifts = 1e-2 * size.min(initial=grid.smallest.min() / count) * np.eye(dimension)[:, :, None]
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
    dimension, parts = grid.dimension, PARTS[grid.dimension]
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
