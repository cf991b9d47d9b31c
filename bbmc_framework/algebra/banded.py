"""Direct factors of a small system with several unknowns at each node, in band storage and single precision."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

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

    `diagonal`, of shape (unknown, node), gives the size of each unknown's own coefficient, for scaling.
    """

    def __init__(self, band: Band, blocks: dict[tuple[int, int], np.ndarray], diagonal: np.ndarray) -> None:
        count, nodes = diagonal.shape
        self._scale, self._place = 1 / np.sqrt(diagonal), band.rank * count + np.arange(count)[:, None]
        self._width = width = (band.width + 1) * count - 1
        stored = np.zeros((count * nodes, 3 * width + 1), np.float32)
        row, column = band.rank[band.rows] * count, band.rank[band.columns] * count
        first = column * 3 * width + 2 * width + row
        for (i, j), values in blocks.items():
            stored.ravel()[first + (3 * width * j + i)] = (
                values * self._scale[i, band.rows] * self._scale[j, band.columns]
            )
        self._factors, self._pivots, _ = lapack.sgbtrf(stored.T, width, width, overwrite_ab=True)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For loads of shape (unknown, node)."""
        scaled, ordered = loads * self._scale, np.empty(loads.size, np.float32)
        size = np.abs(scaled).max() or 1.0
        ordered[self._place] = scaled / size
        solved = lapack.sgbtrs(self._factors, self._width, self._width, ordered, self._pivots)[0]
        return np.asarray(solved[self._place] * (self._scale * size))
