"""The periodic images of obstacles: what leaves the box by one face enters it by the opposite one."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..errors import InputError
from .obstacle import Obstacle
from .periodic import FLATNESS
from .shape import Shape, call_part
from .shifted import Shifted

_ROUNDING = 1e-6  # of the domain's size; an obstacle that crosses a face by less only touches it
_MOST_IMAGES = 64  # of one obstacle; one that is shorter than the periods has at most 7
_MOST_BLOCKS = 1024  # that a search follows at a time, or it would follow a matched rim all the way round


def crosses_bounds(shape: Shape, base: Shape) -> np.ndarray:
    """For each axis, whether the shape's bounds straddle a face of the base's."""
    low, high = shape.bounds
    return np.asarray((np.less(low, base.bounds) & np.greater(high, base.bounds)).any(axis=0))


def with_images(base: Shape, given: Sequence[Obstacle], axes: Sequence[int]) -> list[Obstacle]:
    """The obstacles, then an image wherever one covers a periodic face and nothing covers the opposite place.

    So faces that match as they are given get no image, however far their obstacles reach beyond them.
    """
    periods = np.subtract(base.bounds[1], base.bounds[0])
    originals = [_as_copy(obstacle, given, base, axes) for obstacle in given]
    obstacles = list(originals)
    for original in originals:
        waiting = deque([(original.shape, np.zeros(base.dimension))])
        limit = len(obstacles) + _MOST_IMAGES
        while waiting:
            shape, shift = waiting.popleft()
            for axis, direction in itertools.product(axes, (1, -1)):
                if _needs_image(shape, axis, direction, base, obstacles):
                    further = shift + direction * periods * (np.arange(base.dimension) == axis)
                    image = Shifted(original.shape, further)
                    obstacles.append(original._replace(shape=image, offset=original.offset + further))
                    waiting.append((image, further))
            if len(obstacles) > limit:
                raise InputError(
                    f"domain: an obstacle wraps round the periodic faces more than {_MOST_IMAGES} times; "
                    "shorten it, or make it match on opposite faces"
                )
    return obstacles


def _as_copy(obstacle: Obstacle, given: Sequence[Obstacle], base: Shape, axes: Sequence[int]) -> Obstacle:
    """With its offset from the first of its name, if the two were given as the halves of one body."""
    periods = np.subtract(base.bounds[1], base.bounds[0])
    may_wrap = np.isin(np.arange(base.dimension), axes) & crosses_bounds(obstacle.shape, base)
    for other in given if obstacle.shape.bounded else ():
        if other.first == obstacle.first and other.shape.bounded:
            apart = np.subtract(obstacle.shape.bounds, other.shape.bounds)
            offset = np.rint(apart[0] / periods) * periods * (may_wrap & crosses_bounds(other.shape, base))
            if np.abs(apart - offset).max() < _ROUNDING * base.length:
                return obstacle._replace(offset=offset)
    return obstacle


def _needs_image(shape: Shape, axis: int, direction: int, base: Shape, obstacles: Sequence[Obstacle]) -> bool:
    """Whether it would cover fluid on the face that lies in `direction`, if it were moved one period that way."""
    box = np.array(base.bounds, float)
    margin = _ROUNDING * base.length
    face = box.copy()
    face[:, axis] = box[0 if direction > 0 else 1, axis]
    footprint = _overlap(shape, face)
    if footprint is None:
        return False
    shift = direction * (box[1] - box[0]) * (np.arange(base.dimension) == axis)
    neighbours = [
        obstacle.shape
        for obstacle in obstacles
        if _overlap(obstacle.shape, footprint + shift + [[-margin], [margin]]) is not None
    ]

    def mismatch(x: np.ndarray) -> np.ndarray:
        opposite = x + shift[:, None]
        depth = -call_part(shape, "signed_distance", x)
        within_base = FLATNESS * base.length - call_part(base, "signed_distance", opposite)
        clearances = [call_part(neighbour, "signed_distance", opposite) for neighbour in neighbours]
        return np.asarray(reduce(np.minimum, [depth, within_base, *clearances]))

    return _exceeds(mismatch, footprint, margin)


def _overlap(shape: Shape, box: np.ndarray) -> np.ndarray | None:
    low = np.maximum(shape.bounds[0], box[0])
    high = np.minimum(shape.bounds[1], box[1])
    return np.array([low, high]) if (low <= high).all() else None


def _exceeds(function: Callable[[np.ndarray], np.ndarray], box: np.ndarray, level: float) -> bool:
    """Whether a function whose slope is at most 1 rises above `level` in the box, by halving where it could."""
    centres = box.mean(axis=0)[:, None]
    sides = box[1] - box[0]
    while centres.size:
        values = function(centres)
        radius = np.linalg.norm(sides) / 2
        if values.max() > level or radius < level:
            return bool(values.max() > level)
        highest = np.argsort(-values, kind="stable")[:_MOST_BLOCKS]
        centres = centres[:, highest[values[highest] + radius > level]]
        is_halved = np.arange(len(sides)) == sides.argmax()
        step = (is_halved * sides / 4)[:, None]
        centres = np.hstack([centres - step, centres + step])
        sides = np.where(is_halved, sides / 2, sides)
    return False
