"""What a rotating wall and a rotating frame share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bbmc_framework import InputError


def check_axis(axis: Sequence[float]) -> None:
    if len(axis) != 3 or not np.any(axis):
        raise InputError(f"axis must be three numbers, not all zero, but is {axis!r}")


def arm(x: Any, center: Sequence[float] | None, axis: Sequence[float], what: str) -> list[Any]:
    """From the centre to `x`."""
    center = [0.0] * len(x) if center is None else center
    if len(x) == 1 or len(center) != len(x):
        raise InputError(f"{what} needs a 2D or 3D domain and a center to match; it is {len(x)}D")
    if len(x) == 2 and np.any(axis[:2]):
        raise InputError(f"in 2D the axis of {what} is z")
    return [a - c for a, c in zip(x, center, strict=True)]


def cross(omega: Any, axis: Sequence[float], r: Sequence[Any]) -> Sequence[Any]:
    """omega x r"""
    wx, wy, wz = (omega * each for each in np.divide(axis, np.linalg.norm(axis)).tolist())
    if len(r) == 2:
        return -wz * r[1], wz * r[0]
    return wy * r[2] - wz * r[1], wz * r[0] - wx * r[2], wx * r[1] - wy * r[0]
