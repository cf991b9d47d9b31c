"""A sparse matrix by rows, which multiplies four channels at once and without the GIL."""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inlined
from ..ranks import Ranks
from ..threads import parallel, spans
from .quads import NOTHING, load, new_quads, plus, store

LEAST_ENTRIES = 100_000  # for a thread: about twice the time that it takes to wake one


class Rows(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: Any, kind: Any = float) -> "Rows":
        matrix = matrix.tocsr()
        return cls(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(kind, copy=False),
        )

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def spans(self) -> list[tuple[int, int]]:
        return spans(self.size, 1 + LEAST_ENTRIES * self.size // max(len(self.columns), 1), most=64)

    def to_scipy(self, span: tuple[int, int] | None = None) -> Any:
        """These rows of a square matrix."""
        from scipy.sparse import csr_array

        first, last = span or (0, self.size)
        part, starts = slice(self.starts[first], self.starts[last]), self.starts[first : last + 1] - self.starts[first]
        return csr_array((self.values[part], self.columns[part], starts.astype(np.int32)), (last - first, self.size))

    def times(self, x: np.ndarray, factor: float = 1.0, onto: np.ndarray | None = None) -> np.ndarray:
        """`factor` times the product with `x` of shape (n, 4), added in place to `onto` if that is given."""
        result = new_quads(self.size) if onto is None else onto
        parallel(lambda span: _multiply(*self, x, factor, *span, result), self.spans)
        return result


class SplitRows:
    """A matrix of which each rank keeps the rows that it marks as its own."""

    def __init__(self, matrix: Any, is_own: np.ndarray, ranks: Ranks, kind: Any = float) -> None:
        self._rows, self._ranks = Rows.of(only_rows(matrix, is_own), kind), ranks

    def only(self, is_kept: np.ndarray) -> "SplitRows":
        """These rows of a square matrix."""
        return SplitRows(self._rows.to_scipy(), is_kept, self._ranks)

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._ranks.merge(self._rows.times(x))


def sizes_of(matrix: Any) -> Any:
    """`abs` would sort a SciPy matrix itself, and so change the rounding of its products."""
    return type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def only_rows(matrix: Any, is_kept: np.ndarray) -> Any:
    """A SciPy matrix of the same shape, whose other rows are empty."""
    from scipy.sparse import csr_array

    if is_kept.all():
        return matrix
    kept, starts = matrix[np.flatnonzero(is_kept)], np.cumsum(np.diff(matrix.indptr) * is_kept)
    return csr_array((kept.data, kept.indices, np.append(0, starts).astype(kept.indices.dtype)), matrix.shape)


@inlined
def row_product(columns: np.ndarray, values: np.ndarray, start: int, end: int, x: np.ndarray) -> Any:
    a = b = c = d = NOTHING  # four sums, so that each does not wait for the last
    at, one = np.uint64(start), np.uint64(1)
    for _ in range((end - start) >> 2):
        a = plus(a, values[at], load(x, columns[at]))
        b = plus(b, values[at + one], load(x, columns[at + one]))
        c = plus(c, values[at + one + one], load(x, columns[at + one + one]))
        d = plus(d, values[at + np.uint64(3)], load(x, columns[at + np.uint64(3)]))
        at += np.uint64(4)
    for rest in range(at, np.uint64(end)):
        a = plus(a, values[rest], load(x, columns[rest]))
    return plus(plus(a, 1.0, b), 1.0, plus(c, 1.0, d))


@entry
def _multiply(
    starts: Any, columns: Any, values: Any, x: np.ndarray, factor: float, first: int, last: int, result: np.ndarray
) -> None:
    for row in range(first, last):
        store(
            result, row, plus(load(result, row), factor, row_product(columns, values, starts[row], starts[row + 1], x))
        )
