"""From the splines of one grid to those of another."""

from typing import Any

import numpy as np
from scipy import sparse

from .layout import Layout
from .pieces import best_of
from .space import COEFFICIENTS, Space, blossom_weights, local_index


def prolongation(coarse: Space, fine: Layout, is_free: bool = False) -> Any:
    """The matrix from coarse coefficients to all fine ones, or to those of each function that `is_free`.

    A coefficient is the blossom, at its function's inner knots, of the coarse polynomial under its fluid. That is
    exact for quadratics, and for nested grids.
    """
    space, local, points = fine.space, local_index(coarse.dimension), fine.points
    host, offset = _hosts(fine, local)
    source = coarse.piece_at(points.x[:, best_of(fine.piece, points.depth)])[host]
    values = np.ones((len(host), local.shape[1]))
    for axis in range(space.dimension):
        values *= blossom_weights(coarse, source, space, host, offset[axis], axis)[:, local[axis]]
    values[np.abs(values) < 1e-12] = 0.0
    rows = np.arange(0, values.size + 1, local.shape[1], dtype=np.int32)
    matrix = sparse.csr_array(
        (values.ravel(), coarse.pieces[source, COEFFICIENTS:].ravel(), rows), (len(host), coarse.size)
    )
    matrix.eliminate_zeros()
    return matrix if is_free or fine.basis is None else fine.basis @ matrix


def _hosts(fine: Layout, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each function, the piece that holds most of it, and its offset in that piece."""
    count, volume = fine.places.shape[1], np.bincount(fine.piece, fine.points.weight)
    best, host, place = np.zeros(count), np.zeros(count, int), np.zeros(count, int)
    for index, share in enumerate(np.where(local == 1, 4.0, 1.0).prod(axis=0)):
        functions = fine.space.pieces[:, COEFFICIENTS + index]
        pieces = np.flatnonzero(share * volume > best[functions])
        best[functions[pieces]], host[functions[pieces]], place[functions[pieces]] = (
            share * volume[pieces],
            pieces,
            index,
        )
    return host[: fine.free], local[:, place[: fine.free]]
