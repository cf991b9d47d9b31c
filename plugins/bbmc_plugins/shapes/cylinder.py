from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain

from .geometry import (
    check_length,
    check_point,
    convex_hit,
    dot,
    intersection_distance,
    norm,
    offset,
    slab_span,
    sphere_span,
)


@dataclass(frozen=True)
class Cylinder(Domain):
    """A circular cylinder whose axis runs from `start` to `end`. Patches: `wall`, `start`, `end`."""

    start: Sequence[float]
    end: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        check_point("start", self.start, [3])
        check_point("end", self.end, [3])
        check_length("radius", self.radius)
        check_length("the distance from start to end", self._height)

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        reach = self.radius * np.sqrt(np.maximum(1 - self._axis**2, 0))
        return list(np.minimum(self.start, self.end) - reach), list(np.maximum(self.start, self.end) + reach)

    @property
    def patches(self) -> tuple[str, ...]:
        return ("wall", "start", "end")

    def signed_distance(self, x: Any) -> Any:
        side, start, end = self._gaps(x)
        return intersection_distance([side, np.maximum(start, end)])

    def patch(self, x: Any) -> Any:
        side, start, end = self._gaps(x)
        return np.where(side > np.maximum(start, end), 0, np.where(start > end, 1, 2))

    def first_hit(self, x: Any, step: Any) -> Any:
        (height, across), (rise, sideways) = self._split(offset(x, self.start)), self._split(step)
        return convex_hit(sphere_span(across, sideways, self.radius), slab_span(height, rise, 0.0, self._height))

    @property
    def _height(self) -> float:
        return float(np.linalg.norm(np.subtract(self.end, self.start)))

    @property
    def _axis(self) -> np.ndarray:
        return np.subtract(self.end, self.start) / self._height

    def _split(self, vector: Any) -> tuple[Any, list[Any]]:
        """The parts of a vector along and across the axis."""
        along = dot(vector, self._axis)
        return along, [each - along * unit for each, unit in zip(vector, self._axis, strict=True)]

    def _gaps(self, x: Any) -> tuple[Any, Any, Any]:
        height, across = self._split(offset(x, self.start))
        # The tiny term gives the distance a gradient on the axis.
        return norm([*across, 1e-150]) - self.radius, -height, height - self._height
