"""Slow modes of a steady iteration, removed on coarse splines.

A layer changes a mode of the rate z / dt by the share 1 - exp(-z), whose inverse is within 30 % of 1 + 1 / z.
So the layer's own change d, and the solution e of (J + M / tau) e = M d / dt, together remove any mode that the
coarse splines hold. Where the paths change nothing, nothing is added.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...algebra.quads import CHANNELS, PRESSURE
from ...algebra.rows import Rows
from ...splines.grid import Grid
from ...splines.transfer import prolongation
from ..parameters import COARSE_BYTES, COARSE_FLOPS, MOST_COARSE_BYTES
from .discretisation import Discretisation
from .jacobian import CoarseSystem, Factors, Jacobian
from .paths import paths_per_round
from .pressure import add_gradients
from .state import TimeLevel
from .stepper import Stepper


class CoarseSpace:
    """The finest coarsening of `fine` whose factors, for this many unknowns, cost `effort` times a few layers."""

    def __init__(self, fine: Discretisation, unknowns: int, effort: float) -> None:
        grid, factor = _affordable_grid(fine, unknowns, effort)
        on = fine if grid is fine.grid else Discretisation(fine.geometry, grid, is_rough=True)
        self.coarsening = factor * (1 if grid.most_halvings == fine.grid.most_halvings else 2)
        self.system, matrix = CoarseSystem(on, fine), prolongation(on.space, fine.layout)
        if on.layout.basis is not None:
            matrix = matrix @ on.layout.basis
        self._up, self._down = Rows.of(matrix, np.float32), Rows.of(matrix.T, np.float32)

    def restrict(self, loads: np.ndarray, jacobian: Jacobian) -> np.ndarray:
        """From fine loads of shape (quantity, function, channel) to the shape (unknown, coarse function)."""
        tables = [self._down.times(each) for each in loads]
        return np.array([tables[quantity][:, channel] for quantity, channel in jacobian.unknowns])

    def prolong(self, coarse: np.ndarray, jacobian: Jacobian) -> np.ndarray:
        tables = np.zeros((jacobian.unknowns[-1][0] + 1, coarse.shape[1], CHANNELS))
        for (quantity, channel), values in zip(jacobian.unknowns, coarse, strict=True):
            tables[quantity, :, channel] = values
        return np.array([self._up.times(each) for each in tables])

    def corrected(
        self,
        stepper: Stepper,
        jacobian: Jacobian,
        factors: Factors,
        old: TimeLevel,
        new: TimeLevel,
        loads: np.ndarray,
    ) -> TimeLevel:
        """`new` is the layer after `old`, and `loads` are those of its fits."""
        on, poisson = stepper.on, stepper.poisson
        if poisson:  # the change that counts is that of the velocity less the potential's gradient
            table = np.zeros((on.size, CHANNELS))
            table[:, PRESSURE] = old.potential - new.potential
            loads[0] += on.loads.total(lambda *span: add_gradients(on.space, table, on.fluid, *span), stepper.moments)
        fields = new.fields + self.prolong(
            factors.solve(self.restrict(loads / stepper.operators.steps[:, None, None], jacobian)), jacobian
        )
        if poisson:
            fields[0, :, PRESSURE] = poisson.without_mean(fields[0, :, PRESSURE])
        return TimeLevel(fields, fields, new.potential)


def _affordable_grid(fine: Discretisation, unknowns: int, effort: float) -> tuple[Grid, float]:
    """With the factor by which its base cells are larger."""
    dimension, count, joined = fine.grid.dimension, len(fine.space.pieces), fine.layout.joined
    paths, factor, grid = len(fine.fluid.weight) * paths_per_round(dimension), 1.0, fine.grid
    section = _widest_section(joined, count)
    corner, size = fine.grid.corner_and_size(fine.layout.cells)
    while True:
        cells, wide, scale = count, section, factor
        if fine.grid.marks and grid is not fine.grid:  # halved cells do not thin out evenly, so they are counted
            leaves, leaf = np.unique(grid.cell_of(corner + size / 2), return_inverse=True)
            cells, wide, scale = len(leaves), _widest_section(leaf[joined], len(leaves)), 1.0
        across = (wide ** (1 / max(dimension - 1, 1)) / scale + 2) ** (dimension - 1)
        rows, width = unknowns * across * (cells / wide / scale + 2), 2 * unknowns * across
        is_quick = 4 * rows * width**2 <= effort * COARSE_FLOPS * paths
        is_small = 12 * rows * width <= min(math.sqrt(effort) * COARSE_BYTES * paths, MOST_COARSE_BYTES)
        if (is_quick and is_small) or (factor >= max(fine.grid.shape) / 2 and not grid.marks):
            return grid, factor
        if factor >= max(fine.grid.shape) / 2:
            grid = grid.coarsened(1.0)
            continue
        if not (fine.grid.marks and grid is fine.grid):
            factor *= 2**0.5 if factor < 1.9 else 2**0.25  # cells of nearly the same size would alias
        grid = fine.grid.coarsened(factor)


def _widest_section(joined: np.ndarray, count: int) -> float:
    """In cells, when they are put in the order that keeps neighbours close."""
    a, b = joined
    rank = np.argsort(reverse_cuthill_mckee(coo_array((np.ones(len(a), bool), (a, b)), (count, count)).tocsr()))
    return float(np.abs(rank[a] - rank[b]).max(initial=1))
