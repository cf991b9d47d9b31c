"""The source along a path: summed over its steps, or sampled once as in the paper."""

import math
from typing import Any

import numpy as np

from ..fields.jit import inlined
from . import layout as at
from .layout import Physics, Workspace, evaluate
from .streams import derive, uniform
from .weights import weigh_step

# Extra rows of a path for SINGLE: the position and time that are kept, its age, and the path's age.
_KEPT, _KEPT_AGE, _AGE, SINGLE_ROWS = 0, 4, 5, 6


@inlined
def complete_sources(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, ended: int, time: float, dt: float, draw: Any
) -> None:
    """The move added the source at the start of a whole step. Paths that ended give back their unused share."""
    if physics.source_rule == at.SINGLE:
        _offer_step(physics, work, path, count, ended, time, dt, derive(draw, 2))
    elif physics.source_rule == at.WEIGHTED:
        weigh_step(physics, work, path, count, ended, dt)
    elif physics.source_rule == at.INTEGRAL:
        for row in range(physics.width):
            for end in range(ended):
                lane = work.ended[end]
                path[at.VALUE + row, lane] -= (1 - work.ends[at.SHARE, end]) * dt * work.lanes[at.RATE + row, lane]


@inlined
def _mass(rate: float, age: float) -> float:
    """The integral of the unnormalised density exp(-rate s) from 0 to `age`."""
    return age if rate == 0 else -math.expm1(-rate * age) / rate


@inlined
def _offer_step(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, ended: int, time: float, dt: float, draw: Any
) -> None:
    """Sample S on [0, T] before T is known: draw it on [0, age], and keep it if it falls in this step."""
    extra, rate, end = path[at.VALUE + physics.width :], physics.source_rate, 0
    for i in range(count):
        span = dt
        if end < ended and work.ended[end] == i:
            span *= work.ends[at.SHARE, end]
            end += 1
        before = extra[_AGE, i]
        extra[_AGE, i] = before + span
        mass = uniform(path[at.KEY, i], draw) * _mass(rate, before + span)
        age = mass if rate == 0 else -math.log1p(-rate * mass) / rate
        if age >= before:
            for axis in range(physics.dimension):
                extra[_KEPT + axis, i] = work.lanes[at.ORIGIN + axis, i]
            extra[_KEPT + at.WHEN, i], extra[_KEPT_AGE, i] = time - (age - before), age


@inlined
def add_single_source(physics: Physics, work: Workspace, path: np.ndarray, count: int) -> None:
    """w_F = source(r_S, t - S) / p_S(S), for finished paths."""
    extra, rate = path[at.VALUE + physics.width :], physics.source_rate
    evaluate(physics, work, at.TIMED_SOURCE, count, 0.0, extra[_KEPT:], work.answer)
    for i in range(count):
        weight = _mass(rate, extra[_AGE, i]) * (1.0 if rate == 0 else math.exp(rate * extra[_KEPT_AGE, i]))
        for row in range(physics.width):
            path[at.VALUE + row, i] += weight * work.answer[row, i]
