"""Ghost penalties: they act on the jumps of curvature between cells, and so spare any one quadratic."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.rows import only_rows
from ..threads import parallel
from .layout import Layout
from .space import CELL, COEFFICIENTS, LOWER, UPPER, Space, blossom_weights, curvature_weights, local_index


class Jumps(NamedTuple):
    """`matrix` maps coefficients to h^2 [d2u/dn2], one row for each four functions in a line.

    Each row has the `volume` of the cells that it stands for, that of those which are cut, their side h along
    its `axis`, and one `piece` of them. `edges` pairs the functions that follow each other in a row.
    """

    matrix: Any
    volume: np.ndarray
    cut_volume: np.ndarray
    side: np.ndarray
    axis: np.ndarray
    piece: np.ndarray
    edges: np.ndarray

    def penalty(self, weights: np.ndarray, is_wanted: np.ndarray) -> Any:
        """Rows outside `is_wanted` stay empty."""
        weighted = only_rows(self.matrix.T.tocsr(), is_wanted)
        weighted.data *= weights[weighted.indices]
        weighted.eliminate_zeros()
        return weighted @ self.matrix


def curvature_jumps(layout: Layout) -> Jumps:
    parts = parallel(lambda axis: _along(layout, axis, layout.links[axis]), range(len(layout.links)))
    columns, values, *facts = (np.concatenate(each) for each in zip(*parts, strict=True))
    rows = np.arange(0, columns.size + 1, 4, dtype=np.int32)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), rows), shape=(len(columns), layout.places.shape[1]))
    if layout.basis is not None:
        across, *more = zip(*(_across(layout, axis) for axis in range(len(layout.links))), strict=True)
        matrix = sparse.vstack([matrix, *across], "csr")
        facts = [np.concatenate([own, *others]) for own, others in zip(facts, more, strict=True)]
    volume, cut_volume, side, axis, piece = facts
    return Jumps(matrix, volume, cut_volume, side, axis, piece, np.hstack([columns.T[k : k + 2] for k in range(3)]))


def slope_penalty(space: Space, pieces: np.ndarray, weights: np.ndarray) -> Any:
    """About the Laplacian of these pieces' whole cells, times `weights`, from differences of their coefficients."""
    local, sizes, functions = local_index(space.dimension), space.sizes(pieces), space.pieces[pieces, COEFFICIENTS:]
    couplings = sparse.csr_array((space.size, space.size))
    for axis, side in enumerate(sizes):
        lower = np.flatnonzero(local[axis] < 2)
        strength = (weights * sizes.prod(axis=0) / side**2 / len(lower)).repeat(len(lower))
        pairs = functions[:, lower].ravel(), functions[:, lower + 3**axis].ravel()
        couplings += sparse.csr_array((strength, pairs), couplings.shape)
    couplings += couplings.T
    return sparse.diags_array(couplings.sum(axis=1)) - couplings


def _across(layout: Layout, axis: int) -> tuple[Any, ...]:
    """From a smaller piece to a larger one, whose polynomial is taken on the lines of the smaller."""
    space, local = layout.space, local_index(layout.space.dimension)
    lines = np.flatnonzero(local[axis] == 0)
    smaller, larger = layout.interfaces[axis][:2].repeat(len(lines), axis=1)
    line, size, functions = np.resize(lines, len(smaller)), space.sizes(smaller), space.pieces[:, COEFFICIENTS:]
    theirs = -curvature_weights(space, larger, axis)[:, local[axis]]
    for other in set(range(space.dimension)) - {axis}:
        theirs *= blossom_weights(space, larger, space, smaller, local[other, line], other)[:, local[other]]
    values = np.hstack([curvature_weights(space, smaller, axis), theirs]) * size[axis, :, None] ** 2
    values[np.abs(values) < 1e-9] = 0.0
    columns = np.hstack([functions[smaller[:, None], line[:, None] + 3**axis * np.arange(3)], functions[larger]])
    rows = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), rows), shape=(len(line), layout.places.shape[1]))
    matrix.eliminate_zeros()
    volume = size.prod(axis=0) / len(lines)
    is_cut = layout.is_cut[smaller] | layout.is_cut[larger]
    return matrix, volume, volume * is_cut, size[axis], np.full(len(smaller), axis, np.int8), smaller


def _along(layout: Layout, axis: int, pairs: np.ndarray) -> tuple[np.ndarray, ...]:
    space, (a, b) = layout.space, pairs
    lines, stride = np.flatnonzero(local_index(space.dimension)[axis] == 0), 3**axis
    functions, size = space.pieces[:, COEFFICIENTS:], space.sizes(a)
    columns = np.array(
        [functions[each[:, None], lines + k * stride].ravel() for each, k in ((a, 0), (a, 1), (a, 2), (b, 2))]
    )
    # Up to nine pairs of cells have the same four functions. The second tells which, unless a solid has split another.
    row, example = columns[1].copy(), np.zeros(layout.places.shape[1], int)
    example[row] = np.arange(len(row))
    others = np.flatnonzero((columns != columns[:, example[row]]).any(axis=0))
    row[others], example = len(example) + np.arange(len(others)), np.append(example, others)
    volume, is_cut = size.prod(axis=0) / len(lines), layout.is_cut[a] | layout.is_cut[b]
    volumes, cut_volumes = (
        np.bincount(row, each.repeat(len(lines)), len(example)) for each in (volume, volume * is_cut)
    )
    pair = example[volumes > 0] // len(lines)
    a, b, side = a[pair], b[pair], size[axis, pair]
    values, ratio = np.zeros((len(a), 4)), space.sizes(b)[axis] / side
    for start, (pieces, scale) in enumerate(((a, 2 * ratio), (b, -2 / ratio))):
        lower, upper = space.cells[axis, space.pieces[pieces, CELL + axis]][:, [LOWER, UPPER]].T
        values[:, start : start + 3] += (scale * np.array([lower, -lower - upper, upper])).T
    return (
        columns[:, example[volumes > 0]].T,
        values,
        volumes[volumes > 0],
        cut_volumes[volumes > 0],
        side,
        np.full(len(a), axis, np.int8),
        a,
    )
