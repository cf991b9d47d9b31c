"""Arithmetic that several shapes share."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from bbmc_framework import InputError

MISS = 2.0


def check_point(name: str, point: Sequence[float], dimensions: Sequence[int] = (1, 2, 3)) -> None:
    if np.ndim(point) != 1 or len(point) not in dimensions or not np.isfinite(point).all():
        raise InputError(f"{name} must be {' or '.join(map(str, dimensions))} finite numbers, not {point!r}")


def check_corners(low: Sequence[float], high: Sequence[float]) -> None:
    check_point("min", low)
    check_point("max", high, [len(low)])
    if not np.all(np.less(low, high)):
        raise InputError(f"min {list(low)} must be below max {list(high)} on every axis")


def check_length(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be positive, not {value!r}")


def offset(x: Any, origin: Sequence[float]) -> list[Any]:
    return [a - b for a, b in zip(x, origin, strict=True)]


def dot(a: Any, b: Any) -> Any:
    return reduce(np.add, [p * q for p, q in zip(a, b, strict=True)])


def norm(a: Any) -> Any:
    return np.sqrt(dot(a, a))


def direction(r: Sequence[Any]) -> list[Any]:
    """The unit vector along `r`, or along the first axis where `r` is zero."""
    size = norm(r)
    inverse = 1 / size
    return [np.where(size > 0, each * inverse, float(axis == 0)) for axis, each in enumerate(r)]


def intersection_distance(gaps: Sequence[Any]) -> Any:
    """The signed distance to a convex shape whose faces are square to each other, from theirs."""
    largest = reduce(np.maximum, gaps)
    return np.where(largest > 0, norm([np.maximum(gap, 0.0) for gap in gaps]), largest)


def sphere_span(r: Any, step: Any, radius: float) -> tuple[Any, Any]:
    """The fractions of `step` between which `r + fraction * step` is within `radius` of the origin."""
    a, b, c = dot(step, step), dot(r, step), dot(r, r) - radius**2
    discriminant = b * b - a * c
    root, inverse = np.sqrt(np.maximum(discriminant, 0.0)), 1 / np.maximum(a, 1e-300)
    meets, always = discriminant > 0, np.where(c < 0, math.inf, -math.inf)
    return np.where(meets, (-b - root) * inverse, -always), np.where(meets, (root - b) * inverse, always)


def slab_span(x: Any, step: Any, low: float, high: float) -> tuple[Any, Any]:
    inverse = 1 / np.where(step == 0, 1e-300, step)
    first, second = (low - x) * inverse, (high - x) * inverse
    return np.minimum(first, second), np.maximum(first, second)


def convex_hit(*spans: tuple[Any, Any]) -> Any:
    """The first crossing, from inside or outside, of the shape in which all the spans overlap."""
    enter = reduce(np.maximum, [span[0] for span in spans])
    leave = reduce(np.minimum, [span[1] for span in spans])
    return np.where((enter > leave) | (leave < 0), MISS, np.where(enter >= 0, enter, leave))
