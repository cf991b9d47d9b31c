"""The spline space of a cover. Pieces of fluid share coefficients only if they see each other."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..splines.space import COEFFICIENTS, INVERSE, LOWER, UPPER, Space, axis_tables
from .cover import Cover, Grid
from .geometry import Geometry


class Layout(NamedTuple):
    """`kinks` maps coefficients to jumps of curvature between neighbours, each with its cell's volume and size.

    `unresolved` lists points that share a piece with fluid on the far side of a thin wall.
    """

    space: Space
    places: np.ndarray
    kinks: Any
    kink_volume: np.ndarray
    kink_size: np.ndarray
    kink_is_cut: np.ndarray
    unresolved: np.ndarray


def lay_out(grid: Grid, cover: Cover, geometry: Geometry, periodic: tuple[int, ...]) -> Layout:
    dimension, depth = len(grid.shape), -geometry.distance(cover.x)
    divided, planes = _dividing_planes(cover, depth, geometry)
    plane_of = np.full(int(np.prod(grid.shape)), -1, np.int32)
    plane_of[divided] = np.arange(len(divided))
    side, has_plane = np.zeros(len(depth), int), plane_of[cover.cell] >= 0
    plane = planes[plane_of[cover.cell[has_plane]]]
    side[has_plane] = (plane[:, :dimension] * cover.x[:, has_plane].T).sum(axis=1) > plane[:, 3]
    keys, piece = np.unique(2 * cover.cell + side, return_inverse=True)
    cells = keys // 2
    first = np.full(len(plane_of), -1, np.int32)
    first[cells[::-1]] = np.arange(len(cells))[::-1]
    is_cut = np.bincount(piece, cover.is_cut) > 0

    links = [_neighbours(grid, axis, axis in periodic, cells, first) for axis in range(dimension)]
    links = [pair[:, _connected(pair, axis, cover, piece, depth, geometry, cells)] for axis, pair in enumerate(links)]
    numbers = _number_coefficients(len(cells), links)
    index = np.array(np.unravel_index(cells, grid.shape))
    table = np.column_stack([*index, *[0 * cells] * (3 - dimension), plane_of[cells], numbers]).astype(np.int32)
    lookup = first.reshape(grid.shape + (1,) * (3 - dimension))
    if (lookup < 0).any():
        lookup = lookup[tuple(ndimage.distance_transform_edt(lookup < 0, return_distances=False, return_indices=True))]
    space = Space(*axis_tables(grid.knots, periodic), np.ascontiguousarray(lookup), table, planes)

    places = np.zeros((dimension, space.size))
    places[:, numbers] = index[:, :, None] + _local_index(dimension)[:, None]
    kinks = sparse.vstack([_kinks(space, axis, pair) for axis, pair in enumerate(links)]).tocsr()
    size, repeats = grid.corner_and_size(cells)[1], 3 ** (dimension - 1)
    facts = [
        (size[:, a].prod(axis=0) / repeats, size[axis, a], is_cut[a] | is_cut[b]) for axis, (a, b) in enumerate(links)
    ]
    volume, width, cut = (np.concatenate(each).repeat(repeats) for each in zip(*facts, strict=True))
    return Layout(space, places, kinks, volume, width, cut, _unresolved(cover, piece, depth, geometry))


def _local_index(dimension: int) -> np.ndarray:
    """For each coefficient of a piece, its offset along each axis; x runs fastest."""
    return np.array(np.unravel_index(np.arange(3**dimension), (3,) * dimension))[::-1]


def _best_of(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The index of the highest score in each group, in the order of the groups."""
    order = np.lexsort((-score, group))
    return order[np.flatnonzero(np.diff(group[order], prepend=-1))]


def _hidden(cover: Cover, group: np.ndarray, depth: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, ...]:
    """The points of cut cells that a solid hides from the deepest of their group.

    Returns their indices, that deepest point, and where the line from it enters and leaves the solid.
    """
    cut = np.flatnonzero(cover.is_cut)
    group = np.unique(group[cut], return_inverse=True)[1]
    anchor, x = cover.x[:, cut[_best_of(group, depth[cut])][group]], cover.x[:, cut]
    there = geometry.hit(anchor, x)
    hidden = (there <= 1) & (anchor != x).any(axis=0)
    anchor, x, there = anchor[:, hidden], x[:, hidden], there[hidden]
    return cut[hidden], anchor, anchor + there * (x - anchor), x + geometry.hit(x, anchor).clip(0, 1) * (anchor - x)


def _dividing_planes(cover: Cover, depth: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which a solid hides some points from the deepest one, and the middle plane of that solid."""
    if not cover.is_cut.any():
        return cover.cell[:0], np.zeros((0, 4))
    hidden, anchor, near, far = _hidden(cover, cover.cell, depth, geometry)
    x, cells = cover.x[:, hidden], cover.cell[hidden]
    near_normal, far_normal = geometry.normal(near), geometry.normal(far)
    normal, middle = near_normal - far_normal, (near + far) / 2
    opposition = -(near_normal * far_normal).sum(axis=0)
    separates = (((x - middle) * normal).sum(axis=0) > 0) & (((anchor - middle) * normal).sum(axis=0) < 0)
    usable = np.flatnonzero((opposition > 0.5) & separates)
    best = usable[_best_of(cells[usable], opposition[usable])]
    planes = np.zeros((len(best), 4))
    planes[:, : len(x)], planes[:, 3] = normal[:, best].T, (normal * middle).sum(axis=0)[best]
    return cells[best], planes


def _unresolved(cover: Cover, piece: np.ndarray, depth: np.ndarray, geometry: Geometry) -> np.ndarray:
    if not cover.is_cut.any():
        return cover.x[:, :0]
    hidden, _, near, far = _hidden(cover, piece, depth, geometry)
    return np.asarray(cover.x[:, hidden[(geometry.normal(near) * geometry.normal(far)).sum(axis=0) < -0.9]])


def _neighbours(grid: Grid, axis: int, wraps: bool, cells: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Pairs of pieces whose cells follow each other along an axis, with shape (2, n)."""
    index = np.array(np.unravel_index(cells, grid.shape))
    index[axis] += 1
    following = first[np.ravel_multi_index(tuple(index), grid.shape, mode="wrap")]
    own = np.flatnonzero((following >= 0) & (wraps | (index[axis] < grid.shape[axis])))
    has_second = np.append(cells[1:] == cells[:-1], False)[following[own]]
    return np.hstack([[own, following[own]], [own[has_second], following[own][has_second] + 1]])


def _connected(
    pairs: np.ndarray, axis: int, cover: Cover, piece: np.ndarray, depth: np.ndarray, geometry: Geometry, cells: Any
) -> np.ndarray:
    """Whether any of a few segments between two pieces stays in the fluid."""
    (a, b), x = pairs, cover.x
    if not geometry.has_walls:
        return np.ones(len(a), bool)
    deepest, foremost, hindmost = (
        _best_of(piece, score) for score in (depth, x[axis] + depth / 2, depth / 2 - x[axis])
    )
    wraps, clear = cells[b] <= cells[a], np.zeros(len(a), bool)
    for start, end in ((deepest, deepest), (foremost, hindmost), (foremost, deepest), (deepest, hindmost)):
        source, target = x[:, start[a[~clear]]], x[:, end[b[~clear]]]
        target[axis] = np.where(wraps[~clear], source[axis], target[axis])
        clear[~clear] = (geometry.hit(source, target) > 1) | (source == target).all(axis=0)
    return clear


def _number_coefficients(count: int, links: list[np.ndarray]) -> np.ndarray:
    """Each piece starts with its own coefficients. Connected neighbours merge those that overlap."""
    local = _local_index(len(links))
    own = np.arange(count * local.shape[1]).reshape(count, -1)
    left = np.concatenate([own[a][:, local[axis] > 0].ravel() for axis, (a, _) in enumerate(links)])
    right = np.concatenate([own[b][:, local[axis] < 2].ravel() for axis, (_, b) in enumerate(links)])
    graph = sparse.coo_array((np.ones(len(left), bool), (left, right)), shape=(own.size, own.size))
    return np.asarray(connected_components(graph, directed=False)[1]).reshape(own.shape)


def _kinks(space: Space, axis: int, pairs: np.ndarray) -> Any:
    local = _local_index(space.dimension)[axis]
    sizes = [1 / space.cells[axis, space.pieces[each, axis], INVERSE] for each in pairs]
    columns, values = [], []
    for pieces, scale in zip(pairs, (2 * sizes[1] / sizes[0], -2 * sizes[0] / sizes[1]), strict=True):
        lower, upper = space.cells[axis, space.pieces[pieces, axis]][:, [LOWER, UPPER]].T
        for offset, weight in enumerate((lower, -lower - upper, upper)):
            columns.append(space.pieces[pieces, COEFFICIENTS:][:, local == offset].ravel())
            values.append((scale * weight).repeat(len(local) // 3))
    rows = np.tile(np.arange(len(columns[0])), 6)
    return sparse.coo_array(
        (np.concatenate(values), (rows, np.concatenate(columns))), shape=(len(columns[0]), space.size)
    )
