"""`tree.nearest` for very many points: the same answers, at less cost.

The prism over a triangle bounds its distance from below, so most triangles of a leaf need no exact test.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from bbmc_framework import jit

from .tree import STACK, along, corner, cross, dot, minus, offset_to_triangle, scratch, squared_gap

_PAD = 1e-9  # keeps a bound below the distance in spite of rounding
_THINNEST = 1e-5  # the least width over length of a triangle whose normal can be trusted to `_PAD`


@jit
def _unit(vector: Any) -> Any:
    size = math.sqrt(dot(vector, vector))
    return along((0.0, 0.0, 0.0), 1 / size if size > 1e-100 else 0.0, vector)


@jit
def triangle_prisms(vertices: Any, triangles: Any) -> Any:
    """The plane of each triangle, then those of its sides. A degenerate one keeps zeros, which bound nothing."""
    prisms = np.zeros((len(triangles), 4, 4))
    for triangle in range(len(triangles)):
        a, b = corner(vertices, triangles, triangle, 0), corner(vertices, triangles, triangle, 1)
        c = corner(vertices, triangles, triangle, 2)
        sides = minus(b, a), minus(c, b), minus(a, c)
        normal = cross(sides[0], sides[1])
        if math.sqrt(dot(normal, normal)) > _THINNEST * (dot(sides[0], sides[0]) + dot(sides[1], sides[1])):
            for row in range(4):
                facing = _unit(cross(sides[row - 1], normal) if row else normal)
                prisms[triangle, row, 0], prisms[triangle, row, 1], prisms[triangle, row, 2] = facing
                prisms[triangle, row, 3] = max(dot(facing, a), dot(facing, b), dot(facing, c))
    return prisms


@jit
def _height(point: Any, prisms: Any, triangle: Any, row: int) -> Any:
    facing = prisms[triangle, row, 0], prisms[triangle, row, 1], prisms[triangle, row, 2]
    return dot(point, facing) - prisms[triangle, row, 3]


@jit
def _prism_is_beyond(point: Any, prisms: Any, triangle: Any, squared: float) -> Any:
    above = max(abs(_height(point, prisms, triangle, 0)) - _PAD, 0.0)
    beside = max(
        _height(point, prisms, triangle, 1), _height(point, prisms, triangle, 2), _height(point, prisms, triangle, 3)
    )
    beside = max(beside - _PAD, 0.0)
    return above * above + beside * beside >= squared


@jit
def bounded_nearest(
    point: Any, slack: float, guess: int,
    prisms: Any, vertices: Any, triangles: Any, boxes: Any, links: Any,
) -> Any:  # fmt: skip
    """The triangle that `nearest` finds, and its squared distance. The order of the search must stay the same."""
    offset = offset_to_triangle(point, guess, vertices, triangles)
    found, best, stretch = guess, dot(offset, offset), (1 + slack) ** 2
    stack, size = carray(scratch(np.int32), STACK), 1
    gaps = carray(scratch(np.float64), STACK)
    stack[0], gaps[0] = 0, squared_gap(point, boxes, 0)
    while size:
        size -= 1
        node = np.uint64(stack[size])
        if gaps[size] * stretch >= best:
            continue
        first, end = np.uint64(links[node, 0]), np.uint64(links[node, 1])
        if end == 0:
            second = first + np.uint64(1)
            one, other = squared_gap(point, boxes, first), squared_gap(point, boxes, second)
            stack[size], gaps[size] = first if other < one else second, max(one, other)
            size += gaps[size] * stretch < best
            stack[size], gaps[size] = second if other < one else first, min(one, other)
            size += gaps[size] * stretch < best
        for triangle in range(first, end):
            if triangle != guess and not _prism_is_beyond(point, prisms, triangle, best):
                offset = offset_to_triangle(point, np.int64(triangle), vertices, triangles)
                if dot(offset, offset) < best:
                    found, best = int(np.int64(triangle)), dot(offset, offset)
    return found, best
