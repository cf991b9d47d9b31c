import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bbmc_framework.algebra.anderson import Anderson
from bbmc_framework.algebra.banded import Band, BandedFactors
from bbmc_framework.algebra.conjugate_gradients import Solver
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


def test_banded_factors_pivot_through_a_zero_diagonal():
    random, (matrix, places) = np.random.default_rng(0), laplacian(9)
    blocks = {(0, 0): matrix.data, (0, 1): random.normal(size=matrix.nnz), (1, 0): random.normal(size=matrix.nnz)}
    parts = {key: sparse.csr_array((values, matrix.indices, matrix.indptr)) for key, values in blocks.items()}
    whole, loads = sparse.block_array([[parts[0, 0], parts[0, 1]], [parts[1, 0], None]]), random.normal(size=(2, 81))
    solved = BandedFactors(Band(Rows.of(matrix), places), blocks, np.ones((2, 81))).solve(loads)
    assert np.abs(whole @ solved.ravel() - loads.ravel()).max() < 1e-5 * np.abs(solved).max()


def test_anderson_finds_a_fixed_point_that_iteration_leaves():
    gains, x, anderson = np.array([0.99, -3.0, 1.2, 0.5]), np.zeros(4), Anderson(np.ones(4), 6)
    for _ in range(12):
        x = anderson.next(x, gains * x + 1)
    assert x == pytest.approx(1 / (1 - gains), rel=1e-3)
