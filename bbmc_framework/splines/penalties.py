"""Ghost penalties: they act on the jumps of curvature between cells, and so spare any one quadratic."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..threads import parallel
from .pieces import Layout
from .space import CELL, COEFFICIENTS, LOWER, UPPER, local_index


class Jumps(NamedTuple):
    """`matrix` maps coefficients to h^2 [d2u/dn2], one row for each four functions in a line.

    Each row has the `volume` of the cells that it stands for, that of those which are cut, and their side h.
    """

    matrix: Any
    volume: np.ndarray
    cut_volume: np.ndarray
    side: np.ndarray

    def penalty(self, weights: np.ndarray) -> Any:
        return sparse.csr_array(self.matrix.T @ (sparse.diags_array(weights) @ self.matrix))


def curvature_jumps(layout: Layout) -> Jumps:
    parts = parallel(lambda axis: _along(layout, axis, layout.links[axis]), range(len(layout.links)))
    columns, values, *facts = (np.concatenate(each) for each in zip(*parts, strict=True))
    rows = np.arange(0, columns.size + 1, 4, dtype=np.int32)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), rows), shape=(len(columns), layout.places.shape[1]))
    return Jumps(matrix, *facts)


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
    return columns[:, example[volumes > 0]].T, values, volumes[volumes > 0], cut_volumes[volumes > 0], side
