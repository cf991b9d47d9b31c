"""Paths through one solved velocity, with one size of step."""

import math
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..fields.native import Native
from ..layers.observe.level import Level
from ..layers.observe.snapshot import wrapped
from ..layers.plan.alignment import aligned
from ..layers.plan.scales import scales_of
from ..model.formulas import total
from ..running.executors import stop_flag
from ..running.problem import Problem
from ..sampling.layout import FieldFailure
from ..splines.space import Space
from ..threads import Abandoned
from .laws import Laws, compile_timed
from .openings import openings_of
from .parameters import FEWEST_STEPS, FEWEST_STRIDES, LONGEST_STRIDE, STRIDE
from .walk import lanes as at
from .walk.lanes import Current, Pace, Work, new_work
from .walk.loop import Records, follow, usual_steps

_TRACK_POINTS = 258
_PATIENCE = 40  # times the strides in a way through the fluid, after which a path has outlasted the first limit
_LEAST_STEPS = 2000
_STILL = 1e-6  # of the top speed
_thread = threading.local()


@dataclass(frozen=True)
class Carrier:
    """A level's velocity: a table for each of the `times`. `slopes` are its derivatives by each parameter."""

    space: Space
    cell_size: float
    speed: float
    times: np.ndarray
    tables: np.ndarray
    slopes: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, level: Level) -> "Carrier":
        assert level.fields is not None
        instants = level.fields.mean
        times = np.array([instant.time for instant in instants])
        tables = np.array([instant.fields[0] for instant in instants], float)
        return cls(level.fields.space, level.cell_size, level.speed, times, tables, level.fields.slopes)


class Ends(NamedTuple):
    """Of each path. `x` has the shape (dimension, n), and periodic faces took `travel` from it.
    `wander` is the sum of its noise.

    `gains` has a row for each origin, of which the source is the last. `supply` is the sum of that one's sizes.
    """

    x: np.ndarray
    fate: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    supply: np.ndarray
    travel: np.ndarray
    wander: np.ndarray
    gains: np.ndarray
    tracks: np.ndarray

    @property
    def is_unfinished(self) -> np.ndarray:
        return np.asarray((self.fate == at.OUTLASTED) | (self.fate == at.JAMMED))


class Walker:
    """Its steps are `step` times the first ones, and `draws` times that. The limit on their number is `horizon` times
    the first. A `member` other than 0 is a twin. It counts its `path_steps`.
    """

    def __init__(
        self,
        problem: Problem,
        carrier: Carrier,
        step: float = 1.0,
        draws: int = 1,
        horizon: float = 1.0,
        member: int = 0,
    ) -> None:
        self.problem = problem
        self.member = member
        self.step = step
        self.scale = step * draws
        self.path_steps = 0
        self._space = carrier.space
        self._times = carrier.times
        self._tables = carrier.tables
        if member:
            parameter, is_lowered = divmod(member - 1, 2)
            nudge = list(problem.twins.values())[parameter].nudge
            self._tables = carrier.tables + (-nudge if is_lowered else nudge) * carrier.slopes[parameter]
        scales, domain = scales_of(problem), problem.flow.domain
        duration = problem.times[-1] - problem.flow.initial_time
        self.is_steady = math.isinf(duration)
        self.period = float(duration) if problem.output.repeat else 0.0
        stride = min(LONGEST_STRIDE * scales.width, domain.length / FEWEST_STRIDES)
        longest = scales.width / (_STILL * (carrier.speed or problem.flow.nu / scales.width))
        way = max(domain.length, scales.wall.area.sum() / (4 * scales.width ** (domain.dimension - 2)))
        most_steps = max(_PATIENCE * way / min(stride, STRIDE * scales.width), _LEAST_STEPS) * horizon / self.scale
        self._pace = Pace(
            stretch=float(STRIDE * scales.width / carrier.cell_size),
            stride=float(stride),
            longest=float(min(longest, duration / FEWEST_STEPS, scales.timing.period / 2)),
            scale=float(self.scale),
            draws=draws,
            ramps=False,
            most_steps=int(min(most_steps, 1e15)),
        )

    def velocity(self, x: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """With the shape (dimension, n). `time` is one number, or one for each point."""
        if len(self._times) == 1:
            return self._space.at(self._tables[0], x)[:, 0, : len(x)].T
        time = np.broadcast_to(time, x.shape[1])
        interval = np.searchsorted(self._times[1:-1], time, "right")
        velocity = np.empty_like(x)
        for early in np.unique(interval):
            is_within = interval == early
            share = (time[is_within] - self._times[early]) / (self._times[early + 1] - self._times[early])
            first, last = (
                self._space.at(table, x[:, is_within])[:, 0, : len(x)].T for table in self._tables[early:][:2]
            )
            velocity[:, is_within] = first + share * (last - first)
        return velocity

    def outflow(self, x: np.ndarray, normal: np.ndarray, patch: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """The speed out of the fluid at wall points. Where it is given, it has no error."""
        formulas = aligned(self.problem).formulas(self.member)
        is_given = np.array([law.absorbs for law in formulas.laws], bool)[patch]
        given = self.problem.built(_timed_wall_velocity, self.member)([*x, *[0.0] * (3 - len(x)), time])
        velocity = np.where(is_given, given, self.velocity(x, time))
        return np.asarray((velocity * normal).sum(axis=0) * self.problem.built(openings_of).is_crossed[patch])

    def wrapped(self, time: np.ndarray) -> np.ndarray:
        """The same phase within the period, if the flow repeats."""
        return self._times[0] + (time - self._times[0]) % self.period if self.period else time

    def in_box(self, x: np.ndarray) -> np.ndarray:
        return wrapped(x, np.array(self.problem.flow.domain.bounds, float), self.problem.flow.periodic_axes)

    def usual_steps(self, laws: Laws, x: np.ndarray, time: float) -> np.ndarray:
        steps = np.empty(x.shape[1])
        usual_steps(laws.walk, self._space, self._current(-1.0), self._pace, _starts(x, time, 0.0, 0.0), _work(), steps)
        return steps

    def follow(
        self,
        laws: Laws,
        x: np.ndarray,
        keys: np.ndarray,
        time: np.ndarray | float,
        span: np.ndarray | float,
        direction: float,
        age: np.ndarray | None = None,
        origins: int = 1,
        tracks: int = 0,
        is_limited: bool = True,
    ) -> Ends:
        """From `x` at `time`, with the flow or against it, until the age `span`. Paths with an `age` begin slowly."""
        count, dimension, work = x.shape[1], len(x), _work()
        records = Records(
            np.zeros((count, at.END_COLUMNS)), np.zeros((count, origins + 1)), np.full((tracks, _TRACK_POINTS, 4), -1.0)
        )
        pace = self._pace._replace(ramps=age is not None, most_steps=self._pace.most_steps if is_limited else 2**62)
        starts = _starts(x, time, span, 0.0 if age is None else age)
        work.report[:] = 0.0
        try:
            keys = np.ascontiguousarray(keys).view(np.float64)
            follow(laws.walk, self._space, self._current(direction), pace, starts, keys, work, records, stop_flag())
        except FieldFailure:
            raise laws.blame(work.report) from None
        if stop_flag()[0]:
            raise Abandoned
        self.path_steps += int(work.report[at.STEP_COUNT])
        ends = records.ends.T
        return Ends(
            x=ends[:dimension],
            fate=ends[at.END_FATE].astype(int),
            age=ends[at.END_AGE],
            weight=ends[at.END_WEIGHT],
            supply=ends[at.END_SUPPLY],
            travel=ends[at.END_TRAVEL :][:dimension],
            wander=ends[at.END_WANDER :][:dimension],
            gains=records.gains.T,
            tracks=records.tracks,
        )

    def _current(self, direction: float) -> Current:
        return Current(self._tables, self._times, self.period, direction, 0.0 if self.is_steady else direction)


def _timed_wall_velocity(problem: Problem, member: int) -> Native:
    formulas = aligned(problem).formulas(member)
    return compile_timed(total(formulas.walls, problem.flow.dimension))


def _starts(x: np.ndarray, time: np.ndarray | float, span: np.ndarray | float, age: np.ndarray | float) -> np.ndarray:
    starts = np.zeros((x.shape[1], at.START_COLUMNS))
    starts[:, : len(x)] = x.T
    starts[:, at.START_TIME] = time
    starts[:, at.START_SPAN] = span
    starts[:, at.START_AGE] = age
    return starts


def _work() -> Work:
    if not hasattr(_thread, "work"):
        _thread.work = new_work()
    work: Work = _thread.work
    return work
