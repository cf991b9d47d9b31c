"""In a corner of the fluid, the signed distance is the largest height above a few planes."""

import math
from typing import Any

import numpy as np

from bbmc_framework import jit

from .tree import corner, cross, dot, minus, nearest

PLANES = 4
SMOOTH, IRREGULAR = 0, -1  # any other kind of cell is the number of its planes, counted from 1


@jit
def highest(planes: Any, index: int, point: Any) -> Any:
    """The largest height, and the normal of its plane."""
    best, normal = -math.inf, (0.0, 0.0, 0.0)
    for each in range(PLANES):
        facing = planes[index, each, 0], planes[index, each, 1], planes[index, each, 2]
        height = dot(facing, point) - planes[index, each, 3]
        if height > best:
            best, normal = height, facing
    return best, normal


@jit
def fit_corners(
    kinds: Any,
    cells: Any,
    values: Any,
    origin: Any,
    spacing: float,
    vertices: Any,
    triangles: Any,
    boxes: Any,
    links: Any,
) -> Any:
    """Give each of `cells` the planes that reproduce the distance at its nodes, if there are such."""
    planes, count, triangle = np.zeros((len(cells) + 1, PLANES, 4)), 1, 0
    for i, j, k in cells:
        point, misfit = _place(origin, spacing, i + 0.5, j + 0.5, k + 0.5 * (values.shape[2] > 1)), 1.0
        for used in range(PLANES):
            triangle = nearest(point, 0.01, triangle, vertices, triangles, boxes, links)[0]
            a = corner(vertices, triangles, triangle, 0)
            normal = cross(
                minus(corner(vertices, triangles, triangle, 1), a), minus(corner(vertices, triangles, triangle, 2), a)
            )
            size = math.sqrt(dot(normal, normal)) + 1e-300
            for later in range(used, PLANES):
                for column, value in enumerate((*normal, dot(normal, a))):
                    planes[count, later, column] = value / size
            misfit, point = _worst_node(planes, count, values, origin, spacing, i, j, k)
            if misfit <= 0:
                break
        kinds[i, j, k] = count if misfit <= 0 else IRREGULAR
        count += misfit <= 0
    return planes[:count].copy()


@jit
def _place(origin: Any, spacing: float, u: float, v: float, w: float) -> Any:
    return origin[0] + u * spacing, origin[1] + v * spacing, origin[2] + w * spacing


@jit
def _worst_node(planes: Any, index: int, values: Any, origin: Any, spacing: float, i: int, j: int, k: int) -> Any:
    worst, where = -math.inf, (0.0, 0.0, 0.0)
    for node in range(8):
        u = min(i + node % 2, values.shape[0] - 1)
        v = min(j + node // 2 % 2, values.shape[1] - 1)
        w = min(k + node // 4, values.shape[2] - 1)
        point, value = _place(origin, spacing, u, v, w), values[u, v, w]
        shortfall = value - highest(planes, index, point)[0]
        # Outside an edge the planes are nearer than the wall, which does no harm.
        allowed = min(0.43 * value, spacing) if value > 0 and shortfall > 0 else 0.02 * abs(value)
        misfit = abs(shortfall) - allowed - 0.02 * spacing
        if misfit > worst:
            worst, where = misfit, point
    return worst, where
