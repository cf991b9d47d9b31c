"""The velocity where paths are, their noise, and the free step that `radau` makes of those."""

import math
from typing import Any

import numpy as np

from ...algebra.quads import plus
from ...fields.jit import call_native, inlined, inner
from ...fields.loop import BLOCKS
from ...fields.native import OK
from ...layers.balance.paths import inverse_sides
from ...sampling.streams import EXPONENTIAL, GAUSSIAN, UNIFORM, advance_keys, draw_noise
from ...splines.space import field_in, find_piece, weights_at
from . import lanes as at
from .lanes import Current, Pace, Walk, Work, evaluate, put
from .radau import STAGE


@inlined
def _wrapped(walk: Any, space: Any, axis: int, x: float) -> float:
    period = walk.periods[axis]
    return x - period * math.floor((x - space.box[axis, 0]) / period) if period > 0 else x


@inner
def _locate(walk: Walk, space: Any, work: Work, block: np.ndarray, count: int) -> None:
    """The pieces go to `work.chosen`, and the points in the box to `work.query`. A short loop overlaps its look-ups."""
    for lane in range(count):
        x = _wrapped(walk, space, 0, block[at.POSITION, lane])
        y = _wrapped(walk, space, 1, block[at.POSITION + 1, lane])
        z = _wrapped(walk, space, 2, block[at.POSITION + 2, lane])
        piece, x, y, z = find_piece(space, x, y, z)
        work.chosen[lane] = piece
        put(work.query, at.POSITION, lane, (x, y, z))


@inlined
def _field(space: Any, table: Any, work: Any, lane: int) -> Any:
    piece, x = np.uint64(work.chosen[lane]), work.query
    return field_in(space, table, piece, weights_at(space, piece, x[0, lane], x[1, lane], x[2, lane]))


@inlined
def _between(first: Any, second: Any, share: float) -> Any:
    return plus(first, share, plus(second, -1.0, first))


@inlined
def _field_in_time(space: Any, current: Any, work: Any, lane: int, time: float) -> Any:
    early, late = 0, len(current.times) - 1
    while late > early + 1:
        middle = (early + late) // 2
        early, late = (middle, late) if current.times[middle] <= time else (early, middle)
    share = (time - current.times[early]) / (current.times[late] - current.times[early])
    a, b = _field(space, current.tables[early], work, lane), _field(space, current.tables[late], work, lane)
    return (
        _between(a[0], b[0], share),
        _between(a[1], b[1], share),
        _between(a[2], b[2], share),
        _between(a[3], b[3], share),
    )


@inlined
def _put_flow(space: Any, work: Any, block: Any, lane: int, found: Any) -> None:
    put(block, at.FLUID, lane, found[0])
    put(block, at.GRADIENT, lane, found[1])
    put(block, at.GRADIENT + 3, lane, found[2])
    put(block, at.GRADIENT + 6, lane, found[3])
    put(block, at.SIDES, lane, inverse_sides(space, work.chosen[lane]))


@inner
def measure_flow(walk: Walk, space: Any, current: Current, work: Work, block: np.ndarray, count: int) -> None:
    """The fluid's velocity, its gradient and the inverse sides of the cell, at the positions in a block."""
    _locate(walk, space, work, block, count)
    table, is_steady = current.tables[0], len(current.times) == 1
    for lane in range(count if is_steady else 0):
        _put_flow(space, work, block, lane, _field(space, table, work, lane))
    for lane in range(0 if is_steady else count):
        _put_flow(space, work, block, lane, _field_in_time(space, current, work, lane, block[at.TIME, lane]))


@inner
def measure_velocity(walk: Walk, space: Any, current: Current, work: Work, block: np.ndarray, count: int) -> None:
    _locate(walk, space, work, block, count)
    table, is_steady = current.tables[0], len(current.times) == 1
    for lane in range(count if is_steady else 0):
        put(block, at.FLUID, lane, _field(space, table, work, lane)[0])
    for lane in range(0 if is_steady else count):
        put(block, at.FLUID, lane, _field_in_time(space, current, work, lane, block[at.TIME, lane])[0])


@inlined
def time_after(current: Any, time: float, span: float) -> float:
    later = time + current.clock * span
    if current.period > 0:
        later -= current.period * math.floor((later - current.times[0]) / current.period)
    return float(later)


@inner
def draw_step_noise(walk: Walk, pace: Pace, work: Work, count: int) -> None:
    """A step that joins two draws stays close to the two steps that take one each."""
    here, share = work.here, 1 / math.sqrt(pace.draws)
    for draw in range(pace.draws):
        draw_noise(here[at.KEY], count, np.uint64(0), walk.dimension, draw == 0, work.bits, work.noise)
        advance_keys(here[at.KEY], count)
        for axis in range(walk.dimension):
            row, gaussian = here[at.NOISE + axis], work.noise[GAUSSIAN + axis]
            for lane in range(count):
                row[lane] = (row[lane] if draw else 0.0) + share * gaussian[lane]
    luck, chance = here[at.LUCK], here[at.CHANCE]
    for lane in range(count):
        luck[lane] = work.noise[EXPONENTIAL, lane]
        chance[lane] = work.noise[UNIFORM, lane]


@inner
def run_move(walk: Walk, current: Current, pace: Pace, work: Work, field: int, count: int) -> None:
    """One of the loops of `radau`."""
    table = work.table
    table[0] = np.uint64(work.here.ctypes.data).view(np.float64)
    table[BLOCKS + at.DIRECTION] = current.direction
    table[BLOCKS + at.PER_SIDE] = 1 / pace.stretch
    table[BLOCKS + at.PER_STRIDE] = 1 / pace.stride
    table[BLOCKS + at.SLOWEST] = 1 / pace.longest
    table[BLOCKS + at.SCALE] = pace.scale
    table[BLOCKS + at.RAMPS] = pace.ramps
    function, data = walk.fields[field, 0], walk.fields[field, 1]
    if call_native(function, count, 0.0, data, table.ctypes.data, work.ahead.ctypes.data) != OK:
        # Run alone, the force that was not finite reports itself.
        evaluate(walk, work, at.FORCE, count, work.here if field == at.STAGE else work.ahead)


@inner
def move_paths(walk: Walk, space: Any, current: Current, pace: Pace, work: Work, count: int) -> None:
    """`work.ahead` gets the position and the velocity after the step."""
    here, ahead = work.here, work.ahead
    run_move(walk, current, pace, work, at.STAGE, count)
    for lane in range(count):
        ahead[at.TIME, lane] = time_after(current, here[at.TIME, lane], STAGE * here[at.DT, lane])
    if walk.is_forced:
        measure_flow(walk, space, current, work, ahead, count)
    else:
        measure_velocity(walk, space, current, work, ahead, count)
    run_move(walk, current, pace, work, at.END, count)
