"""Convex polygons in a cell, whose coordinates run from 0 to 1. Each is an array of corners and their count."""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import inlined, inner

MOST_CORNERS = 16  # a triangle gains at most one from each plane that cuts it
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class Polygons(NamedTuple):
    """Room for those of one cell, and for a few `spare` ones."""

    corners: np.ndarray
    counts: np.ndarray
    spare: np.ndarray


def new_polygons(count: int) -> Polygons:
    return Polygons(np.empty((count, MOST_CORNERS, 3)), np.empty(count, np.int64), np.empty((3, MOST_CORNERS, 3)))


@inlined
def row(table: Any, index: Any) -> Any:
    return table[index, 0], table[index, 1], table[index, 2]


@inlined
def put(table: Any, index: Any, vector: Any) -> None:
    table[index, 0], table[index, 1], table[index, 2] = vector


@inlined
def along(a: Any, factor: float, b: Any) -> Any:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(factor: float, a: Any) -> Any:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def product(a: Any, b: Any) -> Any:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inlined
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def clip(source: Any, count: int, normal: Any, level: float, target: Any) -> int:
    """Keep the part in which normal . x <= level. A cut across an axis lies exactly on its plane."""
    if count == 0:
        return 0
    kept = 0
    start = row(source, count - 1)
    before = dot(start, normal) - level
    for corner in range(count):
        end = row(source, corner)
        after = dot(end, normal) - level
        if (before > 0) != (after > 0) and kept < MOST_CORNERS:
            cut = along(start, before / (before - after), minus(end, start))
            put(target, kept, along(cut, (level - dot(cut, normal)) / dot(normal, normal), normal))
            kept += 1
        if after <= 0 and kept < MOST_CORNERS:
            put(target, kept, end)
            kept += 1
        start, before = end, after
    return kept if kept > 2 else 0


@inner
def clip_triangle(vertices: Any, triangle: Any, origin: Any, size: Any, target: Any, spare: Any) -> int:
    """The part of a triangle in the cell that begins at `origin`."""
    for corner in range(3):
        for axis in range(3):
            target[corner, axis] = (vertices[triangle[corner], axis] - origin[axis]) / size[axis]
    count = 3
    for axis in range(3):
        is_within = True
        for corner in range(count):
            is_within &= 0 <= target[corner, axis] <= 1
        if not is_within:
            count = clip(target, count, scaled(-1.0, AXES[axis]), 0.0, spare)
            count = clip(spare, count, AXES[axis], 1.0, target)
    return count


@inner
def nearest_point(corners: Any, count: int, point: Any, metric: Any) -> Any:
    """The nearest point of a polygon and its squared distance, when each axis is scaled by its `metric`."""
    normal, best, least = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), np.inf
    first = product(minus(row(corners, 0), point), metric)
    for corner in range(2, count):
        a = product(minus(row(corners, corner - 1), row(corners, 0)), metric)
        b = product(minus(row(corners, corner), row(corners, 0)), metric)
        normal = along(normal, 1.0, cross(a, b))
    is_over = dot(normal, normal) > 1e-30
    start = product(minus(row(corners, count - 1), point), metric)
    for corner in range(count):
        end = product(minus(row(corners, corner), point), metric)
        side = minus(end, start)
        is_over &= dot(cross(start, side), normal) >= 0 or dot(side, side) < 1e-24
        offset = along(start, min(max(-dot(start, side) / (dot(side, side) + 1e-300), 0.0), 1.0), side)
        if dot(offset, offset) < least:
            best, least = offset, dot(offset, offset)
        start = end
    if is_over:
        best = scaled(dot(first, normal) / dot(normal, normal), normal)
    found = point[0] + best[0] / metric[0], point[1] + best[1] / metric[1], point[2] + best[2] / metric[2]
    return found, dot(best, best)
