"""Restricted additive Schwarz (Cai and Sarkis, 1999), with incomplete Cholesky factors of the blocks.

Blocks are fixed by the problem alone, so any number of threads or ranks gives the same numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry
from ..ranks import ALONE, Ranks, current_ranks
from ..threads import parallel
from .quads import NOTHING, load, new_quads, plus, store
from .rows import LEAST_ENTRIES, Rows, row_product

_BLOCK_ROWS = 6000  # at least; in 3D, the overlap of a smaller block would double its work
_BAND = 5  # entries of a row along each axis
_LEAST_PIVOT = 1e-7  # of its diagonal entry, below which single precision is all rounding
_NEGLIGIBLE = 5e-3  # relative size of the factor's entries that are dropped: half of them, at no cost in iterations
_SHIFTS = (0.0, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e2)  # of the diagonal, until no pivot breaks down


class Block(NamedTuple):
    """`members` are its own rows and their neighbours, in rising order."""

    members: np.ndarray
    is_own: np.ndarray


class Factor(NamedTuple):
    """L D L^T on a block, without fill. L has a unit diagonal, which is not stored."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    inverse_pivots: np.ndarray


class Partition(NamedTuple):
    """The `parts` of the rows that belong to this one of the `ranks`. A single part belongs to all."""

    parts: list[np.ndarray]
    ranks: Ranks

    def owned(self, size: int) -> np.ndarray:
        is_own = np.zeros(size, bool)
        for part in self.parts:
            is_own[part] = True
        return is_own


def partition(places: np.ndarray) -> Partition:
    """By recursive bisection of the rows' `places`, which have shape (dimension, n)."""

    def halves(rows: np.ndarray, least: float) -> list[np.ndarray]:
        if len(rows) < 2 * least:
            return [rows]
        order = np.argsort(places[np.ptp(places[:, rows], axis=1).argmax(), rows], kind="stable")
        return [part for half in np.array_split(rows[order], 2) for part in halves(half, _BLOCK_ROWS)]

    parts = halves(np.arange(places.shape[1]), min(LEAST_ENTRIES / _BAND ** len(places), _BLOCK_ROWS))
    ranks = current_ranks() if len(parts) > 1 else ALONE
    return Partition(ranks.own(parts), ranks)


class Schwarz:
    """`matrix` needs only the rows of the `parts` and of their neighbours."""

    def __init__(self, matrix: Rows, parts: list[np.ndarray]) -> None:
        def factored(own: np.ndarray) -> tuple[Block, Factor]:
            marks = np.zeros(matrix.size, np.uint8)
            _mark_neighbours(matrix.starts, matrix.columns, own, marks)
            members = np.flatnonzero(marks).astype(np.int32)
            return (block := Block(members, marks[members] == 2)), _factor(matrix, block)

        self._parts = parallel(factored, parts)

    def apply(self, residual: np.ndarray, result: np.ndarray) -> None:
        """Add the approximate solution to `result`."""

        def solve(part: tuple[Block, Factor]) -> None:
            _substitute(*part[0], *part[1], residual, new_quads(len(part[0].members), zeroed=False), result)

        parallel(solve, self._parts)


def _factor(matrix: Rows, block: Block) -> Factor:
    count, local = len(block.members), np.full(matrix.size, -1, np.int32)
    local[block.members] = np.arange(count)
    room = int((matrix.starts[block.members + 1] - matrix.starts[block.members]).sum()) // 2
    starts, columns, values = np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty(room)
    inverses = np.empty(count)
    for shift in _SHIFTS:
        if _decompose(*matrix, block.members, local, shift, starts, columns, values, inverses, np.zeros(count)):
            break
    return Factor(starts, columns[: starts[-1]].astype(np.uint16), values[: starts[-1]].astype(np.float32), inverses)


@entry
def _mark_neighbours(starts: np.ndarray, columns: np.ndarray, own: np.ndarray, marks: np.ndarray) -> None:
    for row in own:
        for column in columns[starts[row] : starts[row + 1]]:
            marks[column] = 1
    for row in own:
        marks[row] = 2


@entry
def _decompose(
    all_starts: Any, all_columns: Any, all_values: Any, members: Any, local: Any, shift: float,
    starts: Any, columns: Any, values: Any, inverses: Any, scaled: Any,
) -> bool:  # fmt: skip
    """Row by row. `scaled` holds the present row of L D, and zero where it has no entry."""
    end = 0
    for row in range(len(members)):
        diagonal = 0.0
        for at in range(all_starts[members[row]], all_starts[members[row] + 1]):
            column = local[all_columns[at]]
            if column == row:
                diagonal = all_values[at] * (1 + shift)
            elif 0 <= column < row and all_values[at] != 0 and end < len(columns):
                columns[end], values[end] = column, all_values[at]
                end += 1
        starts[row + 1], pivot = end, diagonal
        for at in range(starts[row], end):
            column, even, odd = columns[at], values[at], 0.0
            first, last = np.uint64(starts[column]), np.uint64(starts[column + 1])
            if (last - first) & np.uint64(1):
                odd, first = -values[first] * scaled[np.uint32(columns[first])], first + np.uint64(1)
            while first < last:
                even -= values[first] * scaled[np.uint32(columns[first])]
                odd -= values[first + np.uint64(1)] * scaled[np.uint32(columns[first + np.uint64(1)])]
                first += np.uint64(2)
            scaled[column] = even + odd
            values[at] = scaled[column] * inverses[column]
            pivot -= values[at] * scaled[column]
        end = starts[row]
        for at in range(starts[row], starts[row + 1]):
            column, value = columns[at], values[at]
            columns[end], values[end] = column, value
            end += value * scaled[column] > _NEGLIGIBLE**2 * pivot
            scaled[column] = 0.0
        starts[row + 1] = end
        if not pivot > _LEAST_PIVOT * diagonal:
            return False
        inverses[row] = 1 / pivot
    return True


@entry
def _substitute(
    members: Any, is_own: Any, starts: Any, columns: Any, values: Any, inverses: Any,
    residual: np.ndarray, work: np.ndarray, result: np.ndarray,
) -> None:  # fmt: skip
    for row in range(len(members)):
        known = row_product(columns, values, starts[row], starts[row + 1], work)
        store(work, row, plus(load(residual, members[row]), -1.0, known))
    for row in range(len(members)):
        store(work, row, plus(NOTHING, inverses[row], load(work, row)))
    for row in range(len(members) - 1, -1, -1):
        solved = load(work, row)
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            store(work, columns[at], plus(load(work, columns[at]), -values[at], solved))
        if is_own[row]:
            store(result, members[row], plus(load(result, members[row]), 1.0, solved))
