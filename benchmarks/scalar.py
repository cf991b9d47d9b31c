"""The sampler as one would first write it in numba: one sample at a time, by recursion, in free space."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def sampler(initial: Any, source: Any, nu: float, dimension: int) -> Callable[[Any, int, float, int], Any]:
    @numba.njit("UniTuple(f8, 3)(f8, f8, f8, i8, f8)", fastmath=True)
    def sample(x: float, y: float, z: float, steps: int, dt: float) -> Any:
        a = b = c = 0.0
        spread = math.sqrt(2 * nu * dt)
        for left in range(steps, 0, -1):
            u, v, w = sample(x, y, z, left - 1, dt)
            f, g, h = source(x, y, z, (left - 0.5) * dt)
            a, b, c = a + f * dt, b + g * dt, c + h * dt
            x, y = x - u * dt + spread * np.random.randn(), y - v * dt + spread * np.random.randn()
            if dimension == 3:
                z += spread * np.random.randn() - w * dt
        u, v, w = initial(x, y, z)
        return a + u, b + v, c + w

    @numba.njit
    def mean(point: Any, steps: int, dt: float, samples: int) -> Any:
        total = 0.0
        for _ in range(samples):
            total += sample(point[0], point[1], point[2], steps, dt)[1]
        return total / samples

    return mean


@numba.njit(fastmath=True)
def vortex(x: float, y: float, z: float) -> Any:
    spin = 10 / (2 * math.pi * (x * x + y * y))
    return -spin * y, spin * x, 0.0


@numba.njit(fastmath=True)
def vortex_push(x: float, y: float, z: float, t: float) -> Any:
    squared = x * x + y * y
    spin = 10 / (2 * math.pi * squared) * (1 - math.exp(-squared / (880 * t)))
    return -spin * spin * x, -spin * spin * y, 0.0


@numba.njit(fastmath=True)
def beltrami(x: float, y: float, z: float) -> Any:
    x, y, z = 1.2 * x, 1.2 * y, 1.2 * z
    return (
        0.9 * math.sin(z) + 0.5 * math.cos(y),
        0.7 * math.sin(x) + 0.9 * math.cos(z),
        0.5 * math.sin(y) + 0.7 * math.cos(x),
    )


@numba.njit(fastmath=True)
def beltrami_push(x: float, y: float, z: float, t: float) -> Any:
    u, v, w = beltrami(x, y, z)
    x, y, z, size = 1.2 * x, 1.2 * y, 1.2 * z, 1.2 * math.exp(-0.288 * t)
    along_x, along_y = 0.7 * (v * math.cos(x) - w * math.sin(x)), 0.5 * (w * math.cos(y) - u * math.sin(y))
    return size * along_x, size * along_y, size * 0.9 * (u * math.cos(z) - v * math.sin(z))
