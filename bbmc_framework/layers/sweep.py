"""One layer's paths: from every point of the cover, one step back to the previous layer."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inner
from ..fields.native import LANES, new_rows
from ..sampling import layout as at
from ..sampling.layout import Physics, Workspace, add_row, copy_row, evaluate, fill_row
from ..sampling.reflection import unmirror
from ..sampling.step import start_paths, take_step
from ..sampling.streams import EXPONENTIAL, GAUSSIAN, UNIFORM, derive, draw_noise, exponentials, hash_keys
from ..splines.quads import PRESSURE
from ..splines.space import Space, field_at, spread

# The block that describes the starting points begins as a path block does. Matrices are stored by rows of three.
_DRIFT, _SHEAR, _SLOPE, _PUSH, _FRAME, _SHARE, _TOTAL = 5, 8, 17, 26, 29, 38, 39
_WEIGHT, _SPARE, _START_ROWS = 42, 43, 44
_CLEAR_SPREADS = 2.3  # from a wall, beyond which a path without noise all but never meets it


class Points(NamedTuple):
    x: np.ndarray
    clearance: np.ndarray
    weight: np.ndarray


class Known(NamedTuple):
    """What a layer is built on, as coefficients.

    `guide` is the velocity expected at the new time, with the pressure. `previous` is the carried quantity
    at the old time; the velocity's has a potential whose gradient is still to be subtracted. Before the
    first layer, paths end on the initial field instead.
    """

    guide: np.ndarray
    previous: np.ndarray
    is_first: bool


def new_starts() -> np.ndarray:
    return new_rows(_START_ROWS)


@entry
def sweep(
    physics: Physics,
    velocity: Physics,
    space: Space,
    points: Points,
    known: Known,
    work: Workspace,
    path: np.ndarray,
    starts: np.ndarray,
    time: float,
    dt: float,
    key: Any,
    rounds: int,
    loads: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Add to `loads` each basis function's weighted sum of the paths' values at `time`.

    A round sends two opposite paths along each axis of a random frame. Away from walls their weights follow
    the spherical-radial rule of Genz and Monahan, which is unbiased, and exact for a cubic field.
    """
    copies = 2 * physics.dimension
    for first in range(0, len(points.weight), LANES):
        count = min(LANES, len(points.weight) - first)
        if stop[0]:
            return
        for i in range(count):
            starts[at.KEY, i] = np.uint64(derive(key, first + i)).view(np.float64)
        _place(physics, points, starts, first, count)
        _describe_starts(physics, velocity, space, known, work, starts, count, time, dt)
        for copy in range(rounds * copies + 1):
            draw = derive(np.uint64(0), copy)
            if copy == rounds * copies:  # the centre of the rule: no noise, and all the weight that is left
                copy_row(starts[_SPARE], starts[_WEIGHT], count)
                for row in range(3):
                    fill_row(starts[_FRAME + row], 0.0, count)
            elif copy % copies == 0:
                _draw_frame(physics.dimension, work, starts, count, derive(draw, 3))
                _stretch_frame(physics, points.clearance[first:], work, starts, count, dt, known.is_first)
            _launch(physics, work, path, starts, count, copy % copies, dt, draw)
            ended = take_step(physics, work, starts, path[at.DRIFT :], path, count, time, dt, draw)
            _land(physics, space, known, work, path, starts, count, ended, time - dt)
            _tally(physics, points, work, path, starts, first, count, dt)
        for i in range(count):
            share, point = points.weight[first + i] / (rounds * copies), first + i
            mean = share * starts[_TOTAL, i], share * starts[_TOTAL + 1, i], share * starts[_TOTAL + 2, i], 0.0
            spread(space, loads, points.x[0, point], points.x[1, point], points.x[2, point], mean)


@inner
def _place(physics: Physics, points: Points, starts: np.ndarray, first: int, count: int) -> None:
    for axis in range(physics.dimension):
        copy_row(points.x[axis, first:], starts[at.POSITION + axis], count)
    copy_row(points.clearance[first:], starts[at.CLEARANCE], count)


@inner
def _describe_starts(
    physics: Physics, velocity: Physics, space: Space, known: Known, work: Workspace,
    starts: np.ndarray, count: int, time: float, dt: float,
) -> None:  # fmt: skip
    """The drift and its gradient, the pressure's push, and the gradient of the carried quantity."""
    for i in range(count):
        value, dx, dy, dz = field_at(space, known.guide, starts[0, i], starts[1, i], starts[2, i])
        starts[_PUSH, i], starts[_PUSH + 1, i], starts[_PUSH + 2, i] = -dx[PRESSURE], -dy[PRESSURE], -dz[PRESSURE]
        for row in range(3):
            starts[_DRIFT + row, i], shear = value[row], _SHEAR + 3 * row
            starts[shear, i], starts[shear + 1, i], starts[shear + 2, i] = dx[row], dy[row], dz[row]
    for row in range(9):
        copy_row(starts[_SHEAR + row], starts[_SLOPE + row], count)
    for i in range(count if physics.vectors == 0 else 0):
        _, dx, dy, dz = field_at(space, known.previous, starts[0, i], starts[1, i], starts[2, i])
        starts[_SLOPE, i], starts[_SLOPE + 1, i], starts[_SLOPE + 2, i] = dx[0], dy[0], dz[0]
    # Along a path the velocity changes, on average, only by the sources: half of that gives the mid-step drift.
    if velocity.source_rule != at.NO_SOURCE and not known.is_first:
        evaluate(velocity, work, at.SOURCE, count, time - dt / 2, starts, work.answer)
        for axis in range(physics.dimension):
            add_row(work.answer[axis], -dt / 2, starts[_DRIFT + axis], count)
    for axis in range(3):
        add_row(starts[_PUSH + axis], -dt / 2, starts[_DRIFT + axis], count)
        fill_row(starts[_TOTAL + axis], 0.0, count)
    fill_row(starts[_SPARE], 0.0, count)
    if known.is_first:
        evaluate(velocity, work, at.INITIAL, count, time - dt, starts, starts[_DRIFT:])


@inner
def _draw_frame(dimension: int, work: Workspace, starts: np.ndarray, count: int, draw: Any) -> None:
    """Orthogonal vectors of one length, each of which is a standard Gaussian."""
    first, other, frame = work.noise, work.end_noise, starts[_FRAME:]
    draw_noise(starts[at.KEY], count, draw, dimension, True, work.bits, first)
    for axis in range(dimension):
        copy_row(first[GAUSSIAN + axis], frame[axis], count)
    if dimension == 2:
        for i in range(count):
            frame[3, i], frame[4, i] = -frame[1, i], frame[0, i]
    if dimension == 3:
        draw_noise(starts[at.KEY], count, derive(draw, 1), 3, False, work.bits, other)
        for i in range(count):
            x, y, z = frame[0, i], frame[1, i], frame[2, i]
            a = y * other[2, i] - z * other[1, i]
            b = z * other[0, i] - x * other[2, i]
            c = x * other[1, i] - y * other[0, i]
            length, unit = math.sqrt(x * x + y * y + z * z), 1 / math.sqrt(a * a + b * b + c * c + 1e-300)
            a, b, c = a * unit, b * unit, c * unit
            frame[3, i], frame[4, i], frame[5, i] = a * length, b * length, c * length
            frame[6, i], frame[7, i], frame[8, i] = y * c - z * b, z * a - x * c, x * b - y * a


@inner
def _stretch_frame(
    physics: Physics, clearance: np.ndarray, work: Workspace, starts: np.ndarray, count: int, dt: float, is_first: bool
) -> None:
    """Give the length two more degrees of freedom, and the weight d / length^2. The initial field may be too rough."""
    dimension, frame, extra, stretch = physics.dimension, starts[_FRAME:], work.noise[EXPONENTIAL], work.answer[0]
    needed = np.inf if is_first else _CLEAR_SPREADS * math.sqrt(2 * physics.diffusivity * dt) + physics.margin
    x, y, z, weight, spare = starts[_DRIFT], starts[_DRIFT + 1], starts[_DRIFT + 2], starts[_WEIGHT], starts[_SPARE]
    for i in range(count):
        squared = frame[0, i] ** 2 + frame[1, i] ** 2 + frame[2, i] ** 2
        is_clear = (clearance[i] > needed + dt * math.sqrt(x[i] ** 2 + y[i] ** 2 + z[i] ** 2)) & (squared > 0)
        longer = squared + 2 * extra[i]
        stretch[i], weight[i] = (math.sqrt(longer / squared), dimension / longer) if is_clear else (1.0, 1.0)
    for i in range(count):
        spare[i] += 2 * dimension * (1 - weight[i])
    for axis in range(3 * dimension):
        row = frame[axis]
        for i in range(count):
            row[i] *= stretch[i]


@inner
def _launch(
    physics: Physics, work: Workspace, path: np.ndarray, starts: np.ndarray, count: int, copy: int, dt: float, draw: Any
) -> None:
    """Set one copy's noise, and its drift: that at the middle of its own step, which is second order."""
    sign, along = 1.0 - 2 * (copy % 2), starts[_FRAME + 3 * (copy // 2) :]
    half = sign * math.sqrt(2 * physics.diffusivity * dt) / 2
    for axis in range(physics.dimension):
        noise, drift, direction = work.noise[GAUSSIAN + axis], path[at.DRIFT + axis], along[axis]
        for i in range(count):
            noise[i] = sign * direction[i]
        copy_row(starts[_DRIFT + axis], drift, count)
        for other in range(physics.dimension):
            _add_product(half, starts[_SHEAR + 3 * axis + other], along[other], drift, count)
    if physics.has_walls:
        hash_keys(starts[at.KEY], count, draw, work.bits)
        exponentials(work.bits, count, work.noise[EXPONENTIAL], work.noise[UNIFORM])
    start_paths(physics, path, count)


@inner
def _add_product(factor: float, left: np.ndarray, right: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] += factor * left[i] * right[i]


@inner
def _land(
    physics: Physics, space: Space, known: Known, work: Workspace,
    path: np.ndarray, starts: np.ndarray, count: int, ended: int, time: float,
) -> None:  # fmt: skip
    """Paths that met no wall take the value of the previous layer."""
    found, share = work.answer, starts[_SHARE]
    if known.is_first:
        _evaluate_initial(physics, work, path, count, ended, time)
    else:
        end = 0
        for i in range(count):
            if end < ended and work.ended[end] == i:
                end += 1  # its value is the wall's
                continue
            value, dx, dy, dz = field_at(space, known.previous, path[0, i], path[1, i], path[2, i])
            found[0, i] = value[0] - dx[PRESSURE]
            found[1, i] = value[1] - dy[PRESSURE]
            found[2, i] = value[2] - dz[PRESSURE]
    fill_row(share, 1.0, count)
    for end in range(ended):
        share[work.ended[end]] = work.ends[at.SHARE, end]
        for row in range(physics.width):
            found[row, work.ended[end]] = 0.0
    for row in range(physics.width):
        add_row(found[row], 1.0, path[at.VALUE + row], count)
    if physics.mirrors:
        unmirror(physics, work, path, count)


@inner
def _evaluate_initial(physics: Physics, work: Workspace, path: Any, count: int, ended: int, time: float) -> None:
    """Not on the wall, where the initial field need not be defined."""
    for axis in range(physics.dimension):
        copy_row(path[at.POSITION + axis], work.query[axis], count)
        for end in range(ended):
            work.query[axis, work.ended[end]] = work.legs[at.START + axis, 0]
    evaluate(physics, work, at.INITIAL, count, time, work.query, work.answer)


@inner
def _tally(
    physics: Physics, points: Points, work: Workspace, path: Any, starts: Any, first: int, count: int, dt: float
) -> None:
    """Add the values, less a control variate: the local slope times the noise up to the path's end."""
    share = starts[_SHARE]
    # Half of the pressure's push is taken at each end of a step; a path that ended has only its start.
    for row in range(physics.width * physics.vectors):
        total, push = path[at.VALUE + row], starts[_PUSH + row]
        for i in range(count):
            total[i] += (share[i] if share[i] < 1 else 0.5) * dt * push[i]
    for axis in range(physics.dimension):
        noise = work.answer[0]
        end = path[at.POSITION + axis]
        start = points.x[axis, first:]
        drift = path[at.DRIFT + axis]
        for i in range(count):
            noise[i] = end[i] - start[i] + drift[i] * share[i] * dt
        if physics.bounces:
            add_row(work.lanes[at.JUMP + axis], -1.0, noise, count)
        for row in range(physics.width):
            _add_product(-1.0, starts[_SLOPE + 3 * row + axis], noise, path[at.VALUE + row], count)
    for row in range(physics.width):
        _add_product(1.0, starts[_WEIGHT], path[at.VALUE + row], starts[_TOTAL + row], count)
