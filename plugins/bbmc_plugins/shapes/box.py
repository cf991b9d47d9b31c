from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain

from .geometry import check_corners, convex_hit, intersection_distance, slab_span


@dataclass(frozen=True)
class Box(Domain):
    """An interval, rectangle or box along the axes. Patches: `xmin`, `xmax`, up to `zmax`."""

    min: Sequence[float]
    max: Sequence[float]

    def __post_init__(self) -> None:
        check_corners(self.min, self.max)

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.min, self.max

    @property
    def patches(self) -> tuple[str, ...]:
        return tuple(axis + side for axis in "xyz"[: self.dimension] for side in ("min", "max"))

    def signed_distance(self, x: Any) -> Any:
        gaps = self._gaps(x)
        return intersection_distance([np.maximum(*gaps[face : face + 2]) for face in range(0, len(gaps), 2)])

    def patch(self, x: Any) -> Any:
        largest, *others = self._gaps(x)
        nearest: Any = 0
        for face, gap in enumerate(others, start=1):
            nearest, largest = np.where(gap > largest, face, nearest), np.maximum(gap, largest)
        return nearest

    def normal(self, x: Any) -> Any:
        face = self.patch(x)
        return [1.0 * (face == 2 * axis + 1) - 1.0 * (face == 2 * axis) for axis in range(self.dimension)]

    def nearest_wall(self, x: Any) -> Any:
        face = self.patch(x)
        return [
            np.where(face == 2 * axis, low, np.where(face == 2 * axis + 1, high, np.clip(x[axis], low, high)))
            for axis, (low, high) in enumerate(zip(self.min, self.max, strict=True))
        ]

    def first_hit(self, x: Any, step: Any) -> Any:
        return convex_hit(*map(slab_span, x, step, self.min, self.max))

    def describe(self) -> dict[str, Any]:
        return {"volume": float(np.prod(np.subtract(self.max, self.min)))}

    def _gaps(self, x: Any) -> list[Any]:
        return [gap for a, low, high in zip(x, self.min, self.max, strict=True) for gap in (low - a, a - high)]
