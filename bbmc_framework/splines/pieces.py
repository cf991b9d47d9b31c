"""The pieces of fluid in the cells of an even grid. Pieces share coefficients only if they see each other."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..fields.jit import entry, inner
from ..threads import together
from .geometry import Geometry
from .grid import Grid
from .quadrature import FluidPoints
from .space import local_index

_OPPOSED = -0.1  # the cosine between the normals on the two sides of a wall that divides the fluid


class Pieces(NamedTuple):
    """Each has a cell, with its index `along` each axis, a row of `planes` or -1, and a row of `functions`.

    `links`, `places` and `unresolved` are as in a `Layout`.
    """

    cells: np.ndarray
    along: np.ndarray
    plane: np.ndarray
    planes: np.ndarray
    functions: np.ndarray
    links: list[np.ndarray]
    places: np.ndarray
    unresolved: np.ndarray


def cut_into_pieces(
    grid: Grid, points: FluidPoints, geometry: Geometry, is_final: np.ndarray
) -> tuple[Pieces, np.ndarray]:
    """Also gives each point's piece. The points that are not `is_final` will be parted by smaller cells."""
    points, order = sorted_by(points.cell, points)
    divided, planes = _dividing_planes(points, geometry)
    points, order, is_first = _parted(points, order, divided, planes)
    piece, cells = np.cumsum(is_first) - 1, points.cell[is_first]
    is_cut, final = np.bincount(piece, points.is_cut) > 0, points._replace(is_cut=points.is_cut & is_final[order])

    def linked(axis: int) -> np.ndarray:
        pairs = _neighbours(grid, axis, cells)
        return pairs[:, _connected(pairs, axis, points, piece, is_cut, geometry)]

    *links, unresolved = together(
        *(partial(linked, axis) for axis in range(grid.dimension)), partial(_unresolved, final, piece, geometry)
    )
    index, of_point = grid.index_of(cells), np.empty_like(piece)
    functions, places = _number_functions(grid, index, links)
    of_point[order] = piece
    return Pieces(cells, index, _position(divided, cells), planes, functions, links, places, unresolved), of_point


def _parted(
    points: FluidPoints, order: np.ndarray, divided: np.ndarray, planes: np.ndarray
) -> tuple[FluidPoints, np.ndarray, np.ndarray]:
    """The points and their `order` with those beyond a cell's plane last in it, and whether each begins a piece."""
    keys = 2 * points.cell
    if len(divided):
        members = np.flatnonzero(np.isin(points.cell, divided))
        own = planes[np.searchsorted(divided, points.cell[members])]
        keys[members] += (own[:, : len(points.x)] * points.x[:, members].T).sum(axis=1) > own[:, 3]
        points, again = sorted_by(keys, points)
        keys, order = keys[again], order[again]
    return points, order, np.diff(keys, prepend=-1) > 0


def sorted_by(keys: np.ndarray, points: FluidPoints) -> tuple[FluidPoints, np.ndarray]:
    """Also gives the former place of each. Points that are in order already are not copied."""
    if (keys[1:] >= keys[:-1]).all():
        return points, np.arange(len(keys))
    order = np.argsort(keys, kind="stable")
    return FluidPoints(*(np.take(each, order, axis=-1) for each in points)), order


def _position(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted number first stands, or -1."""
    at = np.searchsorted(rising, wanted)
    return np.where(np.append(rising, -1)[at] == wanted, at, -1)


def best_of(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The index of the highest score in each run of equal numbers in `group`."""
    if not len(group):
        return np.zeros(0, int)
    starts = np.append(0, np.flatnonzero(group[1:] != group[:-1]) + 1)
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


def _neighbours(grid: Grid, axis: int, cells: np.ndarray) -> np.ndarray:
    """Pairs of pieces whose cells follow each other along an axis, with shape (2, n)."""
    index, wraps = grid.index_of(cells), axis in grid.periodic
    index[axis] += 1
    following = _position(cells, np.ravel_multi_index(tuple(index), grid.shape, mode="wrap"))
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
    deepest = best_of(piece, depth)
    foremost = best_of(piece, depth / 2 + x[axis])
    hindmost = best_of(piece, depth / 2 - x[axis])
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
