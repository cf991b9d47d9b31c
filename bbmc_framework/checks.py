"""Validation of numbers, with errors that name the argument."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError, unknown


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int, most: float = 2**62) -> int:
    if finite(name, value) != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > most:
        raise InputError(f"{name} must be at most {most:g}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)
    return value


def show_point(point: Any) -> str:
    return "(" + ", ".join(f"{value:.8g}" for value in np.ravel(point)) + ")"


def show_duration(seconds: float) -> str:
    for unit, size in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}" if seconds < 1e20 else "longer than anyone can wait"
    return f"{max(seconds, 1):.0f} s"
