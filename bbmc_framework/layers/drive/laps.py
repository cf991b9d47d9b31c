"""The way to a periodic state. A lap takes a run's state x through one period, to G(x), which starts the next.

    the distance from x to the periodic state  =  |(1 - G')^-1 (G(x) - x)|  <=  memory |G(x) - x|

The memory, in laps, and the multipliers of G' are measured on the last laps. Anderson's method would also find a state
that the flow leaves, so it acts only while all multipliers show decay.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.anderson import Anderson
from ...algebra.quads import CHANNELS, PRESSURE
from ...running.problem import Problem
from ..observe.instant import Instant
from ..plan.scales import Scales
from ..scheme.state import TimeLevel
from . import transient
from .outcome import WarmStart
from .run import Onset, Run
from .starts import transferred
from .transient import Stretch
from .workspace import workspace_of

MOST_LAPS = 30
MARGIN = 2.0  # on the distance that is left, since the memory is measured along a few directions
_DEPTH = 4  # of the history: a pair of modes that turn, and two that creep
_GOAL = 0.05  # of the level's tolerance, which is far below its own error
_STRICT = 1e-2  # of that goal: for twins, which differ by about as much, and to uncover a slow mode on the first level
_LONGEST_MEMORY = 1e3  # laps; a slower decay cannot be told from none
_PATIENCE = 3  # laps that fail to halve the gap, which is then the solves' own noise
_ROUNDING = 1e-6  # of the flow; the fits are solved in single precision
_NEW_DIRECTION = 0.05  # of a move, beyond the later ones; in less, what is not linear would pass for a mode
_AT_REST = 1e-2  # of a field's expected size: one that dies away is not judged by what is left of it
_CARRIED = 1e-6  # the weight of what only repeats the fields, such as the layer before


@dataclass(frozen=True)
class Laps:
    """Of one run, which has ended `count`. The one under way, or the last, began at `start`.

    `starts` and `ends` are those of the last few, as vectors. The `gaps` between them are relative to the flow, and so
    is the distance `left` to the periodic state. `before` is the lap before the last, and began a `stride` from it.
    `shares` are those of each function in a mean over the fluid.
    """

    start: TimeLevel
    onset: Onset
    shares: np.ndarray
    goal: float
    memory: float = 1.0
    count: int = 0
    starts: list[np.ndarray] = field(default_factory=list)
    ends: list[np.ndarray] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)
    before: Stretch | None = None
    stride: float = 0.0
    left: float = math.inf
    is_accelerated: bool = False
    is_done: bool = False

    @property
    def share_left(self) -> float:
        """What is left of an output's start, over its change in the last lap."""
        return MARGIN * min(self.left / max(self.stride, _ROUNDING), _LONGEST_MEMORY)


@dataclass(frozen=True)
class Sizes:
    """Of the flow over a `period`: for each quantity and channel of the `fields`, and for the openings' `states`."""

    fields: np.ndarray
    states: np.ndarray
    period: float


def begin(problem: Problem, run: Run, start: WarmStart | None) -> Laps:
    on = workspace_of(problem, run).discretisation(run.member)
    shares = np.maximum(on.volumes, 1e-4 * on.volumes.mean())
    shares /= shares.sum()
    goal = _GOAL * run.resolution.tolerance
    if start is None:
        return Laps(transient.begin(problem, run).level, Onset.COLD, shares, _STRICT * goal)
    level = TimeLevel.at_rest(transferred(on, start.space, start.fields))
    goal *= _STRICT if run.member else 1.0
    return Laps(replace(level, states=start.states), Onset.WARM, shares, goal, start.memory)


def sizes_of(snapshots: list[Instant], shares: np.ndarray, expected: Scales, problem: Problem) -> Sizes:
    """The largest mean speed, and how much all else varies in space and time."""
    tables = np.array([instant.fields for instant in snapshots])
    viscous = problem.flow.nu / expected.width
    speed = math.sqrt(((tables[:, 0, :, :PRESSURE] ** 2).sum(axis=2) @ shares).max())
    speed = max(speed, _AT_REST * (expected.speed or _AT_REST * viscous))
    sizes = np.full((tables.shape[1], CHANNELS), speed)
    sizes[0, PRESSURE] = max(_variation(tables[:, 0, :, PRESSURE], shares), speed * (speed + viscous))
    for quantity, given in enumerate(expected.scalar_ranges, 1):
        sizes[quantity] = max(_variation(tables[:, quantity, :, 0], shares), _AT_REST * given) or 1.0
    states = np.array([np.concatenate([np.zeros(0), *instant.states.values()]) for instant in snapshots])
    swings = np.maximum(np.ptp(states, axis=0), _AT_REST * np.abs(states).max(initial=0.0) or 1.0)
    return Sizes(sizes, swings, float(problem.times[-1] - expected.start))


def _variation(values: np.ndarray, shares: np.ndarray) -> float:
    departures = values - (values @ shares).mean()
    return math.sqrt((departures**2 @ shares).mean())


def after(laps: Laps, lap: Stretch, sizes: Sizes, tolerance: float, is_futile: bool) -> Laps:
    """With one more `lap` ended. The last must follow on from the one before it, as in the flow itself.

    To go on `is_futile` if another run has found no periodic state.
    """
    weights = _weights(laps.shares, sizes)
    if laps.onset != Onset.CONTINUED:  # its first steps were of another kind, so it shows nothing of G
        stride = float(np.linalg.norm((lap.level.fields - laps.start.fields) * _field_weights(laps.shares, sizes)))
        return replace(laps, start=lap.level, onset=Onset.CONTINUED, count=1, before=lap, stride=stride)
    laps = _measured(laps, _vector(lap.level), weights)
    is_stalled = len(laps.gaps) > _PATIENCE and min(laps.gaps[-_PATIENCE:]) > min(laps.gaps[:-_PATIENCE]) / 2
    is_near = laps.left < (tolerance if is_stalled else laps.goal)
    if (is_near and not laps.is_accelerated) or is_futile or laps.count >= MOST_LAPS:
        return replace(laps, is_done=True, starts=[], ends=[])
    if is_near or math.isinf(laps.left) or len(laps.starts) < 2 or laps.count + 1 == MOST_LAPS:
        return replace(laps, start=lap.level, before=lap, is_accelerated=False)
    anderson = Anderson(weights, _DEPTH)
    for start, image in zip(laps.starts, laps.ends, strict=True):
        best = anderson.next(start, image)
    return replace(laps, start=_level_from(best, lap.level), before=lap, is_accelerated=True)


def _measured(laps: Laps, end: np.ndarray, weights: np.ndarray) -> Laps:
    starts = [*laps.starts[-_DEPTH:], _vector(laps.start)]
    ends = [*laps.ends[-_DEPTH:], end]
    gap = float(np.linalg.norm((end - starts[-1]) * weights))
    moves = np.diff(starts, axis=0) * weights
    responses = np.diff(ends, axis=0) * weights
    memory = laps.memory
    stride = float(np.linalg.norm(moves[-1])) if len(moves) else laps.stride
    if len(moves) and stride > _ROUNDING:
        memory = max(memory, stride / max(float(np.linalg.norm(responses[-1] - moves[-1])), stride / _LONGEST_MEMORY))
    multipliers = _multipliers(moves, responses)
    left = math.inf
    if (np.abs(multipliers) < 1 - 1 / _LONGEST_MEMORY).all():
        left = gap * float(np.max(1 / np.abs(1 - multipliers), initial=memory))
    gaps = [*laps.gaps, gap]
    return replace(
        laps, count=laps.count + 1, starts=starts, ends=ends, gaps=gaps, memory=memory, stride=stride, left=left
    )


def _multipliers(moves: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """The eigenvalues of G' on the span of the `moves`, which it takes to the `responses`. The latest count first."""
    basis: list[np.ndarray] = []
    images: list[np.ndarray] = []
    for move, response in zip(moves[::-1], responses[::-1], strict=True):
        least = max(_NEW_DIRECTION * float(np.linalg.norm(move)), _ROUNDING)
        for direction, image in zip(basis, images, strict=True):
            overlap = direction @ move
            move = move - overlap * direction
            response = response - overlap * image
        if (size := np.linalg.norm(move)) > least:
            basis.append(move / size)
            images.append(response / size)
    return np.linalg.eigvals(np.array(basis) @ np.array(images).T) if basis else np.zeros(0)


def _parts(level: TimeLevel) -> list[np.ndarray]:
    return [level.fields, level.earlier, level.potential, np.zeros(0) if level.states is None else level.states]


def _vector(level: TimeLevel) -> np.ndarray:
    return np.concatenate([part.ravel() for part in _parts(level)])


def _level_from(vector: np.ndarray, like: TimeLevel) -> TimeLevel:
    parts = _parts(like)
    pieces = np.split(vector, np.cumsum([part.size for part in parts[:-1]]))
    fields, earlier, potential, states = (piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True))
    return TimeLevel(fields, earlier, potential, like.excess, None if like.states is None else states)


def _field_weights(shares: np.ndarray, sizes: Sizes) -> np.ndarray:
    """They make a length the root mean square over the fluid, relative to the flow."""
    return np.asarray(np.sqrt(shares)[:, None] / sizes.fields[:, None])


def _weights(shares: np.ndarray, sizes: Sizes) -> np.ndarray:
    fields = _field_weights(shares, sizes)
    potential = _CARRIED * np.sqrt(shares) / (sizes.fields[0, PRESSURE] * sizes.period)
    states = np.outer([1.0, _CARRIED], 1 / sizes.states)
    return _vector(TimeLevel(fields, _CARRIED * fields, potential, None, states))


def closed(lap: Stretch, problem: Problem) -> Stretch:
    """A lap's end stands for its start too, and its record for that of the period before."""
    assert lap.history is not None
    start = problem.flow.initial_time
    history = lap.history
    return replace(
        lap,
        observations=lap.observations[-1:] * bool(problem.times[0] == start) + lap.observations,
        snapshots=[replace(last, time=start) for last in lap.snapshots[-1:]] + lap.snapshots,
        history=replace(history, times=history.times - (problem.times[-1] - start)).then(history),
    )
