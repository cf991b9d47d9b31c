"""Incomplete factors of a matrix of blocks, without fill:  A = (D + L)(I + U)."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import SolveFailed
from ..fields.jit import entry, inlined, inner
from .block_rows import BlockRows
from .blocks import (
    ENTRIES,
    add_sums,
    load_block,
    load_bytes,
    new_blocks,
    plus_block,
    plus_product,
    plus_terms,
    squared_size,
    store_block,
    zero_block,
)
from .quads import CHANNELS

_NEGLIGIBLE = 2e-2  # the size, beside its pivot, of a block that is dropped: over half of them in 3D, at no cost
_SHIFTS = (0.02, 0.08, 0.3, 1.0, 4.0)  # of the diagonal; splines are far from the matrices for which none is needed
_TRIALS, _MOST_GROWTH = 3, 1.3  # of an error, in the last of so many sweeps


class _Rounded(NamedTuple):
    """Rows of blocks, each of which is a unit times 16 bytes. That errs far less than the blocks that are dropped."""

    starts: np.ndarray
    columns: np.ndarray
    units: np.ndarray
    values: np.ndarray


class IncompleteFactors:
    """Of an equilibrated `matrix`, with `shift` added to its diagonal."""

    def __init__(self, matrix: BlockRows, shift: float) -> None:
        size, room = matrix.size, (len(matrix.columns) - matrix.size) // 2
        lower, upper = (
            BlockRows(np.zeros(size + 1, np.int64), np.empty(room, np.uint32), new_blocks(room)) for _ in "LU"
        )
        self._inverses = new_blocks(size)
        _decompose(matrix, lower, upper, self._inverses, new_blocks(size), np.empty((CHANNELS, 2 * CHANNELS)), shift)
        self._lower, self._upper = _rounded(lower), _rounded(upper)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """`loads` are overwritten."""
        solution = np.zeros_like(loads)
        _substitute(self._lower, self._upper, self._inverses, loads, solution)
        return solution


def stable_factors(matrix: BlockRows) -> IncompleteFactors:
    """With the least shift at which they amplify no error."""
    rough = np.random.default_rng(0).standard_normal((matrix.size, CHANNELS), np.float32)
    for shift in _SHIFTS:
        factors, error = IncompleteFactors(matrix, shift), rough.copy()
        for _ in range(_TRIALS):
            error /= np.linalg.norm(error) + np.float32(1e-30)
            error -= factors.solve(matrix.times(error))
        if np.linalg.norm(error) < _MOST_GROWTH:
            return factors
    raise SolveFailed


def _rounded(rows: BlockRows) -> _Rounded:
    count = rows.starts[-1]
    units, values = np.empty(count, np.float32), np.empty((count, ENTRIES), np.int8)
    _round(rows.values, units, values)
    return _Rounded(rows.starts, rows.columns[:count].copy(), units, values)


@entry
def _round(blocks: np.ndarray, units: np.ndarray, values: np.ndarray) -> None:
    for at in range(len(units)):
        largest = np.int32(1)  # sizes have the order of their bits, and whole numbers are compared many at a time
        for place in range(ENTRIES):
            largest = max(largest, np.int32(np.float32(blocks[at, place]).view(np.int32) & np.int32(0x7FFFFFFF)))
        units[at] = np.int32(largest).view(np.float32) / np.float32(127)
        for place in range(ENTRIES):
            values[at, place] = np.int8(np.rint(blocks[at, place] / units[at]))


@entry
def _decompose(
    matrix: BlockRows, lower: BlockRows, upper: BlockRows, inverses: Any, work: Any, pair: Any, shift: float
) -> None:
    """Row by row. Fill lands in `work` too, where nothing reads it."""
    below = above = 0
    for row in range(len(inverses)):
        entries = range(np.uint64(matrix.starts[row]), np.uint64(matrix.starts[row + 1]))
        for at in entries:
            store_block(work, matrix.columns[at], load_block(matrix.values, at))
        for at in entries:
            column = matrix.columns[at]
            own = load_block(work, column)
            if column == row:
                for channel in range(CHANNELS):
                    work[row, (CHANNELS + 1) * channel] += shift
                _invert(work[row], pair, inverses[row])
            elif column > row:
                own = plus_product(zero_block(), load_block(inverses, row), own)
                upper.columns[above] = column
                store_block(upper.values, above, own)
                above += squared_size(own) > _NEGLIGIBLE**2
            elif squared_size(plus_product(zero_block(), own, load_block(inverses, column))) > _NEGLIGIBLE**2:
                lower.columns[below] = column
                store_block(lower.values, below, own)
                below += 1
                _eliminate(upper, column, plus_block(zero_block(), -1.0, own), work)
        lower.starts[row + 1], upper.starts[row + 1] = below, above


@inner
def _eliminate(upper: Any, row: int, factor: Any, work: np.ndarray) -> None:
    for at in range(np.uint64(upper.starts[row]), np.uint64(upper.starts[row + 1])):
        column = upper.columns[at]
        store_block(work, column, plus_product(load_block(work, column), factor, load_block(upper.values, at)))


@inner
def _invert(block: np.ndarray, pair: np.ndarray, inverse: np.ndarray) -> None:
    """By Gauss and Jordan's method, with pivoting. `pair` has room for the block and the identity."""
    for i in range(CHANNELS):
        for j in range(CHANNELS):
            pair[i, j], pair[i, CHANNELS + j] = block[CHANNELS * i + j], i == j
    for k in range(CHANNELS):
        best = k
        for i in range(k + 1, CHANNELS):
            best = i if abs(pair[i, k]) > abs(pair[best, k]) else best
        scale = 1 / pair[best, k]
        for j in range(2 * CHANNELS):
            pair[best, j], pair[k, j] = pair[k, j], scale * pair[best, j]
        for i in range(CHANNELS):
            factor = pair[i, k] * (i != k)
            for j in range(2 * CHANNELS):
                pair[i, j] -= factor * pair[k, j]
    for i in range(CHANNELS):
        for j in range(CHANNELS):
            inverse[CHANNELS * i + j] = pair[i, CHANNELS + j]


@inlined
def _row_terms(rows: Any, row: int, x: np.ndarray) -> Any:
    even = odd = zero_block()  # two sums, so that each does not wait for the last
    for at in range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])):
        even, odd = odd, plus_terms(even, load_bytes(rows.values, at, rows.units[at]), x, rows.columns[at])
    return plus_block(even, 1.0, odd)


@entry
def _substitute(lower: _Rounded, upper: _Rounded, inverses: Any, loads: np.ndarray, x: np.ndarray) -> None:
    for row in range(len(x)):
        add_sums(loads, row, -1.0, _row_terms(lower, row, x))
        add_sums(x, row, 1.0, plus_terms(zero_block(), load_block(inverses, row), loads, row))
    for row in range(len(x) - 1, -1, -1):
        add_sums(x, row, -1.0, _row_terms(upper, row, x))
