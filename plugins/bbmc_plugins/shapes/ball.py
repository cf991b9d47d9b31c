from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import Domain

from .geometry import check_length, check_point, convex_hit, direction, norm, offset, sphere_span


@dataclass(frozen=True)
class Ball(Domain):
    """An interval, disc or ball, by the length of `center`. Patch: `wall`."""

    center: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        check_point("center", self.center)
        check_length("radius", self.radius)

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return [c - self.radius for c in self.center], [c + self.radius for c in self.center]

    def signed_distance(self, x: Any) -> Any:
        return norm(offset(x, self.center)) - self.radius

    def normal(self, x: Any) -> Any:
        return direction(offset(x, self.center))

    def nearest_wall(self, x: Any) -> Any:
        return [c + self.radius * n for c, n in zip(self.center, self.normal(x), strict=True)]

    def first_hit(self, x: Any, step: Any) -> Any:
        return convex_hit(sphere_span(offset(x, self.center), step, self.radius))
