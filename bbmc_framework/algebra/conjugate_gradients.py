"""Flexible conjugate gradients (Notay, 2000), preconditioned on one level or two."""

from collections import deque
from typing import Any

import numpy as np

from ..errors import SolveFailed
from ..threads import parallel, together
from .quads import new_quads
from .rows import Rows, SplitRows, only_rows
from .schwarz import Partition, Schwarz

_MOST_ITERATIONS = 200
_ROUNDED = 1e-3  # the error that a matrix in single precision may leave
_DIRECTIONS = 4  # that each new one is made conjugate to, since the preconditioner is not symmetric


class CoarseLevel:
    """The Galerkin problem on the columns of `basis`, for the smooth errors of the first channel."""

    def __init__(self, matrix: Rows, basis: Any, partition: Partition) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        image = sparse.vstack(parallel(lambda span: matrix.to_scipy(span) @ basis, matrix.spans), "csr")
        coarse: Any = sum(partition.ranks.gather(parallel(lambda part: basis[part].T @ image[part], partition.parts)))
        # Columns of the basis may repeat where the fluid is thin.
        coarse = sparse.csc_array(coarse + sparse.diags_array(1e-10 * coarse.diagonal()))
        self._factors = splu(coarse, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        ranks, kind = partition.ranks, matrix.values.dtype
        self._restriction = SplitRows(basis.T.tocsr(), ranks.owners(basis.shape[1]) == ranks.rank, ranks, kind)
        self._basis, self._image = Rows.of(only_rows(basis, partition.owned(matrix.size)), kind), Rows.of(image, kind)

    def solve(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correction, and the residual that it leaves, on the rows of this rank."""
        coarse = self._restriction.times(residual)
        coarse[:, 0], coarse[:, 1:] = self._factors.solve(coarse[:, 0]), 0.0
        return self._basis.times(coarse), self._image.times(coarse, -1.0, residual.copy())


class Solver:
    """For a symmetric positive definite matrix with sorted rows, and right-hand sides of shape (n, 4).

    A rank needs only its own rows of the matrix, and those of their neighbours.
    """

    def __init__(self, matrix: Rows, partition: Partition, coarse_basis: Any = None) -> None:
        self._matrix, self._ranks = matrix, partition.ranks
        self._overlap = np.flatnonzero((np.diff(matrix.starts) > 0) & ~partition.owned(matrix.size))
        self._coarse, self._schwarz = together(
            lambda: None if coarse_basis is None else CoarseLevel(matrix, coarse_basis, partition),
            lambda: Schwarz(matrix, partition.parts),
        )

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """To a relative error of about `tolerance` in the energy norm."""
        solution, residual, energy = np.zeros_like(loads), loads.copy(), 0.0
        directions: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_DIRECTIONS)
        for _ in range(_MOST_ITERATIONS):
            direction = self._precondition(residual)
            remaining = abs(np.vdot(direction, residual))
            if not remaining > tolerance**2 * energy:  # values that are not finite are the caller's to explain
                return np.asarray(solution + direction)
            for earlier, image, square in directions:
                direction -= np.vdot(direction, image) / square * earlier
            image = self._times(direction)
            if not (square := float(np.vdot(direction, image))) > 0:
                break
            length = np.vdot(direction, residual) / square
            solution += length * direction
            residual -= length * image
            energy += length**2 * square
            directions.append((direction, image, square))
        if remaining > _ROUNDED**2 * energy:
            raise SolveFailed
        return solution

    def submatrix(self, chosen: np.ndarray) -> Rows:
        """With these rows and columns, whole on every rank."""
        own = only_rows(self._matrix.to_scipy()[chosen], ~np.isin(chosen, self._overlap))[:, chosen]
        matrix: Any = sum(self._ranks.gather([own]))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return Rows.of(matrix, self._matrix.values.dtype)

    def _times(self, x: np.ndarray) -> np.ndarray:
        product = self._matrix.times(x)
        product[self._overlap] = 0.0
        return self._ranks.merge(product)

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        result, left = self._coarse.solve(residual) if self._coarse else (new_quads(len(residual)), residual)
        self._schwarz.apply(left, result)
        return self._ranks.merge(result)
