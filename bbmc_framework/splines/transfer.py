"""From the splines of one grid to those of another."""

from typing import Any

import numpy as np
from scipy import sparse

from .pieces import Layout, best_of
from .space import CELL, COEFFICIENTS, INVERSE, LOWER, START, UPPER, Space, local_index


def prolongation(coarse: Space, fine: Layout) -> Any:
    """The matrix from coarse coefficients to fine ones. It is exact for quadratics, and for nested grids.

    A coefficient is the blossom, at its function's inner knots, of the coarse polynomial under its fluid.
    """
    space, local, points = fine.space, local_index(coarse.dimension), fine.points
    host, offset = _hosts(fine, local)
    source = coarse.piece_at(points.x[:, best_of(fine.piece, points.depth)])[host]
    values = np.ones((len(host), local.shape[1]))
    for axis in range(space.dimension):
        start, inverse, lower, upper = space.cells[axis, space.pieces[host, CELL + axis]].T
        knots = start + np.array([1 - 1 / lower, 0 * start, 1 + 0 * start, 1 / upper]) / inverse
        cell = coarse.cells[axis, coarse.pieces[source, CELL + axis]].T
        s, t = ((knots[offset[axis] + k, np.arange(len(host))] - cell[START]) * cell[INVERSE] for k in (0, 1))
        first, last = cell[LOWER] * (1 - s) * (1 - t), cell[UPPER] * s * t
        values *= np.column_stack([first, 1 - first - last, last])[:, local[axis]]
    values[np.abs(values) < 1e-12] = 0.0
    rows = np.arange(0, values.size + 1, local.shape[1], dtype=np.int32)
    matrix = sparse.csr_array(
        (values.ravel(), coarse.pieces[source, COEFFICIENTS:].ravel(), rows), (len(host), coarse.size)
    )
    matrix.eliminate_zeros()
    return matrix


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
    return host, local[:, place]
