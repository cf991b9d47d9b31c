"""Paths that carry a weight: a drag -k u and a wall that exchanges a scalar both multiply what a path finds later."""

import math
from typing import Any

import numpy as np

from ..fields.jit import inner
from . import layout as at
from .layout import Physics, Workspace, copy_row, evaluate

_ASYMPTOTIC = 25.0  # beyond which exp(z^2) overflows


@inner
def measure_source(physics: Physics, work: Workspace, drift: np.ndarray, count: int, time: float) -> None:
    """At the origin of each move, for the velocity that its branch gave. The row after the source holds k."""
    for axis in range(physics.dimension):
        copy_row(work.lanes[at.ORIGIN + axis], work.query[axis], count)
        copy_row(drift[axis], work.query[3 + axis], count)
    evaluate(physics, work, at.SOURCE, count, time, work.query, work.lanes[at.RATE :])


@inner
def weigh_step(physics: Physics, work: Workspace, path: np.ndarray, count: int, ended: int, dt: float) -> None:
    """Exact for a drag and a source that do not change along the step."""
    end, weights = 0, path[physics.weight_row]
    for i in range(count):
        span, rate = dt, work.lanes[at.RATE + physics.width, i]
        if end < ended and work.ended[end] == i:
            span, end = dt * work.ends[at.SHARE, end], end + 1
        lost = -math.expm1(-rate * span)
        for row in range(physics.width):
            path[at.VALUE + row, i] += weights[i] * (lost / rate if rate else span) * work.lanes[at.RATE + row, i]
        weights[i] *= 1 - lost


@inner
def reflected_weight(transfer: float, height: float, spread: float) -> Any:
    """Of a path that a wall reflects, after a move of `height` along its normal, where du/dn = -transfer u.

    The heat kernel of a half space with that wall is the free one plus its mirror image times this.
    """
    z = (height / spread + transfer * spread) / math.sqrt(2)
    scaled = math.exp(z * z) * math.erfc(z) if z < _ASYMPTOTIC else (1 - 0.5 / (z * z)) / (z * math.sqrt(math.pi))
    return 1 - math.sqrt(2 * math.pi) * transfer * spread * scaled
