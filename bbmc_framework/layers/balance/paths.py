"""The rate at which paths would change a field. It is zero where the steady equations hold.

    rate = (E Y - u(x)) / dt,   Y = u(X) + dt/2 (F(x) + F(X)),   F = f - grad p + (past - u) / tau

X is as in a layer, but no instant has to be reached. So each point takes a step of its own: the longest that suits
its cell, and with which its paths stay in the fluid. What paths find on a wall is in `walls`.

Mass is balanced for u + lead * rate. The lead is half a step, unless diffusion limits that. Without it, paths that
carry the pressure's slope from upstream would make a fast flow unstable.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...algebra.quads import NOTHING, PRESSURE, load, plus, quad, store
from ...fields.jit import entry, inlined, inner
from ...fields.native import LANES, NOT_FINITE, OK
from ...sampling.streams import UNIFORM, derive, draw_noise
from ...splines.loads import Rule, spread, spread_slopes
from ...splines.space import CELL, INVERSE, Space, curvature_in, field_in, find_piece, weights_at
from ..parameters import STEADY_COURANT, STEADY_SPREAD
from ..scheme.paths import (
    KEY,
    LENGTH_SPREAD,
    SOURCE,
    WEIGHT,
    Scratch,
    Transport,
    column_of,
    given_at,
    random_frame,
    viscosity_in,
)
from ..scheme.wall_encounters import dot

_MOST_DECAY = 0.3  # of a source's rate times the step, for which the trapezoid is still accurate
_ROOM = 0.9  # of the distance to the wall, since a drift bends
_LEAST_DEPTH = 1e-4  # of a cell; nearer to a wall, rounding would swamp what a path finds
_SHALLOW = 0.25  # of a cell. Paths that short keep to their cell's polynomial, since a sliver may lie beside it
_LEAD = 4  # the row of the scratch ends that has each point's lead


class Field(NamedTuple):
    """The tables of the `velocity` with the pressure, and of the quantity itself.

    `pull` is the table of (past - u) / tau, and `log_viscosity` that of one which varies. Either may be empty.
    `rates` has the quickest at which a source acts near each piece, and `depth` how far each point's paths may go.
    """

    velocity: np.ndarray
    own: np.ndarray
    pull: np.ndarray
    log_viscosity: np.ndarray
    rates: np.ndarray
    depth: np.ndarray
    time: float
    key: Any
    rounds: int


@inlined
def inverse_sides(space: Any, piece: int) -> Any:
    x = space.cells[0, space.pieces[piece, CELL], INVERSE]
    y = space.cells[1, space.pieces[piece, CELL + 1], INVERSE] if len(space.box) > 1 else 0.0
    z = space.cells[2, space.pieces[piece, CELL + 2], INVERSE] if len(space.box) > 2 else 0.0
    return x, y, z


@inlined
def free_step(inverses: Any, velocity: Any, diffusivity: float, rate: float) -> float:
    """The longest that suits a cell with these inverse sides. It is smooth in the velocity."""
    spreading = 2 * diffusivity * (max(inverses) / STEADY_SPREAD) ** 2
    crossing = (velocity[0] * inverses[0]) ** 2 + (velocity[1] * inverses[1]) ** 2 + (velocity[2] * inverses[2]) ** 2
    return 1 / math.sqrt(spreading**2 + crossing / STEADY_COURANT**2 + (rate / _MOST_DECAY) ** 2)


@inlined
def inviscid_share(inverses: Any, diffusivity: float, free: float) -> float:
    """Of what limits the `free` step, the share that is not diffusion."""
    return float(1 - (2 * diffusivity * (max(inverses) / STEADY_SPREAD) ** 2 * free) ** 2)


@inlined
def confined_step(dimension: int, depth: float, velocity: Any, diffusivity: float) -> float:
    """The longest in which the drift and the longest noise together stay within `depth`."""
    noise, room = 2 * diffusivity * (dimension + 2) * (1 + LENGTH_SPREAD), _ROOM * depth
    return (2 * room / (math.sqrt(noise) + math.sqrt(noise + 4 * room * math.sqrt(dot(velocity, velocity))))) ** 2


@entry
def add_rates(
    transport: Transport, space: Space, fluid: Rule, field: Field, first: int, last: int, work: Scratch,
    sums: np.ndarray,
) -> int:  # fmt: skip
    """Add the moments of the rate in these pieces. The velocity's last channel gets -div u. Returns a status."""
    dimension, piece = len(space.box), first
    paths = 2 * dimension + 1
    for point in range(fluid.starts[first], fluid.starts[last], LANES // paths):
        count = min(LANES // paths, fluid.starts[last] - point)
        for i in range(count):
            for axis in range(3):
                work.starts[axis, i] = fluid.x[axis, point + i]
            work.starts[KEY, i] = np.uint64(derive(field.key, point + i)).view(np.float64)
            store(work.values, i, NOTHING)
        status = given_at(transport, SOURCE, count, field.time, work.starts, work.source, work.failure)
        batch_piece = piece
        for round_ in range(field.rounds):
            if status:
                return status
            draw = derive(np.uint64(0), round_)
            draw_noise(work.starts[KEY], count, draw, dimension + 1, True, work.bits, work.noise)
            piece = batch_piece
            for i in range(count):
                while fluid.starts[piece + 1] <= point + i:
                    piece += 1
                rate = _rate(transport, space, field, work, piece, field.depth[point + i], i)
                store(work.values, i, plus(load(work.values, i), 1 / field.rounds, rate))
            status = _add_sources_at_ends(transport, field, work, count, paths)
        if status:
            return status
        piece = batch_piece
        for i in range(count):
            while fluid.starts[piece + 1] <= point + i:
                piece += 1
            weights = weights_at(space, piece, work.starts[0, i], work.starts[1, i], work.starts[2, i])
            rate = plus(NOTHING, fluid.weight[point + i], load(work.values, i))
            spread(space, sums, piece - first, weights, rate)
            if transport.is_velocity:
                lead = plus(NOTHING, work.ends[_LEAD, i], rate)
                spread_slopes(space, sums, piece - first, weights, lead, quad(0.0, 0.0, 0.0, 1.0))
    return OK


@inlined
def _push(space: Any, field: Any, is_velocity: bool, piece: Any, weights: Any, found: Any) -> Any:
    """The part of F that the splines give. `found` is the quantity with its slopes."""
    push = quad(-found[1][PRESSURE], -found[2][PRESSURE], -found[3][PRESSURE], 0.0) if is_velocity else NOTHING
    if len(field.pull):
        push = plus(push, 1.0, field_in(space, field.pull, piece, weights)[0])
    return push


@inlined
def _rate(transport: Any, space: Any, field: Any, work: Any, piece: int, depth: float, i: int) -> Any:
    """Of one point, but for the given source at the ends of its paths. It leaves those in `work`."""
    dimension, x, is_velocity = len(space.box), column_of(work.starts, i), transport.is_velocity
    weights = weights_at(space, piece, x[0], x[1], x[2])
    own = field_in(space, field.own, piece, weights)
    velocity, dx, dy, dz = own if is_velocity else field_in(space, field.velocity, piece, weights)
    source = plus(column_of(work.source, i), 1.0, _push(space, field, is_velocity, piece, weights, own))
    # The mean change of the velocity along a path gives the mid-step drift. Along its own, that is the source.
    change, diffusivity, rate = source, transport.diffusivity, plus(NOTHING, 0.5, source)
    if not is_velocity:
        bend = curvature_in(space, field.velocity, piece, weights, quad(1.0, 1.0, 1.0, 0.0), NOTHING)
        change = plus(plus(NOTHING, -diffusivity, bend), velocity[0], dx)
        change = plus(plus(change, velocity[1], dy), velocity[2], dz)
    if len(field.log_viscosity):
        diffusivity, slope = viscosity_in(space, field.log_viscosity, piece, weights)
        velocity = plus(velocity, -1.0, slope)
        rate = plus(rate, 1.0, quad(dot(slope, dx), dot(slope, dy), dot(slope, dz), 0.0))
    inverses = inverse_sides(space, piece)
    depth = max(depth, _LEAST_DEPTH / max(inverses))
    free = free_step(inverses, velocity, diffusivity, field.rates[piece])
    dt = min(free, confined_step(dimension, depth, velocity, diffusivity))
    work.ends[_LEAD, i] = dt / 2 * inviscid_share(inverses, diffusivity, free) * is_velocity
    squared = (dimension + 2) * (1 + LENGTH_SPREAD * (2 * work.noise[UNIFORM, i] - 1))
    frame = random_frame(work.noise, i, dimension, math.sqrt(2 * diffusivity * dt * squared))
    centre, paths = plus(x, -dt, plus(velocity, -dt / 2, change)), 2 * dimension + 1
    is_shallow = depth * max(inverses) < _SHALLOW
    for path in range(paths):
        end, share = centre, 1 - dimension / squared
        if path < paths - 1:
            noise = frame[0] if path < 2 else frame[1] if path < 4 else frame[2]
            sheared = plus(plus(plus(noise, -dt / 2 * noise[0], dx), -dt / 2 * noise[1], dy), -dt / 2 * noise[2], dz)
            end, share = plus(centre, 1.0 - 2 * (path & 1), sheared), 0.5 / squared
        lane, host = paths * i + path, np.uint64(piece)
        work.ends[0, lane], work.ends[1, lane], work.ends[2, lane] = end[0], end[1], end[2]
        work.ends[WEIGHT, lane] = share
        if not is_shallow:
            host = find_piece(space, end[0], end[1], end[2])[0]
        at_end = weights_at(space, host, end[0], end[1], end[2])
        found = field_in(space, field.own, host, at_end)
        rate = plus(rate, share / dt, plus(found[0], -1.0, own[0]))
        rate = plus(rate, share / 2, _push(space, field, is_velocity, host, at_end, found))
    return quad(rate[0], rate[1], rate[2], -(dx[0] + dy[1] + dz[2]) if is_velocity else 0.0)


@inner
def _add_sources_at_ends(transport: Any, field: Any, work: Any, count: int, paths: int) -> int:
    """A path of a wild iterate may leave the fluid, where a source need not be defined. It then takes its start's."""
    if not transport.fields[SOURCE, 0]:
        return OK
    status = given_at(transport, SOURCE, count * paths, field.time, work.ends, work.found, work.failure)
    for lane in range(count * paths if status in (OK, NOT_FINITE) else 0):
        i, source = lane // paths, column_of(work.found, lane)
        if not math.isfinite(source[0] + source[1] + source[2]):
            source = column_of(work.source, i)
        store(work.values, i, plus(load(work.values, i), work.ends[WEIGHT, lane] / (2 * field.rounds), source))
    return OK if status == NOT_FINITE else status
