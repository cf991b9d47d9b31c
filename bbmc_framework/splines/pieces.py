"""The spline space of a quadrature rule. Pieces of fluid share coefficients only if they see each other."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..fields.jit import entry, inner
from ..threads import together
from .geometry import Geometry
from .grid import Grid
from .quadrature import FluidPoints
from .space import Space, axis_tables, local_index

_OPPOSED = -0.1  # the cosine between the normals on the two sides of a wall that divides the fluid
_LEAST_REGION = 0.02  # of a cell; a smaller one has too few points to hold a field


class Layout(NamedTuple):
    """`points` are in the order of their `piece`. `links` has, for each axis, the pairs of pieces that are joined.

    `region` is the connected part of the fluid that each piece belongs to.
    `places` is each function's index along each axis; functions are numbered in that order.
    `unresolved` lists points that share a piece with fluid on the far side of a thin wall.
    """

    space: Space
    points: FluidPoints
    piece: np.ndarray
    is_cut: np.ndarray
    region: np.ndarray
    links: list[np.ndarray]
    places: np.ndarray
    unresolved: np.ndarray


def lay_out(grid: Grid, points: FluidPoints, geometry: Geometry) -> Layout:
    dimension, points = grid.dimension, _sorted(points, points.cell)
    divided, planes = _dividing_planes(points, geometry)
    plane_of = np.full(int(np.prod(grid.shape)), -1, np.int32)
    plane_of[divided] = np.arange(len(divided))
    keys, has_plane = 2 * points.cell, plane_of[points.cell] >= 0
    if len(divided):
        plane = planes[plane_of[points.cell[has_plane]]]
        keys[has_plane] += (plane[:, :dimension] * points.x[:, has_plane].T).sum(axis=1) > plane[:, 3]
        points, keys = _sorted(points, keys), np.sort(keys)
    is_first = np.diff(keys, prepend=-1) > 0
    piece, cells = np.cumsum(is_first) - 1, points.cell[is_first]
    first = np.full(len(plane_of), -1, np.int32)
    first[cells[::-1]] = np.arange(len(cells))[::-1]
    is_cut = np.bincount(piece, points.is_cut) > 0

    def linked(axis: int) -> np.ndarray:
        pairs = _neighbours(grid, axis, axis in grid.periodic, cells, first)
        return pairs[:, _connected(pairs, axis, points, piece, is_cut, geometry)]

    *links, unresolved = together(
        *(partial(linked, axis) for axis in range(dimension)), partial(_unresolved, points, piece, geometry)
    )
    joined = np.hstack(links)
    region = connected_components(coo_array((np.ones(joined.shape[1], bool), joined), (len(cells),) * 2), False)[1]
    filled = np.bincount(region, np.bincount(piece, points.weight) / grid.corner_and_size(cells)[1].prod(axis=0))
    if filled.min() < _LEAST_REGION < filled.max():
        return lay_out(
            grid, FluidPoints(*(each[..., filled[region[piece]] >= _LEAST_REGION] for each in points)), geometry
        )
    index = np.array(np.unravel_index(cells, grid.shape))
    numbers, places = _number_functions(grid, index, links)
    table = np.column_stack([*index, *[0 * cells] * (3 - dimension), plane_of[cells], numbers]).astype(np.int32)
    lookup = _with_nearest(first.reshape(grid.shape + (1,) * (3 - dimension)))
    space = Space(*axis_tables(grid.knots, grid.periodic), lookup, table, planes)
    return Layout(space, points, piece, is_cut, region, links, places, unresolved)


def _sorted(points: FluidPoints, keys: np.ndarray) -> FluidPoints:
    order = np.argsort(keys, kind="stable")
    return FluidPoints(*(np.take(each, order, axis=-1) for each in points))


def _with_nearest(lookup: np.ndarray) -> np.ndarray:
    if (lookup >= 0).all():
        return lookup
    from scipy.ndimage import distance_transform_edt

    return np.ascontiguousarray(lookup[tuple(distance_transform_edt(lookup < 0, None, False, True))])


def best_of(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The index of the highest score in each run of equal numbers in `group`."""
    if not len(group):
        return np.zeros(0, int)
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    best = np.flatnonzero(score == np.maximum.reduceat(score, starts).repeat(np.diff(starts, append=len(group))))
    return best[np.diff(group[best], prepend=-1) != 0]


def _hidden(points: FluidPoints, group: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, ...]:
    """The points of cut cells that a solid hides from the deepest of their group.

    Returns their indices, that deepest point, and where the line from it enters and leaves the solid.
    """
    cut = np.flatnonzero(points.is_cut)
    group = np.cumsum(np.diff(group[cut], prepend=-1) > 0) - 1
    anchor, x = points.x[:, cut[best_of(group, points.depth[cut])][group]], points.x[:, cut]
    there = geometry.hit(anchor, x)
    hidden = (there <= 1) & (anchor != x).any(axis=0)
    anchor, x, there = anchor[:, hidden], x[:, hidden], there[hidden]
    return cut[hidden], anchor, anchor + there * (x - anchor), x + geometry.hit(x, anchor).clip(0, 1) * (anchor - x)


def _dividing_planes(points: FluidPoints, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which a solid hides some points from the deepest one, and the middle plane of that solid."""
    if not points.is_cut.any():
        return points.cell[:0], np.zeros((0, 4))
    hidden, anchor, near, far = _hidden(points, points.cell, geometry)
    x, cells = points.x[:, hidden], points.cell[hidden]
    near_normal, far_normal = geometry.normal(near), geometry.normal(far)
    normal, middle = near_normal - far_normal, (near + far) / 2
    opposition = -(near_normal * far_normal).sum(axis=0)
    separates = (((x - middle) * normal).sum(axis=0) > 0) & (((anchor - middle) * normal).sum(axis=0) < 0)
    usable = np.flatnonzero((opposition > 0.5) & separates)
    best = usable[best_of(cells[usable], opposition[usable])]
    planes = np.zeros((len(best), 4))
    planes[:, : len(x)], planes[:, 3] = normal[:, best].T, (normal * middle).sum(axis=0)[best]
    return cells[best], planes


def _unresolved(points: FluidPoints, piece: np.ndarray, geometry: Geometry) -> np.ndarray:
    if not points.is_cut.any():
        return points.x[:, :0]
    hidden, _, near, far = _hidden(points, piece, geometry)
    return np.asarray(points.x[:, hidden[(geometry.normal(near) * geometry.normal(far)).sum(axis=0) < -0.9]])


def _neighbours(grid: Grid, axis: int, wraps: bool, cells: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Pairs of pieces whose cells follow each other along an axis, with shape (2, n)."""
    index = np.array(np.unravel_index(cells, grid.shape))
    index[axis] += 1
    following = first[np.ravel_multi_index(tuple(index), grid.shape, mode="wrap")]
    own = np.flatnonzero((following >= 0) & (wraps | (index[axis] < grid.shape[axis])))
    has_second = np.append(cells[1:] == cells[:-1], False)[following[own]]
    return np.hstack([[own, following[own]], [own[has_second], following[own][has_second] + 1]])


def _connected(
    pairs: np.ndarray, axis: int, points: FluidPoints, piece: np.ndarray, is_cut: np.ndarray, geometry: Geometry
) -> np.ndarray:
    """Whether any of a few segments between two pieces stays in the fluid, or only cuts a bulge or a corner."""
    (a, b), x, depth = pairs, points.x, points.depth
    clear = ~is_cut[a] & ~is_cut[b]
    if clear.all():
        return np.asarray(clear)
    deepest, foremost, hindmost = (best_of(piece, each) for each in (depth, x[axis] + depth / 2, depth / 2 - x[axis]))
    for start, end in ((deepest, deepest), (foremost, hindmost), (foremost, deepest), (deepest, hindmost)):
        source, target, wraps = x[:, start[a[~clear]]], x[:, end[b[~clear]]], (b <= a)[~clear]
        target[axis] = np.where(wraps, source[axis], target[axis])
        there = geometry.hit(source, target)
        is_hit = (there <= 1) & (source != target).any(axis=0)
        source, target, there = source[:, is_hit], target[:, is_hit], there[is_hit]
        ends = source + there * (target - source), target + geometry.hit(target, source).clip(0, 1) * (source - target)
        is_hit[is_hit] = np.multiply(*map(geometry.normal, ends)).sum(axis=0) < _OPPOSED
        clear[~clear] = ~is_hit
    return np.asarray(clear)


def _number_functions(grid: Grid, index: np.ndarray, links: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each piece starts with its own functions. Joined neighbours merge those that overlap."""
    local = local_index(grid.dimension)
    roots = np.arange(index.shape[1] * local.shape[1], dtype=np.int32)
    for axis, pairs in enumerate(links):
        _merge(roots, np.ascontiguousarray(pairs), np.flatnonzero(local[axis] > 0), 3**axis, local.shape[1])
    kept = np.flatnonzero(roots == np.arange(len(roots), dtype=np.int32))
    places = index[:, kept // local.shape[1]] + local[:, kept % local.shape[1]]
    for axis in grid.periodic:
        places[axis] %= grid.shape[axis]
    order, numbers = np.lexsort(places[::-1]), np.empty_like(roots)
    numbers[kept[order]] = np.arange(len(kept))
    return numbers[roots].reshape(index.shape[1], -1), places[:, order]


@inner
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@entry
def _merge(parents: np.ndarray, pairs: np.ndarray, shared: np.ndarray, stride: int, width: int) -> None:
    """Union-find. Afterwards each node's parent is its root."""
    for pair in range(pairs.shape[1]):
        for local in shared:
            a, b = (
                _root(parents, pairs[0, pair] * width + local),
                _root(parents, pairs[1, pair] * width + local - stride),
            )
            parents[max(a, b)] = min(a, b)
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
