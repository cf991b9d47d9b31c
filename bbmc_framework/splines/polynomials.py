"""Cell polynomials: all that a path sees of a layer. Each piece has its monomials' coefficients side by side."""

from typing import Any

import numpy as np

from ..algebra.quads import PRESSURE, load, plus, store
from ..fields.jit import entry, inlined
from .space import CELL, COEFFICIENTS, INVERSE, LOWER, UPPER, Space, find_piece, local_coordinate


@entry
def expand(space: Space, table: np.ndarray, first: int, last: int, polynomials: np.ndarray) -> None:
    """The polynomials of these pieces, for the first channels less the gradient of the last: u - grad(phi)."""
    width = space.pieces.shape[1] - COEFFICIENTS
    for piece in range(first, last):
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
    zero, middle = (0.0, 0.0, 0.0, 0.0), load(table, row + stride)
    left = plus(zero, lower, plus(load(table, row), -1.0, middle))
    store(table, row, plus(middle, 1.0, left))
    store(table, row + stride, plus(zero, -2.0, left))
    store(table, row + 2 * stride, plus(left, upper, plus(load(table, row + 2 * stride), -1.0, middle)))


@inlined
def _line(table: np.ndarray, row: Any, s: float) -> Any:
    return plus(load(table, row), s, plus(load(table, row + 1), s, load(table, row + 2)))


@inlined
def _sheet(table: np.ndarray, row: Any, s: float, t: float) -> Any:
    return plus(_line(table, row, s), t, plus(_line(table, row + 3, s), t, _line(table, row + 6, s)))


@inlined
def value_at(space: Any, polynomials: np.ndarray, x: float, y: float, z: float) -> Any:
    piece, x, y, z = find_piece(space, x, y, z)
    s, index = local_coordinate(space, piece, 0, x), np.int64(piece)
    if len(space.box) == 1:
        return _line(polynomials, 3 * index, s)
    t = local_coordinate(space, piece, 1, y)
    if len(space.box) == 2:
        return _sheet(polynomials, 9 * index, s, t)
    u, row = local_coordinate(space, piece, 2, z), 27 * index
    upper = plus(_sheet(polynomials, row + 9, s, t), u, _sheet(polynomials, row + 18, s, t))
    return plus(_sheet(polynomials, row, s, t), u, upper)
