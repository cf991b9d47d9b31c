"""An obstacle that is far larger than the fluid, whose wall is wanted only within the fluid's box."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .facets import Facets
from .shape import Shape, call_part
from .surface import WallPoints, sample_wall

# In length or in area. Up to this a shape's own points serve, which hold a mesh's areas exactly.
_FAR_LARGER = 4.0
_MARGIN = 0.05  # of each side; it keeps the faces that close a drawn part out of the fluid


def clipped_to(shape: Shape, container: Shape) -> Shape:
    """The shape itself, unless to cover all of its wall would cost far more than to cover the container's."""
    if not container.bounded:
        return shape
    is_large = (
        not shape.bounded
        or shape.length > _FAR_LARGER * container.length
        or _area_of_bounds(shape) > _FAR_LARGER * _area_of_bounds(container)
    )
    return Clipped(shape, np.array(container.bounds, float)) if is_large else shape


def _area_of_bounds(shape: Shape) -> float:
    sides = np.subtract(shape.bounds[1], shape.bounds[0])
    return float(2 * sum(np.delete(sides, axis).prod() for axis in range(len(sides))))


class Clipped(Shape):
    """It answers queries as `shape` does, but has wall points and facets only near `box`."""

    _joins_formulas = True

    def __init__(self, shape: Shape, box: np.ndarray) -> None:
        self._shape = shape
        overlap = np.clip(shape.bounds, box[0], box[1])
        self._window = overlap if (overlap[0] < overlap[1]).all() else box

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self._shape.bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self._shape.patches

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self._window[1] - self._window[0]))

    def signed_distance(self, x: Any) -> Any:
        """It is the approximate distance too, since the shape's own errs in proportion to its whole size."""
        return call_part(self._shape, "signed_distance", x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return call_part(self._shape, "first_hit", x, step)

    def patch(self, x: Any) -> Any:
        return call_part(self._shape, "patch", x)

    def normal(self, x: Any) -> Any:
        return call_part(self._shape, "normal", x)

    def nearest_wall(self, x: Any) -> Any:
        return call_part(self._shape, "nearest_wall", x)

    def wall_points(self, spacing: float) -> WallPoints:
        return sample_wall(self._shape, spacing, self._window)

    def facets(self, spacing: float) -> Facets:
        margin = _MARGIN * (self._window[1] - self._window[0])
        return _PartInBox(self._shape, self._window[0] - margin, self._window[1] + margin).facets(spacing)


class _PartInBox(Shape):
    _joins_formulas = True

    def __init__(self, shape: Shape, low: np.ndarray, high: np.ndarray) -> None:
        self._shape = shape
        self._bounds = low.tolist(), high.tolist()

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self._bounds

    def signed_distance(self, x: Any) -> Any:
        gaps = [np.maximum(low - row, row - high) for row, low, high in zip(x, *self._bounds, strict=True)]
        return reduce(np.maximum, gaps, call_part(self._shape, "signed_distance", x))

    def patch(self, x: Any) -> Any:
        return call_part(self._shape, "patch", x)
