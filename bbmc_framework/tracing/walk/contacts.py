"""What walls do to a step. Every law has one form, for the flux that diffuses out:

    -D dc/dn = k (c - g) - q

A step that goes the depth l beyond a wall is pushed back by l, which is the local time of the reflected path. It then
keeps the share exp(-k l / D) of its weight, and gains g for the rest, and q l / D.
That is exact at a plane, for any drift.
"""

import math
from typing import Any

import numpy as np

from ...algebra.quads import NOTHING, plus
from ...fields.jit import inlined, inner
from ...layers.scheme.wall_encounters import dot
from ...sampling.first_passage import bridge_depth
from ...sampling.streams import derive, uniform
from . import lanes as at
from .clearance import measure_clearance
from .lanes import Current, Walk, Work, evaluate, put, vector
from .moves import time_after

_MOST_PASSES = 8  # a corner takes one for each of its walls, and for each periodic face
_SAME_WALL = 0.5  # the cosine between its normals at the two ends of a step
_SPENT_WEIGHT = 1e-12
# Rows of `Work.contacts`, besides the normal and the patch: by column of the paths, the share of a leg before its hit.
# Then by contact, its depth, its share of the leg and the clearance that is left.
_HIT, _DEPTH, _SHARE, _LEFT = range(4)
_NO_HIT = 2.0


@inlined
def gather(here: Any, gains: Any, lane: int, share: float) -> None:
    """The source and the decay, up to this share of the step. The source is the last of the origins."""
    span = (share - here[at.SPENT, lane]) * here[at.DT, lane]
    here[at.SPENT, lane] = share
    decay, source = here[at.DECAY, lane], here[at.SOURCE, lane]
    if decay != 0 or source != 0:
        lost = -math.expm1(-decay * span) if decay != 0 else 0.0
        gained = here[at.WEIGHT, lane] * source * (lost / decay if decay != 0 else span)
        gains[int(here[at.PATH, lane]), -1] += gained
        here[at.WEIGHT, lane] *= 1 - lost


@inner
def meet_walls(walk: Walk, current: Current, work: Work, count: int, gains: np.ndarray) -> None:
    """Afterwards each path lies in the fluid or has a fate. One that no push frees stays where it was."""
    here, ahead, listed = work.here, work.ahead, count
    for lane in range(count):
        work.pending[lane] = lane
    for attempt in range(_MOST_PASSES):
        measure_clearance(walk, work, ahead, listed)
        _cast_rays(walk, work, listed)
        listed = _find_contacts(walk, current, work, listed)
        evaluate(walk, work, at.LAW, listed, work.query)
        listed = _obey_laws(walk, work, listed, attempt, gains)
        if listed == 0:
            break
    for slot in range(listed):
        lane = work.pending[slot]
        put(ahead, at.POSITION, lane, vector(here, at.POSITION, lane))
        here[at.STAYS, lane] += 2
    measure_clearance(walk, work, ahead, listed)


@inlined
def _leg(work: Any, lane: int) -> Any:
    return plus(vector(work.ahead, at.POSITION, lane), -1.0, vector(work.here, at.POSITION, lane))


@inner
def _cast_rays(walk: Walk, work: Work, listed: int) -> None:
    """A leg needs none if the clear balls at its two ends cover it."""
    query, contacts, rays = work.query, work.contacts, 0
    for slot in range(listed):
        lane = work.pending[slot]
        leg, cover = _leg(work, lane), work.here[at.GAP, lane] + work.ahead[at.GAP, lane]
        contacts[_HIT, lane] = _NO_HIT
        put(query, at.POSITION, rays, vector(work.here, at.POSITION, lane))
        put(query, at.LEG, rays, leg)
        work.chosen[rays] = lane
        rays += (cover * abs(cover) < dot(leg, leg)) & (dot(leg, leg) > 0)
    evaluate(walk, work, at.FIRST_HIT, rays, query)
    hits = 0
    for slot in range(rays):
        hit = work.answer[0, slot]
        if hit <= 1:
            put(query, at.POSITION, hits, plus(vector(query, at.POSITION, slot), hit, vector(query, at.LEG, slot)))
            contacts[_HIT, work.chosen[slot]] = hit
            work.chosen[hits] = work.chosen[slot]
            hits += 1
    evaluate(walk, work, at.WALL, hits, query)
    for slot in range(hits):
        lane = work.chosen[slot]
        put(contacts, at.NORMAL, lane, vector(work.answer, 0, slot))
        contacts[at.PATCH, lane] = work.answer[3, slot]


@inlined
def _wall_met(walk: Any, work: Any, lane: int, leg: Any) -> Any:
    """The normal and the patch of the wall that a leg is most likely to meet, and the clearances of its ends from it.

    True distances follow a curved wall better than its plane does, so they serve wherever they are of that wall.
    """
    here, ahead, hit = work.here, work.ahead, work.contacts[_HIT, lane]
    before, after = max(here[at.CLEARANCE, lane], 0.0), ahead[at.CLEARANCE, lane]
    first, last = vector(here, at.NORMAL, lane), vector(ahead, at.NORMAL, lane)
    normal = vector(work.contacts, at.NORMAL, lane)
    rise = dot(leg, normal)
    if hit <= 1 and rise > 0:
        patch = work.contacts[at.PATCH, lane]
        radius = walk.radius * (walk.kinds[int(patch)] == at.SOLID)
        before = before if dot(first, normal) > _SAME_WALL else max(hit * rise - radius, 0.0)
        after = after if dot(last, normal) > _SAME_WALL and after < 0 else (hit - 1) * rise - radius
        return normal, patch, before, after
    is_same = dot(first, last) > _SAME_WALL
    if after < before or dot(first, first) == 0:
        return last, ahead[at.PATCH, lane], before if is_same else max(before, after + dot(leg, last)), after
    return first, here[at.PATCH, lane], before, after if is_same else max(after, before - dot(leg, first))


@inner
def _find_contacts(walk: Walk, current: Current, work: Work, listed: int) -> int:
    """Keeps in `work.pending` the legs that touch a wall, with what its law reads in `work.query`."""
    here, ahead, query, found = work.here, work.ahead, work.query, 0
    for slot in range(listed):
        lane = work.pending[slot]
        dt, spent = here[at.DT, lane], here[at.SPENT, lane]
        spread, luck = walk.diffusivity * dt, here[at.LUCK, lane]
        if (
            work.contacts[_HIT, lane] > 1
            and max(here[at.CLEARANCE, lane], 0.0) * ahead[at.CLEARANCE, lane] > spread * luck
        ):
            continue
        leg = _leg(work, lane)
        normal, patch, before, after = _wall_met(walk, work, lane, leg)
        depth = bridge_depth(before, after, spread, luck)
        if depth <= 0 or dot(normal, normal) == 0 or (walk.kinds[int(patch)] == at.JOINED and after >= 0):
            continue
        share = before / (before + abs(after) + 1e-300)
        when = spent + share * (1 - spent)
        # Along the wall, the noise until then has a variance in proportion to the time.
        noise = vector(here, at.NOISE, lane)
        along = plus(noise, -dot(noise, normal), normal)
        point = plus(plus(vector(here, at.POSITION, lane), share, leg), math.sqrt(when) - when, along)
        put(query, at.POSITION, found, plus(point, before + share * (after - before), normal))
        query[at.TIME, found] = time_after(current, here[at.TIME, lane], when * dt)
        put(query, at.FLUID, found, vector(ahead, at.FLUID, lane))
        velocity = vector(here, at.VELOCITY, lane)
        put(query, at.VELOCITY, found, plus(velocity, when, plus(vector(ahead, at.VELOCITY, lane), -1.0, velocity)))
        for row in range(at.GRADIENT, at.NORMAL if walk.is_particle else 0):
            query[row, found] = here[row, lane]
        put(query, at.NORMAL, found, normal)
        query[at.PATCH, found] = patch
        work.contacts[_DEPTH, found] = depth
        work.contacts[_SHARE, found] = share
        work.contacts[_LEFT, found] = after + depth
        work.pending[found] = lane
        found += 1
    return found


@inner
def _obey_laws(walk: Walk, work: Work, listed: int, attempt: int, gains: np.ndarray) -> int:
    """Keeps in `work.pending` the paths that go on, whose new legs may meet other walls."""
    here, ahead, going = work.here, work.ahead, 0
    for slot in range(listed):
        lane, patch = work.pending[slot], int(work.query[at.PATCH, slot])
        normal, depth, share = (
            vector(work.query, at.NORMAL, slot),
            work.contacts[_DEPTH, slot],
            work.contacts[_SHARE, slot],
        )
        gather(here, gains, lane, here[at.SPENT, lane] + share * (1 - here[at.SPENT, lane]))
        if walk.kinds[patch] == at.JOINED:
            _wrap(walk, work, lane, normal, share)
        elif _is_absorbed(walk, work, slot, attempt, gains):
            here[at.FATE, lane] = patch
            put(ahead, at.POSITION, lane, vector(work.query, at.POSITION, slot))
            continue
        else:
            push = max(depth + max(walk.skin - work.contacts[_LEFT, slot], 0.0), _rebound(walk, work, slot, normal))
            put(ahead, at.POSITION, lane, plus(vector(ahead, at.POSITION, lane), -push, normal))
            here[at.LUCK, lane] = 0.0  # its bridge has been drawn
        work.pending[going] = lane
        going += 1
    return going


@inlined
def _rebound(walk: Any, work: Any, slot: int, normal: Any) -> float:
    """The wall's impulse turns the velocity of impact, and drag then damps it. Returns how far that carries."""
    lane, tau = work.pending[slot], walk.relaxation_time
    if tau == 0:
        return 0.0
    impulse = 2 * max(dot(vector(work.query, at.VELOCITY, slot), normal), 0.0)
    damped = -math.expm1((work.here[at.SPENT, lane] - 1) * work.here[at.DT, lane] / tau)
    velocity = vector(work.ahead, at.VELOCITY, lane)
    # One that would be back at the wall within the step rests on it.
    is_resting = impulse * tau * damped < work.contacts[_DEPTH, slot]
    change = max(impulse * (1 - damped), dot(velocity, normal) * is_resting)
    put(work.ahead, at.VELOCITY, lane, plus(velocity, -change, normal))
    return float(impulse * tau * damped)


@inlined
def _is_absorbed(walk: Any, work: Any, slot: int, attempt: int, gains: Any) -> bool:
    here, lane, depth = work.here, work.pending[slot], work.contacts[_DEPTH, slot]
    coefficient, ambient, flux = work.answer[0, slot], work.answer[1, slot], work.answer[2, slot]
    kept = math.exp(-coefficient * depth / walk.diffusivity) if coefficient > 0 else 1.0
    if walk.is_particle:
        return bool(uniform(here[at.KEY, lane], derive(np.uint64(1), attempt)) > kept)
    origin = min(int(work.query[at.PATCH, slot]), gains.shape[1] - 2)
    gained = (1 - kept) * ambient + flux * depth / walk.diffusivity
    gains[int(here[at.PATH, lane]), origin] += here[at.WEIGHT, lane] * gained
    here[at.WEIGHT, lane] *= kept
    return bool(kept < _SPENT_WEIGHT)


@inlined
def _wrap(walk: Any, work: Any, lane: int, normal: Any, share: float) -> None:
    """The rest of the leg begins on the opposite face."""
    here, ahead, axis = work.here, work.ahead, 0
    for other in range(1, 3):
        axis = (
            other
            if abs(normal[other]) * (walk.periods[other] > 0) > abs(normal[axis]) * (walk.periods[axis] > 0)
            else axis
        )
    hit = work.contacts[_HIT, lane]
    start = plus(vector(here, at.POSITION, lane), hit if hit <= 1 else share, _leg(work, lane))
    put(here, at.POSITION, lane, plus(start, walk.skin, normal))
    shift = math.copysign(walk.periods[axis], normal[axis])
    here[at.POSITION + axis, lane] -= shift
    ahead[at.POSITION + axis, lane] -= shift
    here[at.TRAVEL + axis, lane] += shift
    here[at.GAP, lane] = 0.0
    if walk.kinds[int(here[at.PATCH, lane])] == at.JOINED:  # its clearance was that of this face
        put(here, at.NORMAL, lane, NOTHING)
