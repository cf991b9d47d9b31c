"""The first hit of a segment on a wall that is known only by its signed distance."""

import math
from typing import Any

import numba
import numpy as np

from ..fields.jit import call_native, native_function
from ..fields.native import OK, RAISED, STRIDE, Native, Routine

MISS = 2.0
_MAX_ROUNDS = 2000
# A march never advances by less than this share of the segment, and looks for a change of sign instead.
_SMALLEST_ADVANCE = 1e-3


def _march(count: int, time: float, data: Any, source: Any, target: Any) -> int:
    """Sphere tracing: no wall is nearer than the distance, so each segment advances by that much."""
    words = numba.carray(data, 3, np.int64)
    tolerance = numba.carray(data, 3, np.float64)[2]
    segments, hit = numba.carray(source, (6, STRIDE), np.float64), numba.carray(target, STRIDE, np.float64)
    points, distance = np.zeros((3, STRIDE)), np.empty(STRIDE)
    along, previous, advance = np.zeros(count), np.zeros(count), np.zeros(count)
    lanes, active = np.arange(count), count
    hit[:count] = MISS
    for _ in range(_MAX_ROUNDS):
        for slot in range(active):
            i = lanes[slot]
            for axis in range(3):
                points[axis, slot] = segments[axis, i] + along[i] * segments[3 + axis, i]
        if call_native(words[0], active, time, words[1], points.ctypes.data, distance.ctypes.data) == RAISED:
            return RAISED
        remaining = 0
        for slot in range(active):
            i, d = lanes[slot], distance[slot]
            size = math.sqrt(segments[3, i] ** 2 + segments[4, i] ** 2 + segments[5, i] ** 2)
            if d * previous[i] < 0:
                hit[i] = along[i] - advance[i] * d / (d - previous[i])
            elif abs(d) <= tolerance:
                hit[i] = along[i]
            elif abs(d) <= (1 - along[i]) * size:
                advance[i] = min(_advance(abs(d), abs(previous[i]), advance[i], size), 1 - along[i])
                along[i] += advance[i]
                previous[i] = d
                lanes[remaining] = i
                remaining += 1
        active = remaining
        if active == 0:
            break
    for slot in range(active):  # still creeping along a wall, so touching it
        hit[lanes[slot]] = along[lanes[slot]]
    return OK


@numba.njit(error_model="numpy")
def _advance(distance: float, previous: float, last_advance: float, size: float) -> float:
    safe = distance / size
    if safe >= _SMALLEST_ADVANCE or last_advance == 0:
        return safe
    if distance >= previous:
        return _SMALLEST_ADVANCE
    # Closing in: go to where the wall would be if it were flat. A thin wall cannot be jumped that way.
    return min(last_advance * distance / (previous - distance), _SMALLEST_ADVANCE)


_compiled: list[Any] = []


class Marching(Routine):
    """Takes a start and a step of three components each, and gives the fraction at the first hit."""

    outputs = 1

    def __init__(self, distance: Native, length: float) -> None:
        self.distance, self.tolerance = distance, 1e-10 * length

    def native(self, uniform: tuple[bool, ...]) -> Native:
        if not _compiled:
            _compiled.append(native_function(_march))
        tolerance = np.float64(self.tolerance).view(np.int64)
        words = np.array([self.distance.address, self.distance.data.ctypes.data, tolerance], np.int64)
        return Native(_compiled[0].address, words, 1, self.distance)
