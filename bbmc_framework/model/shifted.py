"""A shape in another place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fields.graph import Vector, is_symbolic
from .facets import Facets
from .shape import Shape, call_part
from .surface import WallPoints


class Shifted(Shape):
    _joins_formulas = True

    def __init__(self, shape: Shape, shift: np.ndarray) -> None:
        self._shape = shape
        self._shift = shift

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        low, high = np.add(self._shape.bounds, self._shift).tolist()
        return low, high

    @property
    def patches(self) -> tuple[str, ...]:
        return self._shape.patches

    @property
    def length(self) -> float:
        return self._shape.length

    @property
    def distance_error(self) -> float:
        return self._shape.distance_error

    def signed_distance(self, x: Any) -> Any:
        return self._ask("signed_distance", x)

    def approximate_distance(self, x: Any) -> Any:
        return self._ask("approximate_distance", x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return self._ask("first_hit", x, step)

    def patch(self, x: Any) -> Any:
        return self._ask("patch", x)

    def normal(self, x: Any) -> Any:
        return self._ask("normal", x)

    def nearest_wall(self, x: Any) -> Any:
        return [row + shift for row, shift in zip(self._ask("nearest_wall", x), self._shift.tolist(), strict=True)]

    def wall_points(self, spacing: float) -> WallPoints:
        return self._shifted(self._shape.wall_points(spacing))

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._shifted(self._shape._trimmed_wall_points(spacing))

    def facets(self, spacing: float) -> Facets:
        facets = self._shape.facets(spacing)
        return facets._replace(vertices=facets.vertices + self._shift)

    def _shifted(self, wall: WallPoints) -> WallPoints:
        return wall._replace(x=wall.x + self._shift[:, None])

    def _ask(self, method: str, x: Any, *step: Any) -> Any:
        rows = [row - shift for row, shift in zip(x, self._shift.tolist(), strict=True)]
        return call_part(self._shape, method, Vector(rows) if is_symbolic(*rows) else rows, *step)
