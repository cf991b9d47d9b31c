"""Symmetric systems that are factored once, by SuperLU, and then solved for every layer."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..fields.jit import entry
from ..splines.quads import NOTHING, load, plus, store

_SMALLEST_PART = 96


def gram(matrix: Any, weights: np.ndarray) -> Any:
    return matrix.T @ (sparse.diags_array(weights) @ matrix)


def dissection_order(matrix: Any, places: np.ndarray) -> np.ndarray:
    """Nested dissection by planes. In 3D it leaves far less fill than SuperLU's own orderings."""
    pattern = sparse.csr_array(matrix, dtype=np.float32, copy=True)
    pattern.data[:] = 1

    def order(members: np.ndarray, graph: Any) -> list[np.ndarray]:
        best: tuple[float, np.ndarray, np.ndarray] | None = None
        for row in places[:, members] if len(members) > _SMALLEST_PART else ():
            for level in np.unique(np.quantile(row, [0.4, 0.5, 0.6], method="lower")):
                beyond = row > level
                between = ~beyond & (graph @ beyond.astype(np.float32) > 0)
                balance = float(beyond.sum()) * (~beyond & ~between).sum()
                if balance and (best is None or between.sum() / balance < best[0]):
                    best = between.sum() / balance, beyond, between
        if best is None:
            return [members]
        _, beyond, between = best
        halves = [order(members[half], graph[half][:, half]) for half in (beyond, ~beyond & ~between)]
        return [*halves[0], *halves[1], members[between]]

    return np.concatenate(order(np.arange(matrix.shape[0]), pattern))


class Factored:
    """L D L^T. The substitutions are compiled here, to serve four channels in one pass without the GIL."""

    def __init__(self, matrix: Any, order: np.ndarray) -> None:
        ordered = sparse.csc_array(sparse.csr_array(matrix)[order][:, order])
        factors = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        self._order = order[np.argsort(factors.perm_c)]
        self._pivots = factors.U.diagonal()
        lower = factors.L
        lower.data[lower.indices == np.arange(len(order), dtype=np.int32).repeat(np.diff(lower.indptr))] = 0.0
        self.fill = int(lower.nnz) - len(order)
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.int32, copy=False), lower.data

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For right-hand sides of shape (n, 4)."""
        result = np.empty_like(loads)
        _substitute(*self._lower, self._pivots, self._order, loads, np.empty_like(loads), result)
        return result


@entry
def _substitute(
    starts: Any, rows: Any, values: Any, pivots: Any, order: Any, loads: Any, work: Any, result: Any
) -> None:
    size = len(pivots)
    for row in range(size):
        store(work, row, load(loads, order[row]))
    for column in range(size):
        known = load(work, column)
        for k in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            store(work, rows[k], plus(load(work, rows[k]), -values[k], known))
    for column in range(size - 1, -1, -1):
        start, end = starts[column], starts[column + 1]
        a = b = c = d = NOTHING  # four sums, so that each does not wait for the last
        while start + 4 <= end:
            at = np.uint64(start)
            a = plus(a, values[at], load(work, rows[at]))
            b = plus(b, values[at + np.uint64(1)], load(work, rows[at + np.uint64(1)]))
            c = plus(c, values[at + np.uint64(2)], load(work, rows[at + np.uint64(2)]))
            d = plus(d, values[at + np.uint64(3)], load(work, rows[at + np.uint64(3)]))
            start += 4
        for rest in range(start, end):
            a = plus(a, values[rest], load(work, rows[rest]))
        total = plus(plus(a, 1.0, b), 1.0, plus(c, 1.0, d))
        solved = plus(plus(NOTHING, 1 / pivots[column], load(work, column)), -1.0, total)
        store(work, column, solved)
        store(result, order[column], solved)
