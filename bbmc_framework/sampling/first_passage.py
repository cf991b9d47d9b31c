"""First passage: which paths met a wall during a step, and where and when."""

import math
from typing import Any

import numpy as np

from ..fields.jit import inlined
from . import layout as at
from .layout import Physics, Workspace, evaluate, gather_row
from .reflection import ABSORB, reflect_legs
from .selection import list_flagged
from .streams import EXPONENTIAL, GAUSSIAN, UNIFORM, derive, draw_noise

_TINY = 1e-150


@inlined
def bridge_depth(before: Any, after: Any, spread: Any, luck: Any) -> Any:
    """How far beyond a plane a Brownian bridge goes, or 0. It is also the local time of the reflected path.

    Its ends are `before` and `after` from the plane, `spread` is the diffusivity times its duration, and `luck` an
    exponential number (Lepingle, 1995).
    """
    return np.maximum(np.sqrt((before - after) ** 2 + 4 * spread * luck) - before - after, 0.0) / 2


@inlined
def find_ends(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, time: float, dt: float, draw: Any
) -> int:
    """Fill `work.ended` and `work.ends` for the moves just made, and return their number."""
    spread = physics.diffusivity * dt if physics.wall_rule == at.BRIDGE else 0.0
    near = list_flagged(work.lanes[at.IS_NEAR], count, work.near)
    for axis in range(physics.dimension):
        origin, target = work.lanes[at.ORIGIN + axis], path[at.POSITION + axis]
        start, leg = work.legs[at.START + axis], work.legs[at.LEG + axis]
        for slot in range(near):
            start[slot] = first = origin[work.near[slot]]
            leg[slot] = target[work.near[slot]] - first
    evaluate(physics, work, at.FIRST_HIT, near, time, work.legs, work.legs[at.HIT :])
    if physics.bounces:
        reflect_legs(physics, work, path, count, near, time, dt)

    ended, touched = _classify(physics, work, path, near, spread)
    ended = _move_to_wall(physics, work, path, ended, touched, time)
    if physics.wall_rule == at.BRIDGE:
        gather_row(path[at.KEY], work.ended, work.ends[at.END_KEY], ended)
        _sample_passage_times(work, ended, spread, derive(draw, 1))
    for end in range(ended):
        work.ends[at.WHEN, end] = time - work.ends[at.SHARE, end] * dt
    return ended


@inlined
def _classify(physics: Physics, work: Workspace, path: np.ndarray, near: int, spread: float) -> tuple[Any, Any]:
    """Keep the near moves that end. `work.touched` lists the ends that are not yet on the wall."""
    legs, ends, luck = work.legs, work.ends, work.noise[EXPONENTIAL]
    ended, touched = np.uint64(0), np.uint64(0)
    for leg in range(near):
        i, hit = work.near[leg], legs[at.HIT, leg]
        before, after = max(work.lanes[at.OLD_CLEARANCE, i], _TINY), path[at.CLEARANCE, i]
        crossed = hit <= 1
        # A Brownian bridge between two points in the fluid meets the wall with chance exp(-d0 d1 / nu dt).
        grazed = (before * abs(after) < spread * luck[i]) | (after < -physics.margin)
        share = hit if crossed else before / (before + abs(after))
        projected = physics.wall_rule == at.PROJECTION and after < 0
        along = 1.0 if projected else share
        if after < -physics.margin - 1e-9 * physics.length and not crossed:
            _record_loss(work, path, i)
        if physics.bounces:
            share = legs[at.SPENT, leg] + (1 - legs[at.SPENT, leg]) * share
        # Written for every move and kept by advancing the counts, because these branches are a coin toss.
        for axis in range(3):
            ends[at.POINT + axis, ended] = legs[at.START + axis, leg] + along * legs[at.LEG + axis, leg]
        ends[at.SHARE, ended], ends[at.BEFORE, ended] = share, before
        work.ended[ended], work.touched[touched] = i, ended
        touched += np.uint64((crossed & projected) | (grazed & (not crossed)))
        ended += np.uint64(crossed | grazed)
    return np.int64(ended), np.int64(touched)


@inlined
def _record_loss(work: Workspace, path: np.ndarray, lane: int) -> None:
    """A path is outside, and no wall was seen. It is counted, and ends on the nearest wall."""
    work.report[at.LOST] += 1
    for axis in range(3):
        work.report[at.LOST_AT + axis] = path[at.POSITION + axis, lane]


@inlined
def _move_to_wall(physics: Physics, work: Workspace, path: np.ndarray, ended: int, touched: int, time: float) -> int:
    """Put the touching ends on the wall, and forget those that touch a wall that does not absorb."""
    for axis in range(physics.dimension):
        gather_row(work.ends[at.POINT + axis], work.touched, work.query[axis], touched)
    evaluate(physics, work, at.NEAREST_WALL, touched, time, work.query, work.answer)
    for axis in range(physics.dimension):
        for slot in range(touched):
            work.ends[at.POINT + axis, work.touched[slot]] = work.answer[axis, slot]
    if not physics.bounces:
        return ended
    at.fill_row(work.ends[at.WHEN], time, ended)
    evaluate(physics, work, at.BOUNCE, ended, time, work.ends, work.answer)
    kept = 0
    for end in range(ended):
        if work.answer[0, end] == ABSORB or path[at.CLEARANCE, work.ended[end]] < -physics.margin:
            for row in range(at.END_ROWS):
                work.ends[row, kept] = work.ends[row, end]
            work.ended[kept] = work.ended[end]
            kept += 1
    return kept


@inlined
def _sample_passage_times(work: Workspace, ended: int, spread: float, draw: Any) -> None:
    """Replace each linear share of the step by a draw of the bridge's true first passage.

    share / (1 - share) is inverse Gaussian, sampled as by Michael, Schucany and Haas (1976).
    """
    draw_noise(work.ends[at.END_KEY], ended, draw, 1, True, work.bits, work.end_noise)
    gaussian, coin = work.end_noise[GAUSSIAN], work.end_noise[UNIFORM]
    shares, clearances = work.ends[at.SHARE], work.ends[at.BEFORE]
    for end in range(ended):
        share = min(max(shares[end], 1e-12), 1 - 1e-12)
        before = max(clearances[end], 1e-9 * math.sqrt(spread))
        q = gaussian[end] * gaussian[end] * spread * share / (before * before * (1 - share))
        ratio = 1 + q + math.sqrt(q * (q + 2))
        early = coin[end] * (ratio + 1) < ratio
        ahead, behind = (share, (1 - share) * ratio) if early else (share * ratio, 1 - share)
        shares[end] = ahead / (ahead + behind)
