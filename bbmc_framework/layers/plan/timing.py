"""How the given fields of a flow change with time: where they end up, how quick they are, and when they jump."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError

Course = Callable[[np.ndarray], np.ndarray]
"""A given field at some points: from times to values of shape (component, point, time)."""

TIME_POINTS = 8191
ROUNDED_TIME = 1e-12  # of a time, within which another is the same
_DECADES, _TIMES_IN_A_DECADE = np.arange(-3, 40), 24
_SETTLED = 1e-7  # of a field's range, which is the rounding that every bar allows
_ROUNDING = 1e-13  # of its values
_LONGEST_SWING = 11  # decades; a wave that fades as 1/t takes 8, and rounding ends one that does not after 15
_LEAST_JUMP = 1e-3  # of a field's range
_BISECTIONS = 60
_LATER_PERIODS = (1, 3, 31)  # at which data are compared with their first
_REPEATED = 1e-4  # of a field's range in each period, which passes a period that is written in six digits
_ASKEW = 0.382  # of the time between samples, so that none falls on a jump at a round time


@dataclass(frozen=True)
class Timing:
    """The data move by their amplitude within `period`. Each of the `jumps` is the last instant before one.

    The flow `is_forced` if they change in the window of its statistics. If it repeats, the start may be a jump too,
    and the `seam` is then the last instant before that jump comes again.
    """

    period: float = math.inf
    jumps: tuple[float, ...] = ()
    is_forced: bool = False
    seam: float = math.inf


def settling_time(name: str, course: Course, start: float, unit: float) -> float:
    """A time from which the field has its limit. It is sought decade by decade from `unit`, however late it is."""
    shares = np.sort(np.random.default_rng(0).uniform(size=(len(_DECADES), _TIMES_IN_A_DECADE)))
    times = start + unit * 10.0 ** (_DECADES[:, None] + shares)
    values = course(times.ravel()).reshape(-1, *times.shape)
    values = values[np.isfinite(values).any(axis=(1, 2))]
    is_defined = np.isfinite(values).all(axis=(0, 2))
    if not (values.size and is_defined.any()):  # the paths report that
        return start
    decades = np.flatnonzero(is_defined)  # a formula may overflow long after it has settled
    values = values[:, decades]
    slack = _SETTLED * np.ptp(values, axis=(1, 2)).max() + _ROUNDING * np.abs(values).max()
    is_moving = (np.abs(values - values[:, -1:, -1:]) > slack).any(axis=(0, 2))
    steps = np.diff(values)
    is_swinging = ((steps > slack).any(axis=2) & (steps < -slack).any(axis=2)).any(axis=0)
    if is_moving[-1] or is_swinging.sum() > _LONGEST_SWING:
        raise InputError(
            f"probes.times: there is no steady state, because {name} never stops changing. "
            "Give times instead, and output.statistics for the mean and the swing of its totals"
        )
    last_moving = np.flatnonzero(is_moving).max(initial=-1)
    return float(times[decades[last_moving + 1], -1])


def timing(courses: Sequence[Course], start: float, span: float, window: Sequence[float] | None) -> Timing:
    interval = span / TIME_POINTS
    times = start + interval * (np.arange(TIME_POINTS) + 0.5)
    period = math.inf
    jumps: list[float] = []
    is_forced = False
    for course in courses:
        values = course(times)
        amplitude = np.ptp(values, axis=2).max() / 2
        if not amplitude > _ROUNDING * np.abs(values).max():
            continue
        if window and (is_in_window := (times > window[0]) & (times < window[1])).any():
            is_forced |= bool(np.ptp(values[..., is_in_window], axis=2).max() > _LEAST_JUMP * amplitude)
        nudged = course(times + 1e-2 * interval)
        rates = np.abs(nudged - values).max(axis=(0, 1)) / (1e-2 * interval)
        rates[rates * interval > 10 * amplitude] = 0.0  # the nudge has crossed a jump
        if rates.any():
            # A ramp needs no steps, however steep, so it is the bend that counts if that is slower.
            bend = np.abs(np.diff(values, 2)).max() / interval**2 + 1e-300
            period = min(period, max(amplitude / rates.max(), math.sqrt(amplitude) / math.sqrt(bend), span / 1e5))
        explained = 10 * interval * np.maximum(rates[1:], rates[:-1]) + _LEAST_JUMP * amplitude
        is_sudden = np.abs(np.diff(values)).max(axis=0) > explained
        if len(sudden := np.flatnonzero(is_sudden.any(axis=0))):
            shortest_gap = np.diff(sudden, prepend=-TIME_POINTS).min()
            period = min(period, span / (4 * len(sudden)), interval * shortest_gap)
        # A front that travels reaches one point at a time, and is no jump of the whole field.
        shared = np.flatnonzero(is_sudden.sum(axis=0) >= min(is_sudden.any(axis=1).sum(), 2))
        if len(sudden) and len(shared):
            jumps += _before_jumps(course, times[shared], times[shared + 1]).tolist()
    ordered = np.sort(jumps)
    is_new = np.diff(ordered, prepend=-math.inf) > 1e-6 * interval
    return Timing(float(period), tuple(ordered[is_new].tolist()), is_forced)


def refuse_aperiodic(name: str, course: Course, start: float, period: float) -> None:
    times = start + period * (np.arange(TIME_POINTS) + _ASKEW) / TIME_POINTS
    first = course(times)
    slack = _REPEATED * np.ptp(first, axis=2).max() + _ROUNDING * np.abs(first).max()
    for count in _LATER_PERIODS:
        if np.abs(course(times + count * period) - first).max() > count * slack:
            raise InputError(
                f"output.repeat: {name} does not repeat after {period:g}, the length of output.statistics. "
                "Make that a whole period of all the data, to six digits"
            )


def periodic_timing(courses: Sequence[Course], start: float, period: float) -> Timing:
    """Of data that repeat. They may jump where one period meets the next."""
    end = start + period
    within = timing(courses, start, period, (start, end))
    if not within.is_forced:
        raise InputError(
            "output.repeat: no wall, source or outlet changes with time, so nothing sets a period. "
            'Ask for "steady", or for statistics without repeat'
        )
    across = timing(courses, start + period / 2, period, None)
    seams = [jump for jump in across.jumps if abs(jump - end) < period / TIME_POINTS]
    return replace(within, jumps=(start, *within.jumps), seam=seams[0]) if seams else within


def _before_jumps(course: Course, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        before, between, after = (course(times) for times in (early, middle, late))
        has_jumped = np.abs(between - before).max(axis=(0, 1)) > np.abs(after - between).max(axis=(0, 1))
        early = np.where(has_jumped, early, middle)
        late = np.where(has_jumped, middle, late)
    return early
