"""Direct factors of a small matrix of blocks, in band storage and single precision."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..errors import SolveFailed
from ..fields.jit import entry, inner
from .block_rows import BlockRows
from .quads import CHANNELS


def narrowest_band(groups: Any, places: np.ndarray) -> tuple[np.ndarray, int]:
    """The rank of each node in the best of a few orders, and how far apart it puts two nodes of one group.

    `groups` is a sparse matrix with a row for each, and `places` has a row for each axis.
    """
    from scipy.sparse import block_array

    joined = reverse_cuthill_mckee(block_array([[None, groups.T], [groups, None]], format="csr"), True)
    # Folding an axis in two keeps the ends of a periodic one together.
    folded = np.abs(2 * places - places.max(axis=1, keepdims=True) + 0.5)
    orders = [joined[joined < groups.shape[1]], *(np.argsort(row, kind="stable") for row in (*places, *folded))]
    ranks = [np.argsort(order) for order in orders]
    firsts = groups.indptr[:-1][np.diff(groups.indptr) > 0]
    members = (rank[groups.indices] for rank in ranks)
    widths = [int((np.maximum.reduceat(own, firsts) - np.minimum.reduceat(own, firsts)).max()) for own in members]
    return ranks[int(np.argmin(widths))], min(widths)


class BandedFactors:
    """Of an equilibrated `matrix`. `places` has the rank of each channel of each row, or -1 if it is unused."""

    def __init__(self, matrix: BlockRows, places: np.ndarray) -> None:
        self._is_used = places >= 0
        self._places = places[self._is_used]
        self._width = width = _half_width(
            *matrix[:2], places.max(axis=1), np.where(self._is_used, places, 2**62).min(1)
        )
        stored = np.zeros((len(self._places), 3 * width + 1), np.float32)
        _store(*matrix, places, width, stored)
        self._factors, self._pivots = stored, np.empty(len(stored), np.int32)
        sizes = np.array([len(stored), width, 3 * width + 1, 0], np.int32)
        size, half, leading, info = (sizes.ctypes.data + 4 * index for index in range(4))
        _lapack_gbtrf()(size, size, half, half, stored.ctypes.data, leading, self._pivots.ctypes.data, info)
        if sizes[-1]:
            raise SolveFailed
        self._extents = np.empty((len(stored), 2), np.int64)
        _find_extents(stored, width, self._extents)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        ordered, solution = np.empty(len(self._places), np.float32), np.zeros_like(loads)
        ordered[self._places] = loads[self._is_used]
        _substitute(self._factors, self._width, self._pivots, self._extents, ordered)
        solution[self._is_used] = ordered[self._places]
        return solution


def _half_width(starts: np.ndarray, columns: np.ndarray, highest: np.ndarray, lowest: np.ndarray) -> int:
    return int((np.maximum.reduceat(highest[columns], starts[:-1]) - lowest).max())


@entry
def _store(starts: Any, columns: Any, values: Any, places: np.ndarray, width: int, stored: np.ndarray) -> None:
    for row in range(len(places)):
        for at in range(starts[row], starts[row + 1]):
            for i, place in enumerate(places[row]):
                for j, other in enumerate(places[columns[at]]):
                    if place >= 0 and other >= 0:
                        stored[other, 2 * width + place - other] = values[at, CHANNELS * i + j]


@cache
def _lapack_gbtrf() -> Any:
    """SciPy's own wrapper holds the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", "sgbtrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8)(address)


@entry
def _find_extents(factors: np.ndarray, width: int, extents: np.ndarray) -> None:
    """The entries of each column that are not zero, above and below its diagonal."""
    for column in range(len(factors)):
        above, below = min(2 * width, column), min(width, len(factors) - 1 - column)
        while above and factors[column, 2 * width - above] == 0:
            above -= 1
        while below and factors[column, 2 * width + below] == 0:
            below -= 1
        extents[column, 0], extents[column, 1] = above, below


@inner
def _subtract(factor: float, source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] -= factor * source[i]


@entry
def _substitute(factors: np.ndarray, width: int, pivots: np.ndarray, extents: np.ndarray, x: np.ndarray) -> None:
    """LAPACK's gbtrs, but for the zeros that most of the band holds."""
    for column in range(len(x)):
        x[column], x[pivots[column] - 1] = x[pivots[column] - 1], x[column]
        _subtract(x[column], factors[column, 2 * width + 1 :], x[column + 1 :], extents[column, 1])
    for column in range(len(x) - 1, -1, -1):
        x[column] /= factors[column, 2 * width]
        above = extents[column, 0]
        _subtract(x[column], factors[column, 2 * width - above :], x[column - above :], above)
