"""Bilinear forms on a spline space, as sparse matrices with one pattern."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.quads import NOTHING, load, new_quads, plus, store
from ..algebra.rows import Rows, only_rows
from ..fields.jit import entry, inner
from ..threads import parallel, spans
from .loads import Rule
from .space import COEFFICIENTS, INVERSE, LOWER, START, UPPER, Space, weights_at

Orders = tuple[int, int, int]
"""How often a function is differentiated along each axis."""
VALUE: Orders = (0, 0, 0)
SLOPES: tuple[Orders, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
CURVATURES: tuple[Orders, ...] = ((2, 0, 0), (0, 2, 0), (0, 0, 2))
_LEAST_ROWS = {1: 20_000, 2: 1500, 3: 250}  # for a thread
_QUADS = 7  # that hold the 27 functions of a piece


class Term(NamedTuple):
    """The sum over a rule's points of `weight` times a derivative of the test and of the trial function."""

    test: Orders
    trial: Orders
    weight: np.ndarray


class Assembler:
    """`stencils` is a sparse matrix whose rows couple more functions than the pieces do.

    Rows outside `is_wanted` stay empty.
    """

    def __init__(self, space: Space, stencils: Any = None, is_wanted: np.ndarray | None = None) -> None:
        self.space, functions = space, space.pieces[:, COEFFICIENTS:]
        starts = np.arange(0, functions.size + 1, functions.shape[1], dtype=np.int32)
        groups = sparse.csr_array(
            (np.ones(functions.size, bool), functions.ravel(), starts), (len(functions), space.size)
        )
        if stencils is not None:
            groups = sparse.vstack([groups, stencils.astype(bool)], "csr")
        # A span of rows also visits the pieces of the two planes before it.
        least = max(_LEAST_ROWS[space.dimension], 2 * int(space.size ** (1 - 1 / space.dimension)))
        members, self._spans = groups.T.tocsr(), spans(space.size, least, most=64)

        def couplings(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            own = members[slice(*span)]
            rows = (own if is_wanted is None else only_rows(own, is_wanted[slice(*span)])) @ groups
            is_touched = np.zeros(groups.shape[0], bool)
            rows.sort_indices()
            is_touched[own.indices] = True
            return (
                np.diff(rows.indptr),
                rows.indices.astype(np.int32, copy=False),
                np.flatnonzero(is_touched[: len(functions)]),
            )

        counts, columns, self._pieces = zip(*parallel(couplings, self._spans), strict=True)
        self.pattern = Rows(np.append(0, np.cumsum(np.concatenate(counts))), np.concatenate(columns), np.zeros(0))

    def matrix(self, *integrals: tuple[Rule, Sequence[Term]], extra: Any = None, kind: Any = float) -> Rows:
        """The sum of the integrals, and of a sparse matrix that fits the pattern."""
        matrix = self.pattern._replace(values=np.zeros(len(self.pattern.columns), kind))
        forms = [
            (rule, np.array([each[:2] for each in terms]), np.array([each.weight for each in terms]))
            for rule, terms in integrals
            if terms
        ]
        added = None if extra is None else Rows.of(extra)

        def fill(index: int) -> None:
            scratch = new_quads(27 * _QUADS), new_quads(2 * _QUADS).reshape(2, -1), np.zeros(27, np.int64)
            for form in forms:
                _integrate(self.space, *form, self._pieces[index], *self._spans[index], *scratch, *matrix)
            if added is not None:
                _add(*added, *self._spans[index], *matrix)

        parallel(fill, range(len(self._spans)))
        return matrix


def entries_on(pattern: Rows, matrix: Rows) -> np.ndarray:
    """The values of a matrix that fits a pattern, with its zeros."""
    values = np.zeros(len(pattern.columns))
    _add(*matrix, 0, pattern.size, pattern.starts, pattern.columns, values)
    return values


@entry
def _integrate(
    space: Space, rule: Rule, orders: Any, weights: Any, pieces: Any, first: int, last: int,
    element: Any, basis: Any, order: Any, starts: Any, columns: Any, values: Any,
) -> None:  # fmt: skip
    """Add the element matrices of `pieces` to the rows from `first` to `last`."""
    width, model, integrated = space.pieces.shape[1] - COEFFICIENTS, -1, -1
    quads = (width + 3) // 4
    for piece in pieces:
        if rule.starts[piece] == rule.starts[piece + 1]:
            continue
        if model < 0 or not _is_alike(space, rule, weights, piece, model):
            model = piece
        functions, is_sorted = space.pieces[piece, COEFFICIENTS:], False
        for test in range(width):
            if first <= functions[test] < last and starts[functions[test]] < starts[functions[test] + 1]:
                if integrated != model:
                    _element(space, rule, orders, weights, model, element, basis)
                if not is_sorted:
                    _sort(functions, order)
                integrated, is_sorted = model, True
                at = np.uint64(starts[functions[test]])
                for trial in order[:width]:
                    while columns[at] < functions[trial]:
                        at += np.uint64(1)
                    values[at] += element[test * quads + (trial >> 2), trial & 3]


@inner
def _is_alike(space: Any, rule: Any, weights: Any, piece: int, other: int) -> bool:
    """Whether two pieces have one element matrix, as the whole cells of an even grid do."""
    count, gap = rule.starts[piece + 1] - rule.starts[piece], 0.0
    if count != rule.starts[other + 1] - rule.starts[other]:
        return False
    for axis in range(len(space.box)):
        own, model = space.cells[axis, space.pieces[piece, axis]], space.cells[axis, space.pieces[other, axis]]
        gap += abs(own[INVERSE] / model[INVERSE] - 1) + abs(own[LOWER] - model[LOWER]) + abs(own[UPPER] - model[UPPER])
        for i in range(count):
            offset = rule.x[axis, rule.starts[piece] + i] - rule.x[axis, rule.starts[other] + i]
            gap += abs(offset - own[START] + model[START]) * own[INVERSE]
    for term in range(len(weights)):
        for i in range(count):
            a, b = weights[term, rule.starts[piece] + i], weights[term, rule.starts[other] + i]
            gap += abs(a - b) / (abs(a) + 1e-300)
    return gap < 1e-9


@inner
def _element(space: Any, rule: Any, orders: Any, weights: Any, piece: int, element: Any, basis: Any) -> None:
    width = space.pieces.shape[1] - COEFFICIENTS
    quads = (width + 3) // 4
    for row in range(width * quads):
        store(element, row, NOTHING)
    for point in range(rule.starts[piece], rule.starts[piece + 1]):
        along = weights_at(space, piece, rule.x[0, point], rule.x[1, point], rule.x[2, point])
        for term in range(len(weights)):
            if weights[term, point] == 0:
                continue
            for side in range(2):
                x, y = along[0][orders[term, side, 0]], along[1][orders[term, side, 1]]
                z = along[2][orders[term, side, 2]]
                for k in range(3):
                    for j in range(3):
                        for i in range(3):
                            basis[side, 9 * k + 3 * j + i] = x[i] * y[j] * z[k]
            for quad in range(quads):
                trial = plus(NOTHING, weights[term, point], load(basis, _QUADS + quad))
                for test in range(np.uint64(width)):
                    row = np.int64(test) * quads + quad
                    store(element, row, plus(load(element, row), basis[0, test], trial))


@inner
def _sort(keys: np.ndarray, order: np.ndarray) -> None:
    for count in range(len(keys)):
        at = count
        while at and keys[order[at - 1]] > keys[count]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = count


@entry
def _add(
    own_starts: Any, own_columns: Any, own_values: Any, first: int, last: int, starts: Any, columns: Any, values: Any
) -> None:
    for row in range(first, last):
        for source in range(own_starts[row], own_starts[row + (starts[row] < starts[row + 1])]):
            low, high = starts[row], starts[row + 1] - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if columns[middle] < own_columns[source] else (low, middle)
            values[low] += own_values[source]
