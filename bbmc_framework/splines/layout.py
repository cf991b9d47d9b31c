"""The spline space of a quadrature rule: truncated hierarchical B-splines (Giannelli, Juettler and Speleers, 2012).

Each leaf has the functions of an even grid of its own size. One that reaches into a larger leaf is hanging: its
coefficient is that of the larger leaf's polynomial, which keeps the field and its slopes continuous.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .geometry import Geometry
from .grid import Grid
from .lookup import lookup_tables
from .pieces import Pieces, cut_into_pieces, sorted_by
from .quadrature import FluidPoints
from .space import COEFFICIENTS, Space, axis_tables, blossom_weights, first_row, local_index

_LEAST_REGION = 0.02  # of a cell; a smaller one has too few points to hold a field


class Layout(NamedTuple):
    """`points` are in the order of their `piece`, and pieces in that of their `cells`, so the largest come first.

    `links` has, for each axis, the pairs of pieces of one size that are joined. `interfaces` has for each axis
    the columns (smaller piece, larger piece, 1 if the larger lies above).
    `region` is the connected part of the fluid that each piece belongs to.
    `places` is each function's index along each axis, in base cells.
    `basis` gives all coefficients from those of the free functions, which come first. It is None if all are free.
    `unresolved` lists points that share a piece with fluid on the far side of a thin wall.
    """

    space: Space
    points: FluidPoints
    piece: np.ndarray
    cells: np.ndarray
    halvings: np.ndarray
    is_cut: np.ndarray
    region: np.ndarray
    links: list[np.ndarray]
    interfaces: list[np.ndarray]
    places: np.ndarray
    basis: Any
    unresolved: np.ndarray

    @property
    def free(self) -> int:
        return int(self.places.shape[1] if self.basis is None else self.basis.shape[1])

    @property
    def joined(self) -> np.ndarray:
        """All pairs of pieces that are joined."""
        return np.hstack([*self.links, *(each[:2] for each in self.interfaces)])


class _Tier(NamedTuple):
    """The pieces of one size, with those that are halved again.

    `leaf` numbers them in the layout, or is -1. `parent` is the piece of the tier before.
    """

    pieces: Pieces
    leaf: np.ndarray
    parent: np.ndarray


def lay_out(grid: Grid, points: FluidPoints, geometry: Geometry) -> Layout:
    tiers, piece = _tiers(grid, points, geometry)
    points = sorted_by(piece, points)[0]
    piece.sort(kind="stable")
    cells, is_cut = points.cell[np.diff(piece, prepend=-1) > 0], np.bincount(piece, points.is_cut) > 0
    axes = range(grid.dimension)
    links = [np.hstack([_of_leaves(tier, tier.pieces.links[axis]) for tier in tiers]) for axis in axes]
    interfaces = [_interfaces(tiers, axis) for axis in axes]
    joined = np.hstack([*links, *(each[:2] for each in interfaces)])
    graph = sparse.coo_array((np.ones(joined.shape[1], bool), joined), (len(cells),) * 2)
    region = connected_components(graph, False)[1]
    filled = np.bincount(region, np.bincount(piece, points.weight) / grid.corner_and_size(cells)[1].prod(axis=0))
    if filled.min() < _LEAST_REGION < filled.max():
        is_kept = filled[region[piece]] >= _LEAST_REGION
        return lay_out(grid, FluidPoints(*(each[..., is_kept] for each in points)), geometry)
    space, places = _space(grid, tiers, cells)
    basis = None
    if any(each.size for each in interfaces):
        basis, order = _constrain(space, interfaces)
        places = places[:, order]
    elif grid.marks:
        used, space.pieces[:, COEFFICIENTS:] = np.unique(space.pieces[:, COEFFICIENTS:], return_inverse=True)
        places = places[:, used]
    unresolved = np.hstack([tier.pieces.unresolved for tier in tiers])
    facts = cells, grid.halvings_of(cells), is_cut, region
    return Layout(space, points, piece, *facts, links, interfaces, places, basis, unresolved)


def _tiers(grid: Grid, points: FluidPoints, geometry: Geometry) -> tuple[list[_Tier], np.ndarray]:
    """Also the number in the layout of each point's piece."""
    tiers, leaves, piece = list[_Tier](), 0, np.empty(len(points.cell), int)
    for count in range(grid.halvings_of(points.cell.max()) + 1):
        members, own = _within_cells_of(grid, count, points)
        is_final = grid.halvings_of(points.cell[members]) == count
        pieces, of_point = cut_into_pieces(grid.halved(count), own, geometry, is_final)
        is_leaf, parent = ~np.isin(pieces.cells, grid.split[count]), np.zeros(len(pieces.cells), int)
        parent[of_point] = piece[members] if count else 0
        tiers.append(_Tier(pieces, np.where(is_leaf, leaves + np.cumsum(is_leaf) - 1, -1), parent))
        piece[members] = np.where(is_leaf[of_point], tiers[-1].leaf[of_point], of_point)
        leaves += int(is_leaf.sum())
    return tiers, piece


def _within_cells_of(grid: Grid, halvings: int, points: FluidPoints) -> tuple[np.ndarray | slice, FluidPoints]:
    """The points in leaves of so many halvings or more: their places, and they, in the cells of that even grid."""
    if not grid.marks:
        return slice(None), points
    members = np.flatnonzero(points.cell >= grid.offsets[halvings])
    starts = np.flatnonzero(np.diff(points.cell[members], prepend=-1))
    leaves = points.cell[members[starts]]
    index = grid.index_of(leaves) >> (grid.halvings_of(leaves) - halvings)
    cell = np.ravel_multi_index(tuple(index), grid.halved(halvings).shape).repeat(np.diff(starts, append=len(members)))
    order = np.argsort(cell, kind="stable")
    members = members[order]
    x, weight, depth, is_cut = (each.take(members, axis=-1) for each in (*points[:3], points.is_cut))
    return members, FluidPoints(x, weight, depth, cell[order], is_cut)


def _of_leaves(tier: _Tier, pairs: np.ndarray) -> np.ndarray:
    return np.asarray(tier.leaf[pairs[:, (tier.leaf[pairs] >= 0).all(axis=0)]])


def _interfaces(tiers: list[_Tier], axis: int) -> np.ndarray:
    """A piece meets the leaves that its parent is joined to, on the side on which it lies in that parent."""
    columns = [np.zeros((3, 0), int)]
    for larger, smaller in itertools.pairwise(tiers):
        for side in (0, 1):
            parent, other = larger.pieces.links[axis][:: 1 if side else -1]
            is_leaf, size = larger.leaf[other] >= 0, len(larger.leaf)
            beside = sparse.csr_array((np.ones(is_leaf.sum()), (parent[is_leaf], other[is_leaf])), (size, size))
            own = np.flatnonzero((smaller.leaf >= 0) & (smaller.pieces.along[axis] % 2 == side))
            pairs = beside[smaller.parent[own]].tocoo()
            columns.append(np.array([smaller.leaf[own[pairs.row]], larger.leaf[pairs.col], np.full(pairs.nnz, side)]))
    return np.hstack(columns)


def _space(grid: Grid, tiers: list[_Tier], cells: np.ndarray) -> tuple[Space, np.ndarray]:
    """With the places of its functions, which still count those of the pieces that are halved."""
    rows, places, planes, functions = [], [], np.zeros((0, 4)), 0
    for count, (pieces, leaf, _) in enumerate(tiers):
        index = np.zeros((3, len(leaf)), int)
        index[: grid.dimension] = pieces.along + first_row(grid.shape, count)
        plane = np.where(pieces.plane < 0, -1, pieces.plane + len(planes))
        rows.append(np.column_stack([*index, plane, pieces.functions + functions]).astype(np.int32)[leaf >= 0])
        places.append((pieces.places - 0.5) / 2**count + 0.5)
        planes, functions = np.vstack([planes, pieces.planes]), functions + pieces.places.shape[1]
    lookup, nodes = lookup_tables(grid, [tier.pieces.cells for tier in tiers], cells)
    tables = axis_tables([grid.halved(count).knots for count in range(len(tiers))], grid.periodic)
    return Space(*tables, lookup, np.vstack(rows), planes, nodes), np.hstack(places)


def _constrain(space: Space, interfaces: list[np.ndarray]) -> tuple[Any, np.ndarray]:
    """Number the free functions first. Returns the basis, and the former number of each function."""
    local, functions = local_index(space.dimension), space.pieces[:, COEFFICIENTS:]
    source, host, slot = np.full((3, space.size), -1)
    for axis, (smaller, larger, side) in enumerate(interfaces):
        pair, own = np.nonzero(local[axis] != 2 - 2 * side[:, None])
        on_face = functions[smaller[pair], own]
        source[on_face], host[on_face], slot[on_face] = larger[pair], smaller[pair], own
    hanging = np.flatnonzero(source >= 0)
    order = np.append(np.setdiff1d(functions, hanging), hanging)
    numbers, free = np.zeros(len(source), np.int32), len(order) - len(hanging)
    numbers[order] = np.arange(len(order))
    functions[:] = numbers[functions]
    source, host, offset = source[hanging], host[hanging], local[:, slot[hanging]]
    weights = np.ones((len(hanging), local.shape[1]))
    for axis in range(space.dimension):
        weights *= blossom_weights(space, source, space, host, offset[axis], axis, wraps=True)[:, local[axis]]
    weights[np.abs(weights) < 1e-9] = 0.0
    starts = np.append(np.zeros(free, np.int32), np.arange(0, weights.size + 1, local.shape[1], dtype=np.int32))
    inherited = sparse.csr_array((weights.ravel(), functions[source].ravel(), starts), (len(order),) * 2)
    inherited.eliminate_zeros()
    basis = part = sparse.eye_array(len(order), free, format="csr")
    while (part := inherited @ part).nnz:  # a larger leaf's functions may hang too
        basis = basis + part
    return basis, order
