from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain, InputError

from .geometry import check_length, check_point, convex_hit, direction, norm, offset, sphere_span


@dataclass(frozen=True)
class Annulus(Domain):
    """The gap between two concentric circles or spheres. Patches: `inner`, `outer`."""

    center: Sequence[float]
    inner_radius: float
    outer_radius: float

    def __post_init__(self) -> None:
        check_point("center", self.center, (2, 3))
        check_length("inner_radius", self.inner_radius)
        check_length("outer_radius", self.outer_radius)
        if self.inner_radius >= self.outer_radius:
            raise InputError("inner_radius must be below outer_radius")

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return [c - self.outer_radius for c in self.center], [c + self.outer_radius for c in self.center]

    @property
    def patches(self) -> tuple[str, ...]:
        return ("inner", "outer")

    def signed_distance(self, x: Any) -> Any:
        half_gap = (self.outer_radius - self.inner_radius) / 2
        return abs(norm(offset(x, self.center)) - (self.inner_radius + half_gap)) - half_gap

    def patch(self, x: Any) -> Any:
        return sum(each**2 for each in offset(x, self.center)) > (self.inner_radius + self.outer_radius) ** 2 / 4

    def normal(self, x: Any) -> Any:
        return [np.where(self.patch(x), each, -each) for each in direction(offset(x, self.center))]

    def nearest_wall(self, x: Any) -> Any:
        radius = np.where(self.patch(x), self.outer_radius, self.inner_radius)
        return [c + radius * n for c, n in zip(self.center, direction(offset(x, self.center)), strict=True)]

    def first_hit(self, x: Any, step: Any) -> Any:
        r = offset(x, self.center)
        inner, outer = (sphere_span(r, step, radius) for radius in (self.inner_radius, self.outer_radius))
        return np.minimum(convex_hit(inner), convex_hit(outer))
