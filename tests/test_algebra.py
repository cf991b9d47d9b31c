import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bbmc_framework.algebra.anderson import Anderson
from bbmc_framework.algebra.banded import BandedFactors
from bbmc_framework.algebra.block_rows import BlockRows
from bbmc_framework.algebra.conjugate_gradients import Solver
from bbmc_framework.algebra.incomplete_lu import IncompleteFactors, stable_factors
from bbmc_framework.algebra.rows import Rows
from bbmc_framework.algebra.schwarz import partition


def laplacian(side):
    line = sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    matrix.sort_indices()
    return matrix, np.indices((side, side)).reshape(2, -1)


def test_conjugate_gradients_on_several_blocks_match_a_direct_solve():
    matrix, places = laplacian(160)
    blocks, loads = partition(places), np.random.default_rng(0).normal(size=(160**2, 4))
    assert len(blocks.parts) == 4
    assert sorted(np.concatenate(blocks.parts)) == list(range(160**2))
    np.testing.assert_allclose(Solver(Rows.of(matrix), blocks).solve(loads, 1e-9), spsolve(matrix, loads), atol=1e-6)


def blocks_of(pattern, values):
    """As ours, and as SciPy's."""
    ours = BlockRows(pattern.indptr.astype(np.int64), pattern.indices, values.reshape(-1, 16).astype(np.float32))
    return ours, sparse.bsr_array((values, pattern.indices, pattern.indptr)).tocsr()


def test_blocks_multiply_as_a_sparse_matrix():
    random, (pattern, _) = np.random.default_rng(0), laplacian(5)
    ours, theirs = blocks_of(pattern, random.normal(size=(pattern.nnz, 4, 4)))
    x, is_kept = random.standard_normal((25, 4), np.float32), np.arange(25) % 3 == 0
    np.testing.assert_allclose(ours.only(is_kept).times(x), (theirs @ x.ravel()).reshape(25, 4)[is_kept], atol=1e-5)


def test_banded_factors_pivot_through_a_zero_diagonal():
    random, (pattern, _) = np.random.default_rng(0), laplacian(9)
    values = random.normal(size=(pattern.nnz, 4, 4))
    values[:, 3, 3] = 0.0
    (ours, theirs), loads = blocks_of(pattern, values), random.standard_normal((81, 4), np.float32)
    solved = BandedFactors(ours, np.arange(324).reshape(81, 4)).solve(loads)
    assert np.abs(theirs @ solved.ravel() - loads.ravel()).max() < 1e-4 * np.abs(solved).max()


def test_incomplete_factors_of_a_chain_are_whole_but_for_their_rounding():
    random, pattern = (
        np.random.default_rng(0),
        sparse.csr_array(sparse.diags_array([1, 2, 1], offsets=[-1, 0, 1], shape=(50, 50))),
    )
    values = 0.1 * random.normal(size=(pattern.nnz, 4, 4)) + (pattern.data == 2)[:, None, None] * np.eye(4)[::-1]
    (ours, theirs), loads = blocks_of(pattern, values), random.standard_normal((50, 4), np.float32)
    solved = IncompleteFactors(ours, 0.0).solve(loads.copy())
    assert np.abs(theirs @ solved.ravel() - loads.ravel()).max() < 0.02


def test_factors_that_would_amplify_errors_are_shifted():
    """Plain incomplete factors of the squared Laplacian are unstable."""
    pattern = sparse.csr_array(laplacian(30)[0] @ laplacian(30)[0])
    pattern.sort_indices()
    matrix, _ = blocks_of(pattern, pattern.data[:, None, None] * np.eye(4))
    matrix.equilibrate()

    def growth(factors):
        error = np.random.default_rng(1).standard_normal((900, 4), np.float32)
        for _ in range(10):
            error -= factors.solve(matrix.times(error))
        return np.abs(error).max()

    assert growth(stable_factors(matrix)) < 2
    assert not growth(IncompleteFactors(matrix, 0.0)) < 2


def test_anderson_finds_a_fixed_point_that_iteration_leaves():
    gains, x, anderson = np.array([0.99, -3.0, 1.2, 0.5]), np.zeros(4), Anderson(np.ones(4), 6)
    for _ in range(12):
        x = anderson.next(x, gains * x + 1)
    assert x == pytest.approx(1 / (1 - gains), rel=1e-3)
