"""The symmetric linear systems of one discretisation, which are solved for its free functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.conjugate_gradients import Solver
from ...algebra.rows import Rows, SplitRows, only_rows, sizes_of
from ...algebra.schwarz import partition
from ...ranks import ALONE, among
from ...splines.forms import Assembler, Term
from ...splines.hats import hat_basis
from ...splines.loads import Rule
from ...splines.penalties import curvature_jumps
from ...splines.pieces import best_of
from ...splines.space import COEFFICIENTS
from ...threads import parallel, spans, together
from .discretisation import Discretisation
from .substeps import FineRegion

_LEAST_ROWS = 2000  # for a thread


def condensed(matrix: Any, basis: Any, is_wanted: np.ndarray | None = None) -> Any:
    """The matrix of the free functions, with sorted rows. Those outside `is_wanted` stay empty."""
    basis = basis.astype(matrix.dtype)
    transposed = basis.T.tocsr() if is_wanted is None else only_rows(basis.T.tocsr(), is_wanted)

    def rows(span: tuple[int, int]) -> Any:
        product = transposed[slice(*span)] @ matrix @ basis
        product.sort_indices()
        return product

    return sparse.vstack(parallel(rows, spans(basis.shape[1], _LEAST_ROWS)), "csr")


class CondensedSolver:
    """Takes the loads of all functions, and gives all coefficients."""

    def __init__(self, solver: Solver, basis: Any) -> None:
        self.solver, self._up, self._down = solver, Rows.of(basis), Rows.of(basis.T)

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        return self._up.times(self.solver.solve(self._down.times(loads), tolerance))


class Sparsity:
    """What the matrices of the fit and of the pressure share."""

    def __init__(self, on: Discretisation) -> None:
        self.on, self.jumps, self._basis = on, curvature_jumps(on.layout), on.layout.basis
        self._places = on.layout.places[:, : on.layout.free]
        self._partition = partition(self._places)
        self._is_own = is_own = self._partition.owned(on.layout.free)
        self._is_wanted = self._with_neighbours(is_own) if self._partition.ranks.size > 1 else is_own
        self._is_assembled = self._with_hanging(self._is_wanted)
        if self._basis is not None:  # a hanging function stands for the free one that it follows most
            rows = np.arange(on.size).repeat(np.diff(self._basis.indptr))
            self._stands_for = self._basis.indices[best_of(rows, self._basis.data)]
            self._is_own = is_own[self._stands_for]
        self._assembler = Assembler(on.space, self.jumps.matrix if self._basis is None else None, self._is_assembled)

    def penalty(self, weights: np.ndarray) -> tuple[Any, SplitRows]:
        """On the jumps: the part that `solver` needs, and the means to multiply by the whole."""
        part = self.jumps.penalty(weights, self._is_assembled)
        return part, SplitRows(part, self._is_own, self._partition.ranks)

    def _with_neighbours(self, is_own: np.ndarray) -> np.ndarray:
        """Marks the free functions of this rank, and all that any matrix can couple to them."""
        is_own = self._with_hanging(is_own)
        functions, jumps = self.on.space.pieces[:, COEFFICIENTS:], sizes_of(self.jumps.matrix)
        is_near = jumps.T @ (jumps @ is_own) > 0
        is_near[functions[is_own[functions].any(axis=1)]] = True
        return np.asarray(is_near if self._basis is None else sizes_of(self._basis).T @ is_near > 0)

    def _with_hanging(self, is_chosen: np.ndarray) -> np.ndarray:
        return is_chosen if self._basis is None else sizes_of(self._basis) @ is_chosen > 0

    def solver(
        self, integrals: Sequence[tuple[Rule, Sequence[Term]]], extra: Any, kind: Any, has_smooth_errors: bool = False
    ) -> Solver | CondensedSolver:
        """For the sum of the integrals and of the sparse matrix `extra`, stored as this `kind` of number."""
        matrix, hats = together(
            lambda: self._matrix(integrals, extra, kind), lambda: self._hats() if has_smooth_errors else None
        )
        solver = Solver(matrix, self._partition, hats)
        return solver if self._basis is None else CondensedSolver(solver, self._basis)

    def restricted(self, whole: Solver | CondensedSolver, region: FineRegion) -> CondensedSolver:
        """For the free functions of the region alone. They are few, so every rank solves for all."""
        matrix = (whole.solver if isinstance(whole, CondensedSolver) else whole).submatrix(region.free)
        with among(ALONE):
            return CondensedSolver(Solver(matrix, partition(self._places[:, region.free])), region.basis)

    def _matrix(self, integrals: Sequence[tuple[Rule, Sequence[Term]]], extra: Any, kind: Any) -> Rows:
        if self._basis is None:
            return self._assembler.matrix(*integrals, extra=extra, kind=kind)
        whole = self._assembler.matrix(*integrals, kind=kind).to_scipy() + extra.astype(kind)
        return Rows.of(condensed(whole, self._basis, self._is_wanted), kind)

    def _hats(self) -> Any:
        edges = self.jumps.edges if self._basis is None else self._stands_for[self.jumps.edges]
        return hat_basis(self.on.grid, self._places, edges)
