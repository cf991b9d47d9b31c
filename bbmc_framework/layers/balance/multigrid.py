"""Approximate inverses of a Jacobian: incomplete factors on overlapping parts, and a cycle through coarser tiers.

The parts are fixed by the problem alone, so any number of threads or ranks gives the same numbers. Vectors have the
shape (tile, free function, lane).
"""

import numpy as np

from ...algebra.banded import BandedFactors
from ...algebra.block_rows import BlockRows
from ...algebra.incomplete_lu import IncompleteFactors, stable_factors
from ...algebra.quads import CHANNELS, PRESSURE, new_quads
from ...threads import parallel, together
from .jacobian import Jacobian
from .tiers import Part, Tier


class _Factored:
    """One part. It can only multiply if it `keeps_matrix`."""

    def __init__(self, jacobian: Jacobian, part: Part, rate: float, keeps_matrix: bool) -> None:
        tier, unknowns = jacobian.tier, jacobian.tier.medium.unknowns
        self._members, self._own = part.members, part.members[part.is_own]
        self._own_rows = np.flatnonzero(part.is_own.repeat(unknowns.tiles))
        matrix = jacobian.matrix(part, rate)
        is_unused = np.tile(~unknowns.is_used, (len(part.members), 1))
        matrix.add_to_diagonal(is_unused)
        factors = matrix.equilibrate()
        matrix.add_to_diagonal(_is_held(jacobian, part))
        self._row_scales, self._column_scales = (
            factors * np.tile(scales, (len(part.members), 1)) for scales in jacobian.scales
        )
        self._factors: BandedFactors | IncompleteFactors
        if tier.band is None:
            self._factors = stable_factors(matrix)
        else:
            lanes = (np.cumsum(unknowns.is_used) - 1).reshape(-1, CHANNELS)
            places = (tier.band[:, None, None] * unknowns.is_used.sum() + lanes).reshape(-1, CHANNELS)
            self._factors = BandedFactors(matrix, np.where(is_unused, -1, places))
        self._matrix: BlockRows | None = matrix.only(part.is_own.repeat(unknowns.tiles)) if keeps_matrix else None

    def solve(self, loads: np.ndarray, result: np.ndarray) -> None:
        scaled, size = _single(self._gathered(loads) * self._row_scales)
        self._put((self._factors.solve(scaled) * self._column_scales)[self._own_rows] * size, result)

    def multiply(self, x: np.ndarray, result: np.ndarray) -> None:
        assert self._matrix is not None
        scaled, size = _single(self._gathered(x) / self._column_scales)
        self._put(self._matrix.times(scaled) / self._row_scales[self._own_rows] * size, result)

    def _gathered(self, x: np.ndarray) -> np.ndarray:
        return x.take(self._members, axis=1).swapaxes(0, 1).reshape(-1, CHANNELS)

    def _put(self, rows: np.ndarray, result: np.ndarray) -> None:
        result[:, self._own] = rows.reshape(len(self._own), -1, CHANNELS).swapaxes(0, 1)


def _single(x: np.ndarray) -> tuple[np.ndarray, float]:
    size = float(np.abs(x).max()) or 1.0
    return (x / size).astype(np.float32), size


def _is_held(jacobian: Jacobian, part: Part) -> np.ndarray:
    """Marks what no equation may fix: one pressure of each closed region, and the slopes in a pocket."""
    tier = jacobian.tier
    is_held = np.zeros((len(part.members), tier.medium.unknowns.tiles, CHANNELS), bool)
    is_held[np.isin(part.members, tier.on.pocket_functions)] = True
    if tier.continuity:
        is_held[:, 0, PRESSURE] |= tier.continuity.is_pinned[part.members]
    return is_held.reshape(-1, CHANNELS)


def _flushing_rate(tier: Tier) -> float:
    """A jet amplifies what passes along it, and coarse cells misjudge by how much. So they look one passage ahead."""
    has_outlet = any(law.gives_pressure for law in tier.medium.laws)
    return float(has_outlet * tier.speed / np.linalg.norm(np.ptp(tier.on.grid.box, axis=0)))


class Multigrid:
    """For the `jacobian` with `rate` times the mass matrix added. It `is_exact` on the coarsest tier.

    The finest tier keeps no matrix unless it is asked to, because paths give its residuals.
    """

    def __init__(self, jacobian: Jacobian, rate: float, keeps_matrix: bool = False) -> None:
        self.tier = tier = jacobian.tier
        self.is_exact = tier.coarser is None

        def factored() -> list[_Factored]:
            with tier.ranks.agreeing():
                return parallel(lambda part: _Factored(jacobian, part, rate, keeps_matrix), tier.parts)

        def coarser() -> Multigrid | None:
            if tier.coarser is None:
                return None
            return Multigrid(jacobian.coarser, max(rate, _flushing_rate(tier)), tier.coarser.coarser is not None)

        self._parts, self._coarser = together(factored, coarser)

    def smoothed(self, loads: np.ndarray) -> np.ndarray:
        """The solution's short waves, or all of it if it `is_exact`."""
        result = new_quads(*loads.shape[:2])
        parallel(lambda part: part.solve(loads, result), self._parts)
        return self.tier.ranks.merge(result)

    def coarsely(self, loads: np.ndarray) -> np.ndarray:
        """The solution's long waves."""
        merged = self.tier.coarsening
        assert merged is not None and self._coarser is not None
        coarse = self._coarser.cycled(np.array([merged.down.times(tile) for tile in loads]))
        return np.array([merged.up.times(tile) for tile in coarse])

    def times(self, x: np.ndarray) -> np.ndarray:
        result = new_quads(*x.shape[:2])
        parallel(lambda part: part.multiply(x, result), self._parts)
        return self.tier.ranks.merge(result)

    def cycled(self, loads: np.ndarray) -> np.ndarray:
        if self.is_exact:
            return self.smoothed(loads)
        solution = self.smoothed(loads)
        solution += self.coarsely(loads - self.times(solution))
        return solution + self.smoothed(loads - self.times(solution))
