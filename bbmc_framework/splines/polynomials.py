"""Cell polynomials: all that a path sees of a layer. Each piece has its monomials' coefficients side by side."""

from typing import Any

import numpy as np

from ..algebra.quads import NOTHING, PRESSURE, load, new_quads, plus, store
from ..fields.jit import entry, inlined, inner
from ..threads import parallel, spans
from .loads import Span
from .space import CELL, COEFFICIENTS, INVERSE, LOWER, PLANE, START, UPPER, Space, find_piece, local_coordinate

_LEAST_PIECES = 1000  # for a thread


class Polynomials:
    """Those of the pieces that paths from the spans of `starts` reach.

    The rest of `table` is never touched, and so takes no memory. Paths mark pieces in `is_visited`, which is empty
    if all are held.
    """

    def __init__(self, space: Space, starts: list[Span]) -> None:
        self._space, self._is_held = space, np.zeros(len(space.pieces), bool)
        for span in starts:
            self._is_held[slice(*span)] = True
        self.table = new_quads(space.pieces[:, COEFFICIENTS:].size)
        self.is_visited = np.zeros(0 if self._is_held.all() else len(space.pieces), bool)
        self._hold_neighbours()

    def expand(self, coefficients: np.ndarray) -> None:
        parallel(lambda pieces: _expand(self._space, coefficients, pieces, self.table), self._parts)

    def hold_visited(self) -> bool:
        """Whether any was missing, so that the paths must be sent again."""
        if not (len(self.is_visited) and (self.is_visited > self._is_held).any()):
            return False
        self._is_held |= self.is_visited
        self._hold_neighbours()
        return True

    def _hold_neighbours(self) -> None:
        if len(self.is_visited):
            functions, is_touched = self._space.pieces[:, COEFFICIENTS:], np.zeros(self._space.size, bool)
            is_touched[functions[self._is_held]] = True
            self._is_held = is_touched[functions].any(axis=1)
        held = np.flatnonzero(self._is_held)
        self._parts = [held[slice(*span)] for span in spans(len(held), _LEAST_PIECES)]


@entry
def _expand(space: Space, table: np.ndarray, pieces: np.ndarray, polynomials: np.ndarray) -> None:
    """The polynomials of these pieces, for the first channels less the gradient of the last: u - grad(phi)."""
    width = space.pieces.shape[1] - COEFFICIENTS
    for piece in pieces:
        start = piece * width
        for local in range(width):
            store(polynomials, start + local, load(table, space.pieces[piece, COEFFICIENTS + local]))
        stride = 1
        for axis in range(len(space.box)):
            cell = space.pieces[piece, CELL + axis]
            for block in range(start, start + width, 3 * stride):
                for row in range(block, block + stride):
                    _to_monomials(
                        polynomials, row, stride, space.cells[axis, cell, LOWER], space.cells[axis, cell, UPPER]
                    )
            stride *= 3
        stride = 1
        for axis in range(len(space.box)):
            inverse = space.cells[axis, space.pieces[piece, CELL + axis], INVERSE]
            for block in range(start, start + width, 3 * stride):
                for row in range(np.uint64(block), np.uint64(block + stride)):
                    middle = row + np.uint64(stride)
                    polynomials[row, axis] -= inverse * polynomials[middle, PRESSURE]
                    polynomials[middle, axis] -= 2 * inverse * polynomials[middle + np.uint64(stride), PRESSURE]
            stride *= 3


@inlined
def _to_monomials(table: np.ndarray, row: int, stride: int, lower: float, upper: float) -> None:
    """The functions on a cell are lower (1 - s)^2, upper s^2, and between them what is left of 1."""
    middle = load(table, row + stride)
    left = plus(NOTHING, lower, plus(load(table, row), -1.0, middle))
    store(table, row, plus(middle, 1.0, left))
    store(table, row + stride, plus(NOTHING, -2.0, left))
    store(table, row + 2 * stride, plus(left, upper, plus(load(table, row + 2 * stride), -1.0, middle)))


@inlined
def _line(table: np.ndarray, row: Any, s: float) -> Any:
    return plus(load(table, row), s, plus(load(table, row + 1), s, load(table, row + 2)))


@inlined
def _sheet(table: np.ndarray, row: Any, s: float, t: float) -> Any:
    return plus(_line(table, row, s), t, plus(_line(table, row + 3, s), t, _line(table, row + 6, s)))


@inner
def evaluate(space: Any, polynomials: np.ndarray, x: np.ndarray, count: int, work: Any, values: np.ndarray) -> None:
    """The rows of `values` at the first columns of `x`. Short loops let the look-ups of several points overlap."""
    dimension, (local, index) = len(space.box), work
    for axis in range(dimension):
        _place(space.box[axis], space.bins[axis], space.cells[axis], x[axis], count, local[axis], index[axis])
    for axis in range(dimension, 3):
        index[axis, :count] = 0
    for i in range(count):
        found = space.lookup[index[0, i], index[1, i], index[2, i]]
        piece = np.uint32(max(found, 0))
        is_plain = (found >= 0) & (space.pieces[piece, PLANE] < 0)
        for axis in range(3):
            is_plain &= space.pieces[piece, CELL + axis] == index[axis, i]
        if not is_plain:  # a cell that is divided, halved or empty
            piece, a, b, c = find_piece(space, x[0, i], x[1, i], x[2, i])
            for axis in range(dimension):
                local[axis, i] = local_coordinate(space, piece, axis, (a, b, c)[axis])
        index[0, i] = piece
    s, t, u, pieces = local[0], local[1], local[2], index[0]
    for i in range(count if dimension == 1 else 0):
        store(values, i, _line(polynomials, 3 * np.int64(pieces[i]), s[i]))
    for i in range(count if dimension == 2 else 0):
        store(values, i, _sheet(polynomials, 9 * np.int64(pieces[i]), s[i], t[i]))
    for i in range(count if dimension == 3 else 0):
        row = 27 * np.int64(pieces[i])
        upper = plus(_sheet(polynomials, row + 9, s[i], t[i]), u[i], _sheet(polynomials, row + 18, s[i], t[i]))
        store(values, i, plus(_sheet(polynomials, row, s[i], t[i]), u[i], upper))


@inner
def _place(box: Any, bins: Any, cells: Any, x: np.ndarray, count: int, local: np.ndarray, index: np.ndarray) -> None:
    """The cell along one axis, and the coordinate in it. Beyond the box the field is continued as a constant."""
    low, high, density = box[0], box[1], box[2]
    for i in range(count):
        above = x[i] if x[i] > low else low
        local[i] = inside = above if above < high else high
        index[i] = np.int32((inside - low) * density)
    for i in range(count):
        cell = np.uint64(np.uint32(bins[index[i]]))
        cell += np.uint64(local[i] >= cells[cell + np.uint64(1), START])
        local[i], index[i] = (local[i] - cells[cell, START]) * cells[cell, INVERSE], cell


def new_work(count: int) -> tuple[np.ndarray, np.ndarray]:
    """For `evaluate`, at up to this many points."""
    return np.zeros((3, count)), np.zeros((3, count), np.uint32)
