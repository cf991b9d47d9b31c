"""The least stable mode of a steady state, by Arnoldi's method on its Jacobian."""

from dataclasses import dataclass

import numpy as np

from ...algebra.anderson import Anderson
from ...algebra.quads import PRESSURE
from ...splines.loads import add_field
from .jacobian import Jacobian
from .multigrid import Multigrid

# Each is worth an implicit step. The most cover ten periods of a shedding wake; a viscous flow needs few.
_FEWEST_VECTORS, _MOST_VECTORS, _REYNOLDS_PER_VECTOR = 16, 40, 6.0
_TRUSTED = 0.05  # the Ritz residual, relative to its value
_TOLERANCE, _MOST_CYCLES = 1e-2, 10  # of an implicit step, whose error then moves a rate by that share of the shift


@dataclass(frozen=True)
class Mode:
    """It grows as exp(rate t). `shape` is like the fields."""

    rate: complex
    shape: np.ndarray


def least_stable_mode(jacobian: Jacobian, shift: float, reynolds: float, scales: np.ndarray) -> Mode:
    """Modes that change at about the rate `shift`, or more slowly, are found first. `scales` weigh the quantities."""
    step = _ImplicitStep(jacobian, shift, scales)
    size = step.weights.size
    count = min(int(np.clip(reynolds / _REYNOLDS_PER_VECTOR, _FEWEST_VECTORS, _MOST_VECTORS)), size // 8)
    basis, hessenberg = np.zeros((count + 1, size), np.float32), np.zeros((count + 1, count))
    start = step.of(np.random.default_rng(0).normal(size=size) * (step.weights * step.units).ravel())
    basis[0] = start / np.linalg.norm(start)
    for k in range(count):
        vector = step.of(basis[k]).astype(np.float32)
        for _ in range(2):
            overlaps = basis[: k + 1] @ vector
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / max(hessenberg[k + 1, k], 1e-30)
    values, vectors = np.linalg.eig(hessenberg[:-1])
    residuals = hessenberg[-1, -1] * np.abs(vectors[-1])
    with np.errstate(all="ignore"):
        rates = shift * (1 - 1 / values)
    # Values near zero are those of the pressure's constraint.
    is_trusted = (residuals < _TRUSTED * np.abs(values)) & (np.abs(values) > 0.1)
    best = int(np.argmax(np.where(is_trusted, rates.real, -np.inf)) if is_trusted.any() else np.argmax(np.abs(values)))
    shape = (vectors[:, best].real @ basis[:-1]).reshape(step.weights.shape) / step.weights * step.moves
    tier = jacobian.tier
    return Mode(complex(rates[best]), tier.medium.unknowns.unpacked(np.array([tier.expanded(tile) for tile in shape])))


class _ImplicitStep:
    """Of the length 1 / shift, for vectors of coefficients times `weights`. All but the pressure `moves`."""

    def __init__(self, jacobian: Jacobian, shift: float, scales: np.ndarray) -> None:
        self._tier = tier = jacobian.tier
        self._shift = shift
        self._multigrid = Multigrid(jacobian, shift, keeps_matrix=True)
        self._moments = tier.on.loads.new_moments()
        lanes = tier.medium.unknowns.lanes[:, None]
        self.moves = tier.medium.unknowns.is_used[:, None] & (lanes[..., 1] != PRESSURE)
        self.units = scales[lanes[..., 0]]
        volumes = tier.condensed(np.outer(tier.on.volumes, np.ones(4)))
        self.weights = np.sqrt(np.maximum(volumes / volumes.max(), 1e-8)) / self.units
        self._all_weights = np.where(
            self.moves, self.weights, self.weights / jacobian.scales[1][:, None] * 1e-2
        ).ravel()

    def of(self, vector: np.ndarray) -> np.ndarray:
        tiles = vector.reshape(self.weights.shape) / self.weights * self.moves
        loads, multigrid = self._shift * np.array([self._moments_of(tile) for tile in tiles]), self._multigrid
        solution = multigrid.cycled(loads)
        anderson = Anderson(self._all_weights, _MOST_CYCLES)
        for _ in range(0 if multigrid.is_exact else _MOST_CYCLES):
            change = multigrid.cycled(loads - multigrid.times(solution))
            solution = anderson.next(solution.ravel(), (solution + change).ravel()).reshape(solution.shape)
            if self._size(change) < _TOLERANCE * self._size(solution):
                break
        return np.asarray(solution * self.weights * self.moves).ravel()

    def _size(self, tiles: np.ndarray) -> float:
        return float(np.linalg.norm(tiles * self.weights * self.moves))

    def _moments_of(self, tile: np.ndarray) -> np.ndarray:
        on, table = self._tier.on, np.ascontiguousarray(self._tier.expanded(tile))
        return self._tier.condensed(
            on.loads.total(lambda *span: add_field(on.space, on.fluid, table, *span), self._moments)
        )
