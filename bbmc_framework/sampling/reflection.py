"""Walls that do not end a path: they reflect it, mirror it together with its vectors, or wrap it around."""

import math

import numpy as np

from ..fields.jit import inner
from ..model.walls import PathAction
from . import layout as at
from .layout import Physics, Workspace, evaluate, fill_row
from .weights import reflected_weight

# The BOUNCE field, and the first row of TURN. Three rows of the normal or the shift follow there, then the
# outward derivative of the transported quantity. For weighted paths its transfer and ambient value follow.
ABSORB, REFLECT = PathAction.ABSORB.value, PathAction.REFLECT.value
MIRROR, SHIFT = PathAction.MIRROR.value, PathAction.SHIFT.value
_VECTOR, _SLOPE, _TRANSFER, _AMBIENT, WEIGHTED_TURN_ROWS = 1, 4, 5, 6, 7
_MAX_REFLECTIONS = 64
_SETBACK = 1e-3  # of the leg, so that the next leg starts inside the fluid
_INSET = 2e-5  # of the domain, for the same reason after a shift


@inner
def reflect_legs(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, near: int, time: float, dt: float
) -> None:
    """Replace each near move by its last leg: one that ends in the fluid or meets an absorbing wall."""
    legs, query = work.legs, work.query
    fill_row(legs[at.SPENT], 0.0, near)
    for axis in range(physics.dimension):
        fill_row(work.lanes[at.JUMP + axis], 0.0, count)
    for attempt in range(_MAX_REFLECTIONS):
        hits = 0
        for leg in range(near):
            if legs[at.HIT, leg] <= 1:
                for axis in range(3):
                    query[axis, hits] = legs[at.START + axis, leg] + legs[at.HIT, leg] * legs[at.LEG + axis, leg]
                query[at.WHEN, hits], work.touched[hits] = time - dt / 2, leg
                hits += 1
        evaluate(physics, work, at.BOUNCE, hits, time, query, work.answer)
        reflected = 0
        for slot in range(hits):
            if work.answer[0, slot] != ABSORB:
                for row in range(at.WHEN):
                    query[row, reflected] = query[row, slot]
                work.touched[reflected] = work.touched[slot]
                reflected += 1
        if reflected == 0:
            return
        evaluate(physics, work, at.TURN, reflected, time, query, work.answer)
        for slot in range(reflected):
            _turn(physics, work, path, work.touched[slot], slot, dt, attempt == _MAX_REFLECTIONS - 1)
        _retrace(physics, work, path, reflected, time)


@inner
def _turn(physics: Physics, work: Workspace, path: np.ndarray, leg: int, slot: int, dt: float, is_last: bool) -> None:
    legs, kind, vector = work.legs, work.answer[0, slot], work.answer[_VECTOR : _VECTOR + 3, slot]
    lane, hit = work.near[leg], legs[at.HIT, leg]
    depth, height, size = 0.0, 0.0, 0.0
    for axis in range(physics.dimension):
        depth += (1 - hit) * legs[at.LEG + axis, leg] * vector[axis]
        height += legs[at.LEG + axis, leg] * vector[axis]
        size += vector[axis] ** 2
    for axis in range(physics.dimension):
        start, move = legs[at.START + axis, leg], legs[at.LEG + axis, leg]
        if kind == SHIFT:
            jump = vector[axis]
            restart = start + hit * move + jump * (1 - _INSET * physics.length / math.sqrt(size))
        else:
            jump = -2 * depth * vector[axis]
            restart = start + max(hit - _SETBACK, 0.0) * move
        # A path that is trapped in a corner, or sees a wall from behind, stays where it is.
        target = restart if is_last or (kind != SHIFT and depth <= 0) else start + move + jump
        work.lanes[at.JUMP + axis, lane] += target - (start + move)
        path[at.POSITION + axis, lane] = target
        legs[at.START + axis, leg], legs[at.LEG + axis, leg] = restart, target - restart
    legs[at.SPENT, leg] += (1 - legs[at.SPENT, leg]) * hit
    if kind == REFLECT:  # twice the depth is, on average, the time spent on the wall
        gained = 2 * max(depth, 0.0) * work.answer[_SLOPE, slot]
        if physics.weight_row:
            kept = reflected_weight(work.answer[_TRANSFER, slot], abs(height), math.sqrt(2 * physics.diffusivity * dt))
            gained = path[physics.weight_row, lane] * (gained + (1 - kept) * work.answer[_AMBIENT, slot])
            path[physics.weight_row, lane] *= kept
        path[at.VALUE, lane] += gained
    if kind == MIRROR:
        for group in range(physics.vectors):
            _mirror(path, at.VALUE + group * physics.dimension, lane, vector, physics.dimension)
            _mirror(work.lanes, at.RATE + group * physics.dimension, lane, vector, physics.dimension)
        for axis in range(physics.dimension):
            _mirror(path, at.VALUE + physics.width + 3 * axis, lane, vector, physics.dimension)


@inner
def _mirror(block: np.ndarray, row: int, lane: int, normal: np.ndarray, dimension: int) -> None:
    along = 0.0
    for axis in range(dimension):
        along += block[row + axis, lane] * normal[axis]
    for axis in range(dimension):
        block[row + axis, lane] -= 2 * along * normal[axis]


@inner
def _retrace(physics: Physics, work: Workspace, path: np.ndarray, reflected: int, time: float) -> None:
    for row in range(6):
        at.gather_row(work.legs[row], work.touched, work.query[row], reflected)
    evaluate(physics, work, at.FIRST_HIT, reflected, time, work.query, work.answer)
    for slot in range(reflected):
        still = work.query[3, slot] == 0 and work.query[4, slot] == 0 and work.query[5, slot] == 0
        work.legs[at.HIT, work.touched[slot]] = 2.0 if still else work.answer[0, slot]
        for axis in range(3):
            work.query[axis, slot] += work.query[3 + axis, slot]
    evaluate(physics, work, at.DISTANCE, reflected, time, work.query, work.answer)
    for slot in range(reflected):
        path[at.CLEARANCE, work.near[work.touched[slot]]] = work.answer[0, slot]


@inner
def unmirror(physics: Physics, work: Workspace, path: np.ndarray, count: int) -> None:
    """Turn finished values from the frame of their last mirror image back to that of their start."""
    frame, dimension = at.VALUE + physics.width, physics.dimension
    for group in range(physics.vectors):
        first = at.VALUE + group * dimension
        for axis in range(dimension):
            for i in range(count):
                work.answer[axis, i] = 0.0
                for other in range(dimension):
                    work.answer[axis, i] += path[frame + 3 * axis + other, i] * path[first + other, i]
        for axis in range(dimension):
            at.copy_row(work.answer[axis], path[first + axis], count)
