"""The least stable mode of a steady state, by Arnoldi's method on its coarse Jacobian."""

from dataclasses import dataclass

import numpy as np

from .jacobian import Jacobian

# Each is worth an implicit step. The most cover ten periods of a shedding wake; a viscous flow needs few.
_FEWEST_VECTORS, _MOST_VECTORS, _REYNOLDS_PER_VECTOR = 20, 60, 5.0
_TRUSTED = 0.05  # the Ritz residual, relative to its value


@dataclass(frozen=True)
class Mode:
    """It grows as exp(rate t). `shape` has a row for each unknown of the Jacobian."""

    rate: complex
    shape: np.ndarray


def least_stable_mode(jacobian: Jacobian, shift: float, reynolds: float, scales: np.ndarray) -> Mode:
    """Modes that change at about the rate `shift`, or more slowly, are found first. `scales` weigh the unknowns."""
    factors, mass = jacobian.factored(shift), jacobian.system.mass.to_scipy()
    moves = np.array([each in jacobian.transported for each in jacobian.unknowns])
    weights = np.sqrt(np.maximum(jacobian.system.volumes, 1e-300)) / scales[moves, None]

    def implicit_step(vector: np.ndarray) -> np.ndarray:
        loads = np.zeros((len(moves), mass.shape[0]))
        loads[moves] = (mass @ (vector.reshape(weights.shape) / weights).T).T
        return np.asarray(shift * factors.solve(loads)[moves] * weights).ravel()

    count = min(int(np.clip(reynolds / _REYNOLDS_PER_VECTOR, _FEWEST_VECTORS, _MOST_VECTORS)), weights.size // 3)
    basis, hessenberg = np.zeros((count + 1, weights.size)), np.zeros((count + 1, count))
    start = implicit_step(
        (np.random.default_rng(0).normal(size=weights.shape) * np.abs(weights) * scales[moves, None]).ravel()
    )
    basis[0] = start / np.linalg.norm(start)
    for k in range(count):
        vector = implicit_step(basis[k])
        for _ in range(2):
            overlaps = basis[: k + 1] @ vector
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / max(hessenberg[k + 1, k], 1e-300)
    values, vectors = np.linalg.eig(hessenberg[:-1])
    residuals = hessenberg[-1, -1] * np.abs(vectors[-1])
    with np.errstate(all="ignore"):
        rates = shift * (1 - 1 / values)
    # Values near zero are those of the pressure's constraint.
    is_trusted = (residuals < _TRUSTED * np.abs(values)) & (np.abs(values) > 0.1)
    best = int(np.argmax(np.where(is_trusted, rates.real, -np.inf)) if is_trusted.any() else np.argmax(np.abs(values)))
    shape = np.zeros((len(moves), mass.shape[0]))
    shape[moves] = (vectors[:, best].real @ basis[:-1]).reshape(weights.shape) / weights
    return Mode(complex(rates[best]), shape)
