"""Whether the levels of a transient flow keep together as it evolves."""

from collections.abc import Sequence

import numpy as np

from ...algebra.quads import PRESSURE
from ..observe.level import Level, Rhythm
from ..parameters import SLOWEST_RATIO
from ..plan.resolution import LEVELS_TO_ASSESS

_LOST_PHASE = 0.2  # of a flow's swing, by which two levels differ
_LEAST_SWING = 0.01  # of its speed


def differences(monitors: np.ndarray) -> np.ndarray:
    """The mean distance between consecutive levels, which are the first axis."""
    return np.asarray(np.linalg.norm(np.diff(monitors[..., :PRESSURE], axis=0), axis=-1).mean(axis=-1))


def amplified_error(levels: Sequence[Level]) -> float:
    """How far levels part along the way, if the flow amplifies errors faster than refining removes them.

    Every level can then leave the true solution, and settle on one and the same wrong state. That of a forced flow with
    statistics is judged in their window instead, where its start no longer counts.
    """
    if len(levels) < LEVELS_TO_ASSESS or len(levels[-1].monitors) < 3 or levels[-1].rhythm == Rhythm.FORCED:
        return 0.0
    coarse, fine = differences(np.array([level.monitors[1:, 0] for level in levels[-LEVELS_TO_ASSESS:]]))
    velocity = levels[-1].monitors[:, 0, :, :PRESSURE]
    relative = fine / np.maximum(np.maximum.accumulate(np.linalg.norm(velocity[1:], axis=-1).mean(axis=-1)), 1e-300)
    # The jolt of an initial field that crosses a wall lasts one step, so it comes sooner on finer levels, and passes.
    after = int(np.argmax(coarse)) + 1
    if np.argmax(fine) + 1 < after < len(fine) / 2 and 5 * fine[after] < fine.max():
        coarse, fine, relative = coarse[after:], fine[after:], relative[after:]
    peak = int(np.argmax(fine))
    has_grown = relative[peak] > max(5 * relative[: peak + 1].min(), 0.01)
    if not has_grown or fine[peak] < coarse.max() / SLOWEST_RATIO:
        return 0.0
    return float(np.abs(velocity - velocity[-1]).max())


def is_out_of_phase(levels: Sequence[Level]) -> bool:
    """Whether a flow with statistics swings, and its last levels or their replicas do not swing together.

    Data that change set the phase, unless the levels fail to draw together.
    """
    last = levels[-1]
    if last.out_of_phase or last.rhythm == Rhythm.NONE or len(levels) < 2:
        return last.out_of_phase
    late = np.array([level.monitors[-len(last.monitors) // 4 :, 0] for level in levels[-LEVELS_TO_ASSESS:]])
    gaps = differences(late).max(axis=1)
    velocity = late[-1, ..., :PRESSURE]
    swing, speed = (np.linalg.norm(velocity - zero, axis=-1).mean(axis=-1).max() for zero in (velocity[-1], 0))
    has_parted = swing > _LEAST_SWING * speed and gaps[-1] > _LOST_PHASE * swing
    if last.rhythm == Rhythm.FORCED:
        has_parted = has_parted and len(gaps) > 1 and gaps[-1] > gaps[0] / SLOWEST_RATIO
    return bool(has_parted or amplified_error(levels))
