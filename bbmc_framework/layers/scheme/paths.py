"""One layer's paths: from every quadrature point, one step back to the previous layer.

    X = x - b dt + dW,   b = u' - dt/2 F + 1/2 (grad u') dW,   F = f - grad p
    Y = (u - grad phi)(X) + dt/2 (F(x) + F(X))

u' is the predictor. A round sends two opposite paths along each axis of a random frame, and one without noise.
Their length is random but bounded, and their weights match the moments of a Gaussian up to the fifth.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ...algebra.quads import NOTHING, PRESSURE, load, new_quads, plus, quad, store
from ...fields.jit import call_native, entry, inlined, inner
from ...fields.native import LANES, NOT_FINITE, OK, RAISED, STRIDE, new_rows
from ...sampling.streams import GAUSSIAN, NOISE_ROWS, UNIFORM, derive, draw_noise
from ...splines.loads import Rule
from ...splines.polynomials import evaluate, new_work
from ...splines.space import Space, curvature_in, field_in, weights_at
from .wall_encounters import MOVE, NOISE, PATH_ROWS, Walls, dot, meet_walls, unmirrored

SOURCE, INITIAL = range(2)  # the given fields
LENGTH_SPREAD = 0.3  # of the squared length; from 0.4, the path without noise could have a negative weight
_STABLE_STRAIN = 0.6  # in one step, at which half of the extrapolation is left
_SHIFT = 0.01  # of the distance between two opposite paths; far more than an iteration moves them
FAILED_FIELD, FAILED_AT = 0, 1  # entries of `Scratch.failure`


class Transport(NamedTuple):
    """One transported quantity. `fields` holds pairs of addresses, and `periods` is zero where nothing wraps."""

    width: int
    is_velocity: bool
    diffusivity: float
    fields: np.ndarray
    periods: np.ndarray


class Layer(NamedTuple):
    """`predictor` holds the velocity expected at `time`, or for a scalar at mid-step, and the pressure.

    `previous` is the quantity one step earlier, and `polynomials` are what a path finds of it; see their class.
    Those of the first layer find the initial field. `log_viscosity` is a table if that varies, and `drag` has the
    rate at each point if there is any; otherwise they are empty.
    """

    predictor: np.ndarray
    previous: np.ndarray
    polynomials: np.ndarray
    is_visited: np.ndarray
    time: float
    dt: float
    is_first: bool
    key: Any
    rounds: int
    log_viscosity: np.ndarray
    drag: np.ndarray


class Scratch(NamedTuple):
    """Blocks of rows with a column for each start point, or for each path of each."""

    starts: np.ndarray
    source: np.ndarray
    ends: np.ndarray
    found: np.ndarray
    noise: np.ndarray
    bits: np.ndarray
    paths: np.ndarray
    failure: np.ndarray
    places: tuple[np.ndarray, np.ndarray]
    values: np.ndarray


KEY = WEIGHT = 3  # the row after the position, of starts and of ends
_MIRRORS = 4
_thread = threading.local()


def _new_scratch() -> Scratch:
    noise, bits = new_rows(NOISE_ROWS).view(np.float32), new_rows(2).view(np.int32)
    starts, source, ends, found = map(new_rows, (4, 3, 5, 3))
    rest = new_quads(PATH_ROWS), np.zeros(4), new_work(STRIDE), new_quads(LANES)
    return Scratch(starts, source, ends, found, noise, bits, *rest)


def thread_scratch() -> Scratch:
    """That of this thread. A quantity without a source finds zeros in it."""
    work: Scratch = vars(_thread).get("scratch") or vars(_thread).setdefault("scratch", _new_scratch())
    work.source[:] = 0.0
    work.found[:] = 0.0
    return work


def paths_per_round(dimension: int) -> int:
    return 2 * dimension + 1


def longest_noise(dimension: int) -> float:
    """In standard deviations of one component."""
    return math.sqrt((dimension + 2) * (1 + LENGTH_SPREAD))


@entry
def sweep(
    transport: Transport, space: Space, fluid: Rule, walls: Walls, layer: Layer, first: int, last: int,
    work: Scratch, changes: np.ndarray,
) -> int:  # fmt: skip
    """Add to `changes`, for each point of these pieces, the mean of Y less the previous value. Returns a status."""
    dimension, piece, middle = len(space.box), first, layer.time - layer.dt / 2
    paths = 2 * dimension + 1
    for point in range(fluid.starts[first], fluid.starts[last], LANES // paths):
        count = min(LANES // paths, fluid.starts[last] - point)
        for i in range(count):
            for axis in range(3):
                work.starts[axis, i] = fluid.x[axis, point + i]
            work.starts[KEY, i] = np.uint64(derive(layer.key, point + i)).view(np.float64)
        status = given_at(transport, SOURCE, count, middle, work.starts, work.source, work.failure)
        if status:
            return status
        own, batch_piece = changes[point - fluid.starts[first] :], piece
        for round_ in range(layer.rounds):
            draw_noise(
                work.starts[KEY], count, derive(np.uint64(0), round_), dimension + 1, True, work.bits, work.noise
            )
            piece = batch_piece
            for i in range(count):
                while fluid.starts[piece + 1] <= point + i:
                    piece += 1
                store(
                    own,
                    i,
                    plus(
                        load(own, i),
                        1 / layer.rounds,
                        _launch(transport, space, walls, layer, work, piece, point + i, i),
                    ),
                )
            status = _land(transport, space, walls, layer, work, point, count, own)
            if status:
                return status
    return OK


@inner
def given_at(transport: Any, field: int, count: int, time: float, x: Any, target: Any, failure: Any) -> int:
    function, data = transport.fields[field, 0], transport.fields[field, 1]
    status = call_native(function, count, time, data, x.ctypes.data, target.ctypes.data) if function else OK
    for i in range(count if status == NOT_FINITE else 0):
        if not math.isfinite(target[0, i] + target[1, i] + target[2, i]):
            failure[FAILED_FIELD] = field
            for axis in range(3):
                failure[FAILED_AT + axis] = x[axis, i]
    return status


@inlined
def column_of(rows: np.ndarray, i: int) -> Any:
    return quad(rows[0, i], rows[1, i], rows[2, i], 0.0)


@inlined
def random_frame(noise: np.ndarray, i: int, dimension: int, length: float) -> Any:
    """Orthogonal vectors of this length, turned at random: in 3D, by a Gaussian quaternion."""
    a, b = np.float64(noise[GAUSSIAN, i]) + 1e-30, np.float64(noise[GAUSSIAN + 1, i])
    if dimension == 1:
        return quad(length, 0.0, 0.0, 0.0), NOTHING, NOTHING
    if dimension == 2:
        scale = length / math.sqrt(a * a + b * b)
        return quad(scale * a, scale * b, 0.0, 0.0), quad(-scale * b, scale * a, 0.0, 0.0), NOTHING
    c, d = np.float64(noise[GAUSSIAN + 2, i]), np.float64(noise[GAUSSIAN + 3, i])
    s = 2 * length / (a * a + b * b + c * c + d * d)
    return (
        quad(length - s * (c * c + d * d), s * (b * c + a * d), s * (b * d - a * c), 0.0),
        quad(s * (b * c - a * d), length - s * (b * b + d * d), s * (c * d + a * b), 0.0),
        quad(s * (b * d + a * c), s * (c * d - a * b), length - s * (b * b + c * c), 0.0),
    )


@inlined
def _limited(predicted: Any, previous: Any, dt: float) -> Any:
    """Extrapolation fades where a step is long beside 1 / |grad u|, as at a lid's corner. It is unstable there."""
    squared = 0.0
    for slope in previous[1:]:
        squared += slope[0] ** 2 + slope[1] ** 2 + slope[2] ** 2
    share = 1 / (1 + (squared * (dt / _STABLE_STRAIN) ** 2) ** 2)
    return (
        plus(plus(NOTHING, share, predicted[0]), 1 - share, previous[0]),
        plus(plus(NOTHING, share, predicted[1]), 1 - share, previous[1]),
        plus(plus(NOTHING, share, predicted[2]), 1 - share, previous[2]),
        plus(plus(NOTHING, share, predicted[3]), 1 - share, previous[3]),
    )


@inlined
def _launch(transport: Any, space: Any, walls: Any, layer: Any, work: Any, piece: int, point: int, i: int) -> Any:
    """Set the ends and weights of one point's paths. Returns all of its change that does not depend on the ends."""
    dimension, dt, x = len(space.box), layer.dt, column_of(work.starts, i)
    weights = weights_at(space, piece, x[0], x[1], x[2])
    velocity, dx, dy, dz = field_in(space, layer.predictor, piece, weights)
    previous, predicted = (velocity, dx, dy, dz), velocity
    if layer.previous.ctypes.data != layer.predictor.ctypes.data:
        previous = field_in(space, layer.previous, piece, weights)
        if transport.is_velocity:
            velocity, dx, dy, dz = _limited((velocity, dx, dy, dz), previous, dt)
    push = quad(-dx[PRESSURE], -dy[PRESSURE], -dz[PRESSURE], 0.0)
    source = plus(column_of(work.source, i), 1.0 * transport.is_velocity, push)
    # The mean change of the velocity along a path gives the mid-step drift. Along its own, that is the source.
    change = source
    if not transport.is_velocity:
        bend = curvature_in(space, layer.predictor, piece, weights, quad(1.0, 1.0, 1.0, 0.0), NOTHING)
        change = plus(plus(NOTHING, -transport.diffusivity, bend), velocity[0], dx)
        change = plus(plus(change, velocity[1], dy), velocity[2], dz)
    diffusivity, stress, z = transport.diffusivity, NOTHING, dt * layer.drag[point] if len(layer.drag) else 0.0
    if len(layer.log_viscosity):
        diffusivity, slope = viscosity_in(space, layer.log_viscosity, piece, weights)
        velocity, stress = plus(velocity, -1.0, slope), quad(dot(slope, dx), dot(slope, dy), dot(slope, dz), 0.0)
    drift = plus(velocity, -dt / (2 + 2 * z * z), change)
    squared = (dimension + 2) * (1 + LENGTH_SPREAD * (2 * work.noise[UNIFORM, i] - 1))
    frame = random_frame(work.noise, i, dimension, math.sqrt(2 * diffusivity * dt * squared))
    centre, paths, lane = plus(NOTHING, -dt, drift), 2 * dimension + 1, (2 * dimension + 1) * i
    shares, mirrors = work.ends[WEIGHT, lane:], work.ends[_MIRRORS, lane:]
    for axis in range(3):
        if axis < dimension:
            noise = frame[axis]
            sheared = plus(plus(plus(noise, -dt / 2 * noise[0], dx), -dt / 2 * noise[1], dy), -dt / 2 * noise[2], dz)
            for side in range(2):
                store(work.paths, NOISE + 2 * axis + side, plus(NOTHING, 1.0 - 2 * side, noise))
                store(work.paths, MOVE + 2 * axis + side, plus(centre, 1.0 - 2 * side, sheared))
                shares[2 * axis + side], mirrors[2 * axis + side] = 0.5 / squared, 0.0
    store(work.paths, NOISE + paths - 1, NOTHING)
    store(work.paths, MOVE + paths - 1, centre)
    shares[paths - 1], mirrors[paths - 1] = 1 - dimension / squared, 0.0

    change, duration = plus(NOTHING, -1.0, previous[0]), dt / 2
    if walls.planes.starts[point + 1] > walls.planes.starts[point]:
        start = point, piece, x, weights, velocity, previous
        gained, duration = meet_walls(space, walls, layer.previous, diffusivity, dt, start, work.paths, shares, mirrors)
        change = plus(change, 1.0, gained)
    for path in range(paths):
        end = plus(x, 1.0 * (shares[path] > 0), load(work.paths, MOVE + path))
        work.ends[0, lane + path], work.ends[1, lane + path], work.ends[2, lane + path] = end[0], end[1], end[2]
    if len(layer.log_viscosity):  # this source is not added again at the ends
        lasting = duration
        for path in range(paths):
            lasting += dt / 2 * shares[path]
        change = plus(change, lasting, stress)
    if z:  # see `drag`
        change, duration = plus(change, z / 2 * (1 + z * z), plus(predicted, -1.0, previous[0])), duration + z * z * dt
    return plus(change, duration, source)


@inner
def viscosity_in(space: Any, table: Any, piece: int, weights: Any) -> Any:
    """The viscosity and its gradient, from the `table` of its logarithm."""
    value, dx, dy, dz = field_in(space, table, piece, weights)
    nu = math.exp(value[0])
    return nu, quad(nu * dx[0], nu * dy[0], nu * dz[0], 0.0)


@inner
def _land(transport: Any, space: Any, walls: Any, layer: Any, work: Any, point: int, count: int, changes: Any) -> int:
    """Add what the surviving paths find at their ends."""
    paths, ends = 2 * len(space.box) + 1, work.ends
    for axis in range(len(space.box)):
        period = transport.periods[axis]
        if period:
            row, low = ends[axis], space.box[axis, 0]
            for lane in range(count * paths):
                row[lane] -= period * np.floor((row[lane] - low) / period)
    for field in (SOURCE, INITIAL):
        is_given = transport.fields[field, 0] != 0 and (field == SOURCE or layer.is_first)
        if not is_given:
            continue
        is_shifted = field == SOURCE and len(layer.drag) > 0
        _shift_quiet_ends(ends, count * is_shifted, paths, _SHIFT)
        status = _given_at_ends(transport, walls, layer, work, field, point, count, paths)
        if status:
            return status
        _shift_quiet_ends(ends, count * is_shifted, paths, -_SHIFT)
        for lane in range(count * paths):
            store(work.values, lane, column_of(work.found, lane))
        _add_ends(walls, work, point, count, paths, (layer.dt / 2 if field == SOURCE else 1.0) / layer.rounds, changes)
    if not layer.is_first:
        evaluate(space, layer.polynomials, ends, count * paths, work.places, work.values)
        for lane in range(count * paths if len(layer.is_visited) else 0):
            layer.is_visited[work.places[1][0, lane]] = True
        _add_ends(walls, work, point, count, paths, 1 / layer.rounds, changes)
    return OK


@inner
def _shift_quiet_ends(ends: np.ndarray, count: int, paths: int, share: float) -> None:
    """A path without noise may run along the edge of a porous region, where its side would never settle."""
    for lane in range(0, count * paths, paths):
        for axis in range(3):
            ends[axis, lane + paths - 1] += share * (ends[axis, lane] - ends[axis, lane + 1])


@inner
def _add_ends(walls: Any, work: Any, point: int, count: int, paths: int, factor: float, changes: np.ndarray) -> None:
    values, weights, mirrors = work.values, work.ends[WEIGHT], work.ends[_MIRRORS]
    for lane in range(count * paths if walls.has_mirrors else 0):
        if mirrors[lane]:
            store(values, lane, unmirrored(walls, point + lane // paths, mirrors[lane], load(values, lane)))
    for i in range(count):
        total = NOTHING
        for lane in range(np.uint64(i * paths), np.uint64((i + 1) * paths)):
            total = plus(total, weights[lane], load(values, lane))
        store(changes, i, plus(load(changes, i), factor, total))


@inner
def _given_at_ends(
    transport: Any, walls: Any, layer: Any, work: Any, field: int, point: int, count: int, paths: int
) -> int:
    """A path may end just beyond a curved wall, where a field need not be defined. It then takes that at its start."""
    time = layer.time - layer.dt * (0.5 if field == SOURCE else 1.0)
    status = given_at(transport, field, count * paths, time, work.ends, work.found, work.failure)
    if status in (OK, RAISED):
        return status
    for lane in range(count * paths):
        i = lane // paths
        is_near = walls.planes.starts[point + i + 1] > walls.planes.starts[point + i]
        if is_near and not math.isfinite(work.found[0, lane] + work.found[1, lane] + work.found[2, lane]):
            for axis in range(3):
                work.ends[axis, lane] = work.starts[axis, i]
    return given_at(transport, field, count * paths, time, work.ends, work.found, work.failure)
