"""Paths from their starts to their ends. Each has steps of its own, and a new one takes the column of one that ends."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...fields.jit import entry, inlined, inner
from ...fields.native import LANES
from ...sampling.layout import add_row, copy_row
from ...sampling.streams import derive, uniform
from ...splines.space import Space
from . import lanes as at
from .clearance import measure_clearance
from .contacts import gather, meet_walls
from .lanes import Current, Pace, Walk, Work, evaluate, put, vector
from .moves import draw_step_noise, measure_flow, move_paths, run_move, time_after

_BATCH = LANES // 4  # paths whose rows stay in the second cache
_FAINT = 0.02  # a weight that is doubled or lost, by an even chance
_MOST_STAYS = 100  # in a row, after which a path is jammed


class Records(NamedTuple):
    """A row for each path. `gains` has a column for each patch, or one for all, and then one for the source.

    The first paths leave `tracks`: for each, rows of its position and its age, until an age of -1.
    """

    ends: np.ndarray
    gains: np.ndarray
    tracks: np.ndarray


@entry
def follow(
    walk: Walk, space: Space, current: Current, pace: Pace, starts: np.ndarray, keys: np.ndarray, work: Work,
    records: Records, stop: np.ndarray,
) -> None:  # fmt: skip
    here, count, begun = work.here, 0, 0
    while not stop[0] and (count or begun < len(starts)):
        old, fresh = count, min(_BATCH - count, len(starts) - begun)
        count += fresh
        _begin(here, starts, keys, begun, old, count)
        begun += fresh
        measure_flow(walk, space, current, work, here, count)
        for lane in range(old, count):
            put(here, at.VELOCITY, lane, vector(here, at.FLUID, lane))
        if walk.fields[at.REACTION, 0]:
            _react(walk, work, count, records)
        draw_step_noise(walk, pace, work, count)
        _place(walk, work, old, count)
        for lane in range(count if len(records.tracks) else 0):
            _track(here, lane, records.tracks, False)
        move_paths(walk, space, current, pace, work, count)
        meet_walls(walk, current, work, count, records.gains)
        work.report[at.STEP_COUNT] += count
        count = _advance(current, pace, work, count, records)


@entry
def usual_steps(
    walk: Walk, space: Space, current: Current, pace: Pace, starts: np.ndarray, work: Work, steps: np.ndarray
) -> None:
    """Those of paths without inertia."""
    for first in range(0, len(starts), LANES):
        count = min(LANES, len(starts) - first)
        for lane in range(count):
            put(work.here, at.POSITION, lane, starts[first + lane])
            work.here[at.TIME, lane] = starts[first + lane, at.START_TIME]
        measure_flow(walk, space, current, work, work.here, count)
        run_move(walk, current, pace, work, at.STAGE, count)
        for lane in range(count):
            steps[first + lane] = work.here[at.USUAL, lane]


@inner
def _begin(here: np.ndarray, starts: np.ndarray, keys: np.ndarray, path: int, first: int, count: int) -> None:
    for lane in range(first, count):
        for row in range(at.KEY, at.KEPT_ROWS):
            here[row, lane] = 0.0
        put(here, at.POSITION, lane, starts[path])
        here[at.TIME, lane] = starts[path, at.START_TIME]
        here[at.SPAN, lane] = starts[path, at.START_SPAN]
        here[at.AGE, lane] = starts[path, at.START_AGE]
        here[at.KEY, lane] = keys[path]
        here[at.PATH, lane] = path
        here[at.WEIGHT, lane] = 1.0
        path += 1


@inner
def _place(walk: Walk, work: Work, first: int, count: int) -> None:
    """Ready the step, and find the walls of the new paths. A particle that would begin within one cannot enter."""
    here = work.here
    for lane in range(count):
        here[at.SPENT, lane] = 0.0
        here[at.FATE, lane] = at.ALIVE
    for lane in range(first, count):
        work.pending[lane - first] = lane
        here[at.DT, lane] = 1e100  # not chosen yet, so any wall may be near
    measure_clearance(walk, work, here, count - first)
    for lane in range(first, count if walk.radius > 0 else 0):
        if here[at.CLEARANCE, lane] < 0 and walk.kinds[int(here[at.PATCH, lane])] == at.SOLID:
            here[at.STAYS, lane] = -math.inf


@inner
def _react(walk: Walk, work: Work, count: int, records: Records) -> None:
    """The last step took the source and the decay of its start. With those of its end, that is the trapezoid rule."""
    here = work.here
    evaluate(walk, work, at.REACTION, count, here)
    for lane in range(count):
        source, decay, half = work.answer[0, lane], work.answer[1, lane], here[at.DT, lane] / 2
        path = int(here[at.PATH, lane])
        records.gains[path, -1] += here[at.WEIGHT, lane] * half * (source - here[at.SOURCE, lane])
        records.ends[path, at.END_SUPPLY] += abs(here[at.WEIGHT, lane] * source) * 2 * half
        if decay != here[at.DECAY, lane]:
            here[at.WEIGHT, lane] *= math.exp(half * (here[at.DECAY, lane] - decay))
        here[at.SOURCE, lane] = source
        here[at.DECAY, lane] = decay


@inner
def _advance(current: Current, pace: Pace, work: Work, count: int, records: Records) -> int:
    """Finish the step, and return how many paths go on."""
    here, ahead = work.here, work.ahead
    for lane in range(count):
        if here[at.FATE, lane] == at.ALIVE:
            gather(here, records.gains, lane, 1.0)
        span = here[at.SPENT, lane] * here[at.DT, lane]
        here[at.AGE, lane] += span
        here[at.TIME, lane] = time_after(current, here[at.TIME, lane], span)
        here[at.STEPS, lane] += 1
        here[at.FATE, lane] = _fate(pace, here, lane)
        here[at.STAYS, lane] = max(here[at.STAYS, lane] - 1, 0.0)
    for first, last in ((at.POSITION, at.TIME), (at.VELOCITY, at.GRADIENT), (at.NORMAL, at.KEY)):
        for row in range(first, last):
            copy_row(ahead[row], here[row], count)
    for axis in range(3):
        add_row(here[at.NOISE + axis], 1.0, here[at.WANDER + axis], count)
    for lane in range(count - 1, -1, -1):
        if here[at.FATE, lane] != at.ALIVE:
            _record(here, lane, records)
            count -= 1
            for row in range(at.KEPT_ROWS):
                here[row, lane] = here[row, count]
    return count


@inlined
def _fate(pace: Any, here: Any, lane: int) -> float:
    if here[at.STAYS, lane] < 0:
        return at.BLOCKED
    if here[at.FATE, lane] != at.ALIVE:
        return float(here[at.FATE, lane])
    if here[at.AGE, lane] >= here[at.SPAN, lane] * (1 - 1e-12):
        return at.TIME_UP
    weight = here[at.WEIGHT, lane]
    if weight < _FAINT:
        if uniform(here[at.KEY, lane], derive(np.uint64(2), 0)) * 2 * _FAINT > weight:
            return at.FADED
        here[at.WEIGHT, lane] = 2 * _FAINT
    if here[at.STAYS, lane] > _MOST_STAYS:
        return at.JAMMED
    return at.OUTLASTED if here[at.STEPS, lane] >= pace.most_steps else at.ALIVE


@inner
def _record(here: np.ndarray, lane: int, records: Records) -> None:
    end = records.ends[int(here[at.PATH, lane])]
    for axis in range(3):
        end[axis] = here[at.POSITION + axis, lane]
        end[at.END_TRAVEL + axis] = here[at.TRAVEL + axis, lane]
        end[at.END_WANDER + axis] = here[at.WANDER + axis, lane]
    end[at.END_FATE] = here[at.FATE, lane]
    end[at.END_AGE] = here[at.AGE, lane]
    end[at.END_WEIGHT] = here[at.WEIGHT, lane]
    _track(here, lane, records.tracks, True)


@inner
def _track(here: np.ndarray, lane: int, tracks: np.ndarray, is_last: bool) -> None:
    """A track that is full keeps every other point."""
    path, step, every = int(here[at.PATH, lane]), int(here[at.STEPS, lane]), 1
    if path >= len(tracks):
        return
    track, room = tracks[path], tracks.shape[1] - 2
    while step > every * room:
        every *= 2
    if every > 1 and step == every // 2 * room + 1:
        for row in range(len(track)):
            for column in range(4):
                track[row, column] = track[2 * row, column] if 2 * row <= room else -1.0
    if is_last or step % every == 0:
        row = (step + every - 1) // every
        for axis in range(3):
            track[row, axis] = here[at.POSITION + axis, lane] + here[at.TRAVEL + axis, lane]
        track[row, 3] = here[at.AGE, lane]
