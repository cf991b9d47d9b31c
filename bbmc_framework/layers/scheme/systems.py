"""The symmetric linear systems of one discretisation, which are solved for its free functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.conjugate_gradients import Solver
from ...algebra.rows import Rows
from ...algebra.schwarz import partition
from ...splines.forms import Assembler, Term
from ...splines.hats import hat_basis
from ...splines.loads import Rule
from ...splines.penalties import curvature_jumps
from ...splines.pieces import best_of
from ...threads import parallel, spans, together
from .discretisation import Discretisation

_LEAST_ROWS = 2000  # for a thread


def condensed(matrix: Any, basis: Any) -> Any:
    """The matrix of the free functions, with sorted rows."""
    basis = basis.astype(matrix.dtype)
    transposed = basis.T.tocsr()

    def rows(span: tuple[int, int]) -> Any:
        product = transposed[slice(*span)] @ matrix @ basis
        product.sort_indices()
        return product

    return sparse.vstack(parallel(rows, spans(basis.shape[1], _LEAST_ROWS)), "csr")


class CondensedSolver:
    """Takes the loads of all functions, and gives all coefficients."""

    def __init__(self, solver: Solver, basis: Any) -> None:
        self._solver, self._up, self._down = solver, Rows.of(basis), Rows.of(basis.T)

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        return self._up.times(self._solver.solve(self._down.times(loads), tolerance))


class Sparsity:
    """What the matrices of the fit and of the pressure share."""

    def __init__(self, on: Discretisation) -> None:
        self.on, self.jumps, self._basis = on, curvature_jumps(on.layout), on.layout.basis
        self._places = on.layout.places[:, : on.layout.free]
        self._assembler = Assembler(on.space, self.jumps.matrix if self._basis is None else None)
        self._blocks = partition(self._assembler.pattern, self._places) if self._basis is None else []

    def solver(
        self, integrals: Sequence[tuple[Rule, Sequence[Term]]], extra: Any, kind: Any, has_smooth_errors: bool = False
    ) -> Solver | CondensedSolver:
        """For the sum of the integrals and of the sparse matrix `extra`, stored as this `kind` of number."""
        matrix, hats = together(
            lambda: self._matrix(integrals, extra, kind), lambda: self._hats() if has_smooth_errors else None
        )
        if self._basis is None:
            return Solver(matrix, self._blocks, hats)
        return CondensedSolver(Solver(matrix, partition(matrix, self._places), hats), self._basis)

    def _matrix(self, integrals: Sequence[tuple[Rule, Sequence[Term]]], extra: Any, kind: Any) -> Rows:
        if self._basis is None:
            return self._assembler.matrix(*integrals, extra=extra, kind=kind)
        whole = self._assembler.matrix(*integrals, kind=kind).to_scipy() + extra.astype(kind)
        return Rows.of(condensed(whole, self._basis), kind)

    def _hats(self) -> Any:
        edges = self.jumps.edges
        if self._basis is not None:  # a hanging function stands for the free one that it follows most
            basis = self._basis
            rows = np.arange(basis.shape[0]).repeat(np.diff(basis.indptr))
            edges = basis.indices[best_of(rows, basis.data)][edges]
        return hat_basis(self.on.grid, self._places, edges)
