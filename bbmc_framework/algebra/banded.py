"""Direct factors of a small system with several unknowns at each node, in band storage and single precision."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..errors import SolveFailed
from ..fields.jit import entry, inner
from .rows import Rows


class Band:
    """The order of the nodes that gives `pattern` the narrowest band, among a few. `places` has a row for each axis."""

    def __init__(self, pattern: Rows, places: np.ndarray) -> None:
        self.rows, self.columns = np.arange(pattern.size).repeat(np.diff(pattern.starts)), pattern.columns
        graph = pattern._replace(values=np.ones(len(pattern.columns), np.int8)).to_scipy()
        # Folding an axis in two keeps the ends of a periodic one together.
        folded = np.abs(2 * places - places.max(axis=1, keepdims=True) + 0.5)
        orders = [reverse_cuthill_mckee(graph, True), *(np.argsort(row, kind="stable") for row in (*places, *folded))]
        ranks = [np.argsort(order) for order in orders]
        widths = [int((rank[self.rows] - rank[self.columns]).max()) for rank in ranks]
        self.rank, self.width = ranks[int(np.argmin(widths))], min(widths)


class BandedFactors:
    """`blocks[i, j]` holds the entries that join unknown i of a row's node to unknown j of a column's, if any do.

    `diagonal`, of shape (unknown, node), gives the size of each unknown's own coefficient, for scaling. The
    unknowns are measured in `units`, or rounding in one with large numbers would drown the others.
    """

    def __init__(
        self, band: Band, blocks: dict[tuple[int, int], np.ndarray], diagonal: np.ndarray, units: ArrayLike = 1.0
    ) -> None:
        count, nodes = diagonal.shape
        self._row_scale = 1 / np.sqrt(diagonal) / np.reshape(units, (-1, 1))
        self._column_scale = 1 / np.sqrt(diagonal) * np.reshape(units, (-1, 1))
        self._place = band.rank * count + np.arange(count)[:, None]
        self._width = width = (band.width + 1) * count - 1
        stored = np.zeros((count * nodes, 3 * width + 1), np.float32)
        row, column = band.rank[band.rows] * count, band.rank[band.columns] * count
        first = column * 3 * width + 2 * width + row
        for (i, j), values in blocks.items():
            stored.ravel()[first + (3 * width * j + i)] = (
                values * self._row_scale[i, band.rows] * self._column_scale[j, band.columns]
            )
        self._factors, self._pivots = stored, np.empty(len(stored), np.int32)
        sizes = np.array([len(stored), width, 3 * width + 1, 0], np.int32)
        size, half, leading, info = (sizes.ctypes.data + 4 * index for index in range(4))
        _lapack_gbtrf()(size, size, half, half, stored.ctypes.data, leading, self._pivots.ctypes.data, info)
        if sizes[-1]:
            raise SolveFailed
        self._extents = np.empty((len(stored), 2), np.int64)
        _find_extents(stored, width, self._extents)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For loads of shape (unknown, node)."""
        scaled, ordered = loads * self._row_scale, np.empty(loads.size, np.float32)
        size = np.abs(scaled).max() or 1.0
        ordered[self._place] = scaled / size
        _substitute(self._factors, self._width, self._pivots, self._extents, ordered)
        return np.asarray(ordered[self._place] * (self._column_scale * size))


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
