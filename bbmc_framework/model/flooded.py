"""A shape without the fluid that is cut off from a point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .facets import Facets
from .flooding import Flood
from .shape import Shape, call_part
from .surface import WallPoints


class FloodedShape(Shape):
    """The part of a domain's fluid that a `Flood` reaches."""

    def __init__(self, base: Shape, flood: Flood) -> None:
        self.base, self._flood = base, flood

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.base.bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self.base.patches

    @property
    def notes(self) -> tuple[str, ...]:
        return self.base.notes

    def validate(self) -> None:
        self.base.validate()

    def signed_distance(self, x: Any) -> Any:
        gap, distance = self._flood.gap(x), call_part(self.base, "signed_distance", x)
        return np.where(gap < 0, distance, np.maximum(np.abs(distance), gap))

    def patch(self, x: Any) -> Any:
        return call_part(self.base, "patch", x)

    def normal(self, x: Any) -> Any:
        return call_part(self.base, "normal", x)

    def unwrapped(self, x: Any) -> Any:
        return call_part(self.base, "unwrapped", x)

    def wall_points(self, spacing: float) -> WallPoints:
        return self._reached(self.base.wall_points(spacing))

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._reached(self.base._trimmed_wall_points(spacing))

    def facets(self, spacing: float) -> Facets:
        return (facets := self.base.facets(spacing)).select(self._flood.gap(facets.centres) < 0)

    def _reached(self, wall: WallPoints) -> WallPoints:
        return wall.select(self._flood.gap(wall.x) < 0)
