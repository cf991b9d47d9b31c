"""What the walls do to the paths of one start point.

A path is not absorbed by chance. It keeps the weight 1 - exp(-d0 d1 / (nu dt)) with which a Brownian bridge
misses a plane, and the rest ends on the plane's anchor. With T the second-order Taylor polynomial of the
previous layer at the start, the martingale T(X_s) - integral (nu laplacian - b . grad) T ds is a control
variate. It cancels among whole paths, so only the absorbed weight has to be accounted for. A quadratic flow is
then exact, wherever the planes lie.
"""

from typing import Any, NamedTuple

import numpy as np

from ...algebra.quads import NOTHING, load, plus, quad, store
from ...fields.jit import inlined, inner
from ...model.walls import PathAction
from ...splines.space import curvature_in
from .wall_planes import WallPlanes

# Rows of a point's paths: their noise, their whole move, and the weight that each has lost.
NOISE, MOVE, _LOST, PATH_ROWS = 0, 7, 14, 21
_ABSORB, _REFLECT, _MIRROR = int(PathAction.ABSORB), int(PathAction.REFLECT), int(PathAction.MIRROR)
_NO_TOUCH = 9.0  # the exponent of a bridge's chance beyond which it is neglected


class Walls(NamedTuple):
    """For each wall point, a row of `x` and `normal`, and of its values before and after the step.

    The values are those of the quantity where a path is absorbed, and its outward slope where it is reflected.
    """

    planes: WallPlanes
    x: np.ndarray
    normal: np.ndarray
    action: np.ndarray
    has_mirrors: bool
    has_bridge: bool
    before: np.ndarray
    after: np.ndarray


@inlined
def dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _add_product(moments: Any, factor: float, a: Any, b: Any) -> Any:
    """`moments` multiply the second derivatives (xx, yy, zz) and (xy, xz, yz). Adds factor a . H b."""
    mixed = quad(a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[2] * b[0], a[1] * b[2] + a[2] * b[1], 0.0)
    return plus(moments[0], factor, quad(a[0] * b[0], a[1] * b[1], a[2] * b[2], 0.0)), plus(moments[1], factor, mixed)


@inlined
def _to_anchor(space: Any, walls: Any, anchor: int, x: Any) -> Any:
    """The nearest image, if the box is periodic: `walls.x` has the periods in its last row."""
    offset, periods = plus(load(walls.x, anchor), -1.0, x), load(walls.x, len(walls.x) - 1)
    if periods[0] + periods[1] + periods[2] == 0:
        return offset
    x, y = _wrapped(offset[0], periods[0]), _wrapped(offset[1], periods[1])
    return quad(x, y, _wrapped(offset[2], periods[2]), 0.0)


@inlined
def _wrapped(offset: float, period: float) -> float:
    return offset - period * np.rint(offset / period) if period else offset


@inlined
def meet_walls(
    space: Any, walls: Any, table: Any, diffusivity: float, dt: float, start: Any, paths: Any, shares: Any, mirrors: Any
) -> Any:
    """Update the paths' moves and `shares`. Returns the value gained, and how long the start's source acts."""
    point, piece, x, weights, velocity, previous = start
    count, planes, rate = 2 * len(space.box) + 1, walls.planes.planes, 1 / (diffusivity * dt)
    gained, first, second, duration, absorbed, reflects = NOTHING, NOTHING, (NOTHING, NOTHING), 0.0, 0.0, False
    for path in range(count):
        paths[_LOST + path, 0] = shares[path]
    for plane in range(walls.planes.starts[point], walls.planes.starts[point + 1]):
        anchor, before = walls.planes.anchor[plane], np.float64(planes[plane, 3])
        if walls.action[anchor] != _ABSORB:
            reflects = True
            continue
        normal, lost, age = (planes[plane, 0], planes[plane, 1], planes[plane, 2]), 0.0, 0.0
        for path in range(count):
            after = before - dot(normal, load(paths, MOVE + path))
            z = max(before * after * rate, 0.0)
            if z < _NO_TOUCH and (walls.has_bridge or after <= 0):
                root = 1 / (1 + z * (1 / 4 + z * (1 / 32 + z * (1 / 384))))
                part = shares[path] * (root * root) * (root * root)
                shares[path] -= part
                lost, age = lost + part, age + part * before / (before + abs(after))
        if lost > 0:
            offset = _to_anchor(space, walls, anchor, x)
            gained = plus(plus(gained, lost - age, load(walls.after, anchor)), age, load(walls.before, anchor))
            first = plus(plus(first, -lost, offset), -age * dt, velocity)
            second = _add_product(second, -lost / 2, offset, offset)
            duration, absorbed = duration + age * dt, absorbed + lost
    for path in range(count if absorbed else 0):
        lost, noise = paths[_LOST + path, 0] - shares[path], load(paths, NOISE + path)
        first, second = plus(first, lost, noise), _add_product(second, lost / 2, noise, plus(noise, -dt, velocity))
    second = plus(second[0], diffusivity * (duration - absorbed * dt), quad(1.0, 1.0, 1.0, 0.0)), second[1]
    if reflects:
        drift = plus(NOTHING, (dt / diffusivity) ** 0.5, velocity)
        flux, second = _reflect(space, walls, point, x, drift, count, paths, shares, mirrors, second)
        gained = plus(gained, 1.0, flux)
    if absorbed or reflects:
        gained = plus(plus(plus(gained, first[0], previous[1]), first[1], previous[2]), first[2], previous[3])
        gained = plus(gained, 1.0, curvature_in(space, table, piece, weights, second[0], second[1]))
    return gained, duration + (1 - absorbed) * dt / 2


@inner
def _reflect(
    space: Any,
    walls: Any,
    point: int,
    x: Any,
    drift: Any,
    count: int,
    paths: Any,
    shares: Any,
    mirrors: Any,
    second: Any,
) -> Any:
    """A reflected path lacks twice its depth times the outward slope at the plane, which is known at the anchor.

    The field tells how that slope changes along the wall. That is unstable where fluid enters, so it fades with the
    `drift`, which is in units of the noise.
    """
    gained, planes = NOTHING, walls.planes
    for plane in range(planes.starts[point], planes.starts[point + 1]):
        anchor = planes.anchor[plane]
        if walls.action[anchor] == _ABSORB:
            continue
        normal, offset = load(walls.normal, anchor), _to_anchor(space, walls, anchor, x)
        height, total, aside = max(dot(normal, offset), planes.planes[plane, 3]), 0.0, NOTHING
        for path in range(count):
            move = load(paths, MOVE + path)
            depth = dot(normal, move) - height
            if depth > 0:
                store(paths, MOVE + path, plus(move, -2 * depth, normal))
                total += 2 * depth * shares[path]
                aside = plus(aside, 2 * depth * shares[path], plus(plus(move, -depth, normal), -1.0, offset))
                mirrors[path] += (walls.action[anchor] == _MIRROR) << (plane - planes.starts[point])
        if walls.action[anchor] == _REFLECT:
            gained = plus(plus(gained, total / 2, load(walls.after, anchor)), total / 2, load(walls.before, anchor))
            second = _add_product(second, 1 / (1 + min(dot(drift, normal), 0.0) ** 2), normal, aside)
    return gained, second


@inner
def unmirrored(walls: Any, point: int, mirrors: float, vector: Any) -> Any:
    """Back to the frame of the start. `mirrors` has a bit for each of the point's planes that turned the path."""
    first = walls.planes.starts[point]
    for plane in range(walls.planes.starts[point + 1] - 1, first - 1, -1):
        if (np.int64(mirrors) >> (plane - first)) & 1:
            normal = load(walls.normal, walls.planes.anchor[plane])
            vector = plus(vector, -2 * dot(normal, vector), normal)
    return vector
