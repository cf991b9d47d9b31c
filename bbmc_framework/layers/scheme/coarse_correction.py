"""Slow modes of a steady iteration, removed on coarse splines.

A layer changes a mode of the rate z / dt by the share 1 - exp(-z), whose inverse is within 30 % of 1 + 1 / z.
So the layer's own change d, and the solution e of (J + M / tau) e = M d / dt, together remove any mode that the
coarse splines hold. Where the paths change nothing, nothing is added.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...algebra.banded import BandedFactors
from ...algebra.quads import CHANNELS, PRESSURE
from ...algebra.rows import Rows
from ...splines.transfer import prolongation
from ..parameters import COARSE_BYTES, COARSE_FLOPS, MOST_COARSE_BYTES
from .discretisation import Discretisation
from .jacobian import CoarseSystem, Jacobian
from .paths import paths_per_round
from .pressure import add_gradients
from .state import TimeLevel
from .stepper import Stepper


class CoarseSpace:
    """The finest coarsening of `fine` whose factors, for this many unknowns, cost `effort` times a few layers."""

    def __init__(self, fine: Discretisation, unknowns: int, effort: float) -> None:
        self.coarsening = _affordable_coarsening(fine, unknowns, effort)
        on = (
            fine
            if self.coarsening == 1
            else Discretisation(fine.geometry, fine.grid.coarsened(self.coarsening), is_rough=True)
        )
        self.system, matrix = CoarseSystem(on, self.coarsening), prolongation(on.space, fine.layout)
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
        factors: BandedFactors,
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


def _affordable_coarsening(fine: Discretisation, unknowns: int, effort: float) -> float:
    dimension, count, (a, b) = fine.grid.dimension, len(fine.space.pieces), np.hstack(fine.layout.links)
    graph = coo_array((np.ones(len(a), np.int8), (a, b)), (count, count))
    rank = np.argsort(reverse_cuthill_mckee(graph.tocsr()))
    section = float(np.abs(rank[a] - rank[b]).max(initial=1))
    paths, coarsening = len(fine.fluid.weight) * paths_per_round(dimension), 1.0
    while True:
        across = (section ** (1 / max(dimension - 1, 1)) / coarsening + 2) ** (dimension - 1)
        size, width = unknowns * across * (count / section / coarsening + 2), 2 * unknowns * across
        is_quick = 4 * size * width**2 <= effort * COARSE_FLOPS * paths
        is_small = 12 * size * width <= min(math.sqrt(effort) * COARSE_BYTES * paths, MOST_COARSE_BYTES)
        if (is_quick and is_small) or coarsening >= max(fine.grid.shape) / 2:
            return coarsening
        coarsening *= 2**0.5 if coarsening < 1.9 else 2**0.25
