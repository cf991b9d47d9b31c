from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain


@dataclass(frozen=True)
class EllipticDuct(Domain):
    """A duct along x, with the half-axes `a` along y and `b` along z. Patches: `wall`, `ends`."""

    a: float
    b: float
    half_length: float

    @property
    def bounds(self) -> tuple[list[float], list[float]]:
        return [-self.half_length, -self.a, -self.b], [self.half_length, self.a, self.b]

    @property
    def patches(self) -> tuple[str, ...]:
        return ("wall", "ends")

    def signed_distance(self, x: Any) -> Any:
        return np.maximum(self._to_wall(x), abs(x[0]) - self.half_length)

    def patch(self, x: Any) -> Any:
        return np.where(abs(x[0]) - self.half_length > self._to_wall(x), 1, 0)

    def _to_wall(self, x: Any) -> Any:
        """The shortest way in which `level` could reach zero, given its slope and its largest curvature."""
        level = (x[1] / self.a) ** 2 + (x[2] / self.b) ** 2 - 1
        slope = np.hypot(x[1] / self.a**2, x[2] / self.b**2)
        return level / (slope + np.sqrt(slope**2 + abs(level) / min(self.a, self.b) ** 2))
