"""The source along a path: summed over its steps, or sampled once as in the paper."""

import math
from typing import Any

import numpy as np

from ..fields.jit import inner
from . import layout as at
from .layout import Physics, Workspace, add_row, evaluate
from .streams import derive, uniform

# Extra rows of a path for SINGLE: the position and time that are kept, its age, and the path's age.
_KEPT, _KEPT_AGE, _AGE, SINGLE_ROWS = 0, 4, 5, 6


@inner
def source_at_start(physics: Physics, work: Workspace, path: np.ndarray, count: int, time: float, dt: float) -> None:
    """Mid-step time is second order, and never the initial instant, where a source may be singular."""
    if physics.source_rule in (at.INTEGRAL, at.TRAPEZOID):
        evaluate(physics, work, at.SOURCE, count, time - dt / 2, path, work.source)
    elif physics.source_rule == at.SINGLE:  # the place to evaluate it later, if this step is chosen
        for axis in range(physics.dimension):
            at.copy_row(path[at.POSITION + axis], work.source[axis], count)


@inner
def add_sources(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, ended: int, time: float, dt: float, draw: Any
) -> None:
    if physics.source_rule == at.SINGLE:
        _offer_step(physics, work, path, count, ended, time, dt, derive(draw, 2))
    elif physics.source_rule == at.INTEGRAL:
        _add(physics, work, path, count, ended, dt, work.source)
    elif physics.source_rule == at.TRAPEZOID:
        evaluate(physics, work, at.SOURCE, count, time - dt / 2, path, work.answer)
        _add(physics, work, path, count, ended, dt / 2, work.source)
        _add(physics, work, path, count, ended, dt / 2, work.answer)


@inner
def _add(physics: Physics, work: Workspace, path: Any, count: int, ended: int, dt: float, source: Any) -> None:
    for row in range(physics.width):
        for end in range(ended):
            source[row, work.ended[end]] *= work.ends[at.SHARE, end]
        add_row(source[row], dt, path[at.VALUE + row], count)


@inner
def _mass(rate: float, age: float) -> float:
    """The integral of the unnormalised density exp(-rate s) from 0 to `age`."""
    return age if rate == 0 else -math.expm1(-rate * age) / rate


@inner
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
                extra[_KEPT + axis, i] = work.source[axis, i]
            extra[_KEPT + at.WHEN, i], extra[_KEPT_AGE, i] = time - (age - before), age


@inner
def add_single_source(physics: Physics, work: Workspace, path: np.ndarray, count: int) -> None:
    """w_F = source(r_S, t - S) / p_S(S), for finished paths."""
    extra, rate = path[at.VALUE + physics.width :], physics.source_rate
    evaluate(physics, work, at.TIMED_SOURCE, count, 0.0, extra[_KEPT:], work.source)
    for i in range(count):
        weight = _mass(rate, extra[_AGE, i]) * (1.0 if rate == 0 else math.exp(rate * extra[_KEPT_AGE, i]))
        for row in range(physics.width):
            path[at.VALUE + row, i] += weight * work.source[row, i]
