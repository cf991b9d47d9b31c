"""The tasks of the layered method. Each works on one run: one replica of one member of the problem."""

import threading
from typing import Any, NamedTuple

import numpy as np

from ..results.keys import group_of
from ..running.executors import stop_flag
from ..running.problem import Problem
from ..sampling.layout import LOST_AT
from ..splines.quads import PRESSURE
from ..splines.space import Space
from .discretisation import Discretisation, Knots
from .march import Marcher, new_state
from .measure import Gauge, Readings
from .projection import Projection
from .survey import Survey, geometry_of, survey


class Run(NamedTuple):
    """`limit` is the speed beyond which the run has diverged."""

    knots: Knots
    member: int
    wall_rule: str
    rounds: int
    stream: Any
    limit: float


class Facts(NamedTuple):
    """What the coordinator needs to know of a discretisation. `fill` is the size of a factored matrix."""

    space: Space
    points: int
    fill: int
    unresolved: np.ndarray


class Stretch(NamedTuple):
    """Consecutive layers: the number of the first, and `times`, which starts two layers before it.

    `read_at` and `keep_at` are the times within it of readings and of snapshots. `boosts` multiplies the
    paths of each layer.
    """

    first: int
    times: np.ndarray
    read_at: np.ndarray
    keep_at: np.ndarray
    extrapolates: bool
    boosts: np.ndarray


class Progress(NamedTuple):
    """`total` sums the snapshots of all layers."""

    state: np.ndarray
    total: np.ndarray
    readings: list[Readings]
    snapshots: list[np.ndarray]
    report: np.ndarray


class _Bench:
    """All that one process keeps for one resolution."""

    def __init__(self, problem: Problem, knots: Knots) -> None:
        problem.forget(_Bench)
        self.problem, self.knots, self._lock, self._local = problem, knots, threading.Lock(), threading.local()
        self._shared: dict[int, tuple[Discretisation, Projection | None]] = {}

    def tools(self, member: int, wall_rule: str) -> tuple[Marcher, Gauge]:
        own: dict[int, tuple[Marcher, Gauge]] = vars(self._local).setdefault("tools", {})
        if member not in own:
            problem, flow = self.problem, self.problem.members[member]
            owner = 0 if flow.domain is problem.flow.domain else member
            with self._lock:
                if owner not in self._shared:
                    on = Discretisation(problem.built(geometry_of, owner), self.knots)
                    kinds = np.array(flow.kinds, str)[on.wall.patch]
                    self._shared[owner] = on, Projection(on, kinds) if flow.pressure == "solve" else None
                on, projection = self._shared[owner]
                own[member] = Marcher(problem.formulas(member), on, projection, wall_rule), Gauge(problem, member, on)
        return own[member]


def _tools(problem: Problem, run: Run) -> tuple[Marcher, Gauge]:
    return problem.built(_Bench, run.knots).tools(run.member, run.wall_rule)


def look_around(problem: Problem) -> Survey:
    return problem.built(survey)


def prepare(problem: Problem, run: Run) -> Facts:
    marcher = _tools(problem, run)[0]
    on = marcher.on
    marcher.compile()
    return Facts(on.space, len(on.cover.weight), marcher.fits[0].system.fill, on.layout.unresolved)


def begin(problem: Problem, run: Run, earlier: tuple[Space, np.ndarray] | None) -> np.ndarray:
    """The state before the first layer, or one that continues from a snapshot at another resolution."""
    marcher = _tools(problem, run)[0]
    on, state = marcher.on, new_state(marcher.flow, marcher.on.size)
    for quantity, fit in enumerate(marcher.fits if earlier else ()):
        assert earlier is not None
        space, snapshot = earlier
        state[:, quantity] = fit.of(*(space.at(snapshot[quantity], x)[:, 0].T for x in (on.cover.x, fit.x)))
    state[1, 0, :, PRESSURE] = 0.0
    return state


def advance(problem: Problem, run: Run, state: np.ndarray, stretch: Stretch) -> Progress:
    marcher, gauge = _tools(problem, run)
    state, times = state.copy(), stretch.times
    marcher.work.report[:] = 0
    progress = Progress(state, np.zeros_like(state[0]), [], [], marcher.work.report[: LOST_AT + 3].copy())
    snapshot = _snapshot(state, times[1] - times[0]) if stretch.first else marcher.initial_snapshot
    for index, (before, start, time) in enumerate(zip(times, times[1:], times[2:], strict=False)):
        layer, dt = stretch.first + index, time - start
        lead = dt / (start - before) if stretch.extrapolates and layer > 1 else 0.0
        with np.errstate(all="ignore"):
            marcher.step(state, layer, time, dt, lead, run.stream, run.rounds * int(stretch.boosts[index]))
            previous, snapshot = snapshot, _snapshot(state, dt)
            progress.total[:] += snapshot
        if stop_flag()[0] or not (
            np.abs(snapshot[0, :, :PRESSURE]).max() < run.limit and np.abs(snapshot).max() < 1e100
        ):
            state[:] = np.nan
            break
        for wanted in stretch.read_at[(stretch.read_at > start) & (stretch.read_at <= time)]:
            progress.readings.append(gauge.read(snapshot + (wanted - time) / dt * (snapshot - previous), wanted))
        for wanted in stretch.keep_at[(stretch.keep_at > start) & (stretch.keep_at <= time) & (run.member == 0)]:
            progress.snapshots.append(snapshot + (wanted - time) / dt * (snapshot - previous))
    progress.report[:] = marcher.work.report[: LOST_AT + 3]
    return progress


def read(problem: Problem, run: Run, snapshot: np.ndarray, time: float) -> Readings:
    return _tools(problem, run)[1].read(snapshot, time)


def read_initial(problem: Problem, run: Run, is_wanted: bool) -> tuple[list[Readings], np.ndarray]:
    """The readings and the snapshot of the initial fields. A solved pressure is not known at that time."""
    marcher, gauge = _tools(problem, run)
    snapshot = marcher.initial_snapshot
    readings = gauge.read(snapshot, problem.flow.initial_time) if is_wanted else {}
    for key in readings if problem.flow.pressure == "solve" else ():
        if group_of(key) in ("pressure", "forces", "torques"):
            readings[key] = readings[key] * np.nan
    return [readings] * int(is_wanted), snapshot


def _snapshot(state: np.ndarray, dt: float) -> np.ndarray:
    """The layer's pressure belongs to the middle of its step; half its last change brings it to the end."""
    snapshot = state[0].copy()
    snapshot[0, :, PRESSURE] += state[1, 0, :, PRESSURE] / (2 * dt)
    return np.asarray(snapshot)
