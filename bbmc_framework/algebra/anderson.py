"""Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

import numpy as np

_RIDGE = 1e-6  # the history is in single precision


class Anderson:
    """Combines the last `depth` steps so that the residual, times `weights`, is least."""

    def __init__(self, weights: np.ndarray, depth: int) -> None:
        self.weights = weights
        self._count = 0
        self._residuals, self._images = np.empty((2, depth, len(weights)), np.float32)
        self._gram = np.zeros((depth, depth))
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def shift(self) -> None:
        """The iteration has gained a constant. Its history still holds, and its last iterate does not."""
        self._last = None

    def next(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The next iterate, given that the iteration takes `x` to `image`."""
        residual, last = (image - x) * self.weights, self._last
        self._last = residual, image
        if last is not None:
            self._remember(residual - last[0], (image - last[1]) * self.weights)
        used, size = min(self._count, len(self._gram)), float(np.linalg.norm(residual))
        if not (used and size > 0):
            return image
        overlaps = self._residuals[:used] @ (residual / size).astype(np.float32)
        shares = np.linalg.solve(self._gram[:used, :used] + _RIDGE * np.eye(used), overlaps)
        return np.asarray(image - (shares.astype(np.float32) @ self._images[:used]) * (size / self.weights))

    def _remember(self, residual: np.ndarray, image: np.ndarray) -> None:
        """The changes of both from one step to the next."""
        if (size := float(np.linalg.norm(residual))) > 0:
            slot, used = self._count % len(self._gram), min(self._count + 1, len(self._gram))
            self._count += 1
            self._residuals[slot], self._images[slot] = residual / size, image / size
            self._gram[slot, :used] = self._gram[:used, slot] = self._residuals[:used] @ self._residuals[slot]
