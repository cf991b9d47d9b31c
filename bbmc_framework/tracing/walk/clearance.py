"""How far paths are from the walls, and for those that are near one, its normal and its patch."""

import math
from typing import Any

import numpy as np

from ...algebra.quads import NOTHING, plus
from ...fields.jit import inlined, inner
from . import lanes as at
from .lanes import Walk, Work, evaluate, put, vector

_NEAR = 3.0  # spreads of a step; a bridge between two points that are further from a wall meets it once in 6e7
_BEYOND = 1.05  # of the reach of a particle, at which it looks for the solid beside an opening


@inner
def measure_clearance(walk: Walk, work: Work, block: np.ndarray, listed: int) -> None:
    """Of the columns that `work.pending` lists. The normal is zero where no wall is near."""
    query, answer, chosen = work.query, work.answer, work.chosen
    for slot in range(listed):
        put(query, at.POSITION, slot, vector(block, at.POSITION, work.pending[slot]))
    evaluate(walk, work, at.ROUGH_DISTANCE, listed, query)
    near = 0
    for slot in range(listed):
        lane, gap = work.pending[slot], -answer[0, slot] - walk.margin
        block[at.GAP, lane] = gap
        block[at.CLEARANCE, lane] = gap - walk.radius
        put(block, at.NORMAL, lane, NOTHING)
        chosen[near] = lane
        near += gap < _reach(walk, work, lane)
    if walk.margin > 0:
        near = _measure_exactly(walk, work, block, near)
    for slot in range(near):
        put(query, at.POSITION, slot, vector(block, at.POSITION, chosen[slot]))
    evaluate(walk, work, at.WALL, near, query)
    for slot in range(near):
        put(block, at.NORMAL, chosen[slot], vector(answer, 0, slot))
        block[at.PATCH, chosen[slot]] = answer[3, slot]
    if walk.radius > 0:
        _look_past_openings(walk, work, block, near)


@inlined
def _reach(walk: Any, work: Any, lane: int) -> float:
    return walk.radius + walk.skin + _NEAR * math.sqrt(2 * walk.diffusivity * work.here[at.DT, lane])


@inner
def _measure_exactly(walk: Walk, work: Work, block: np.ndarray, listed: int) -> int:
    """Keeps in `work.chosen` those that are still near, and returns their number."""
    for slot in range(listed):
        put(work.query, at.POSITION, slot, vector(block, at.POSITION, work.chosen[slot]))
    evaluate(walk, work, at.DISTANCE, listed, work.query)
    near = 0
    for slot in range(listed):
        lane, gap = work.chosen[slot], -work.answer[0, slot]
        block[at.GAP, lane] = gap
        block[at.CLEARANCE, lane] = gap - walk.radius
        work.chosen[near] = lane
        near += gap < _reach(walk, work, lane)
    return near


@inner
def _look_past_openings(walk: Walk, work: Work, block: np.ndarray, listed: int) -> None:
    """An opening hides the solid beside it. That is sought further in, which is exact where the opening ends a duct."""
    query, answer, hidden = work.query, work.answer, 0
    for slot in range(listed):
        lane = work.chosen[slot]
        if walk.kinds[int(block[at.PATCH, lane])] != at.SOLID:
            block[at.CLEARANCE, lane] = gap = block[at.GAP, lane]
            inset = max(_BEYOND * (walk.radius + max(gap, 0.0)) - gap, 0.0)
            inside = plus(vector(block, at.POSITION, lane), -inset, vector(block, at.NORMAL, lane))
            put(query, at.POSITION, hidden, inside)
            work.chosen[hidden] = lane
            hidden += 1
    evaluate(walk, work, at.DISTANCE, hidden, query)
    for slot in range(hidden):
        query[at.TIME, slot] = -answer[0, slot] - walk.radius
    evaluate(walk, work, at.WALL, hidden, query)
    for slot in range(hidden):
        lane, clearance = work.chosen[slot], query[at.TIME, slot]
        if walk.kinds[int(answer[3, slot])] == at.SOLID and clearance < block[at.CLEARANCE, lane]:
            block[at.CLEARANCE, lane] = clearance
            put(block, at.NORMAL, lane, vector(answer, 0, slot))
            block[at.PATCH, lane] = answer[3, slot]
