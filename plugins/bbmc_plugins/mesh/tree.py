"""A box tree in double precision, for the nearest triangle and the winding number.

Embree has neither, short of a callback on every triangle near a query; and a search that may stop within
a tolerance of the answer is what keeps the cost from growing with the triangles.
"""

import math
from typing import Any

import numpy as np
from numba import carray, types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic

from bbmc_framework import jit

from .soup import Soup

_LEAF, STACK = 4, 128
HEIGHT = 4.0
_SLAB = 6  # the column of a node's slab, after its box: a unit normal, and the least and most height along that
_LARGEST_SLAB = 2048  # triangles; more are seldom flat, and each level of slabs costs a pass over them all
_ASKEW = 1e-30  # keeps every component of a ray from zero


class Tree:
    """Coordinates are centred and scaled into the unit ball. An outline is extruded along z."""

    def __init__(self, soup: Soup) -> None:
        low, high = soup.vertices.min(axis=0), soup.vertices.max(axis=0)
        self.dimension, self.centre, self.scale = soup.dimension, (low + high) / 2, soup.diagonal / 2
        vertices, triangles, labels = self.to_local(soup.vertices), soup.cells, soup.labels
        self.extent = np.abs(vertices).max(axis=0)
        codes = _morton_codes(vertices, triangles)
        if soup.dimension == 2:
            count, (a, b) = len(vertices), soup.cells.T
            vertices = np.concatenate([vertices - [0, 0, HEIGHT], vertices + [0, 0, 1.3 * HEIGHT]])  # noqa: RUF005
            triangles = np.concatenate(
                [np.column_stack(each) for each in ((a, b, b + count), (a, b + count, a + count))]
            )
            labels, codes = np.tile(labels, 2), np.tile(codes, 2)
        order = np.argsort(codes, kind="stable")
        self.vertices, self.triangles, self.labels = vertices, triangles[order], labels[order].astype(np.int32)
        links = np.empty((2 * len(codes), 2), np.int32)
        self.links = links[: _split(codes[order], links)].copy()
        self.boxes = np.zeros((len(self.links), _SLAB + 5), np.float32)
        _enclose(self.vertices, self.triangles, self.links, self.boxes)
        _add_slabs(self.vertices, self.triangles, self.links, self.boxes)

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return np.pad((points - self.centre) / self.scale, [(0, 0), (0, 3 - self.dimension)])

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {"vertices": self.vertices, "triangles": self.triangles, "boxes": self.boxes, "links": self.links}


@intrinsic
def scratch(context: Any, kind: Any) -> Any:
    """Room for a search on the machine's stack. Allocating it would cost as much as the search."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return alloca_once(builder, context.get_value_type(kind.dtype), STACK)

    return types.CPointer(kind.dtype)(kind), generate


@jit
def _morton_codes(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    codes = np.zeros(len(cells), np.int64)
    for cell in range(len(cells)):
        for axis in range(3):
            total = 0.0
            for corner in cells[cell]:
                total += vertices[corner, axis]
            position = int((total / cells.shape[1] + 1) * 0.4999 * 2**20)
            for bit in range(20):
                codes[cell] |= ((position >> bit) & 1) << (3 * bit + axis)
    return codes


@jit
def _split(codes: np.ndarray, links: np.ndarray) -> int:
    """`links` gets a leaf's range of triangles, or an inner node's first child and zero. Returns their number."""
    links[0, 0], links[0, 1], count, node = 0, len(codes), 1, 0
    while node < count:
        start, end = links[node, 0], links[node, 1]
        if end - start > _LEAF:
            differing, middle = codes[start] ^ codes[end - 1], (start + end) // 2
            if differing:
                shift = 0
                while differing >> (shift + 1):
                    shift += 1
                middle = end - 1
                while codes[middle - 1] >> shift == codes[middle] >> shift:
                    middle -= 1
            links[count, 0], links[count, 1], links[count + 1, 0], links[count + 1, 1] = start, middle, middle, end
            links[node, 0], links[node, 1] = count, 0
            count += 2
        node += 1
    return count


@jit
def _enclose(vertices: np.ndarray, triangles: np.ndarray, links: np.ndarray, boxes: np.ndarray) -> None:
    for node in range(len(links) - 1, -1, -1):
        first, end = links[node, 0], links[node, 1]
        for axis in range(3):
            low, high = math.inf, -math.inf
            if end == 0:
                low = min(boxes[first, axis], boxes[first + 1, axis])
                high = max(boxes[first, 3 + axis], boxes[first + 1, 3 + axis])
            for triangle in range(first, end):
                for which in range(3):
                    place = vertices[triangles[triangle, which], axis]
                    low, high = min(low, place - 1e-7), max(high, place + 1e-7)  # for rounding to single precision
            boxes[node, axis], boxes[node, 3 + axis] = low, high


@jit
def _add_slabs(vertices: np.ndarray, triangles: np.ndarray, links: np.ndarray, boxes: np.ndarray) -> None:
    """Across each node's mean normal. A box alone poorly bounds a wall that lies askew or curves round a point."""
    ranges, normals = links.copy(), np.zeros((len(links), 3))
    for node in range(len(links) - 1, -1, -1):
        first, end = links[node, 0], links[node, 1]
        normal = 0.0, 0.0, 0.0
        if end == 0:
            ranges[node, 0], ranges[node, 1] = ranges[first, 0], ranges[first + 1, 1]
            normal = along(_row(normals, first), 1.0, _row(normals, first + 1))
        for triangle in range(first, end):
            a, b = corner(vertices, triangles, triangle, 0), corner(vertices, triangles, triangle, 1)
            normal = along(normal, 1.0, cross(minus(b, a), minus(corner(vertices, triangles, triangle, 2), a)))
        normals[node, 0], normals[node, 1], normals[node, 2] = normal
        if ranges[node, 1] - ranges[node, 0] > _LARGEST_SLAB or dot(normal, normal) < 1e-60:
            continue
        for axis in range(3):  # a little short, so that rounding leaves it no longer than 1
            boxes[node, _SLAB + axis] = (1 - 2e-7) * normal[axis] / math.sqrt(dot(normal, normal))
        facing, low, high = _slab_normal(boxes, node), math.inf, -math.inf
        for triangle in range(ranges[node, 0], ranges[node, 1]):
            for which in range(3):
                height = dot(facing, corner(vertices, triangles, triangle, which))
                low, high = min(low, height), max(high, height)
        boxes[node, _SLAB + 3], boxes[node, _SLAB + 4] = low - 2e-7, high + 2e-7


@jit
def _row(table: Any, index: int) -> Any:
    return table[index, 0], table[index, 1], table[index, 2]


@jit
def _slab_normal(boxes: Any, node: int) -> Any:
    return np.float64(boxes[node, _SLAB]), np.float64(boxes[node, _SLAB + 1]), np.float64(boxes[node, _SLAB + 2])


@jit
def corner(vertices: Any, triangles: Any, triangle: int, which: int) -> Any:
    return _row(vertices, triangles[triangle, which])


@jit
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@jit
def along(a: Any, factor: float, b: Any) -> Any:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@jit
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jit
def _offset_to_segment(a: Any, b: Any) -> Any:
    side = minus(b, a)
    return along(a, min(max(-dot(a, side) / (dot(side, side) + 1e-300), 0.0), 1.0), side)


@jit
def offset_to_triangle(point: Any, triangle: int, vertices: Any, triangles: Any) -> Any:
    """From the point to the nearest point of the triangle, which may be degenerate."""
    a = minus(corner(vertices, triangles, triangle, 0), point)
    b = minus(corner(vertices, triangles, triangle, 1), point)
    c = minus(corner(vertices, triangles, triangle, 2), point)
    normal = cross(minus(b, a), minus(c, a))
    squared = dot(normal, normal)
    if squared > 1e-28 and min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0:
        return along((0.0, 0.0, 0.0), dot(a, normal) / squared, normal)
    best = _offset_to_segment(a, b)
    for other in (_offset_to_segment(b, c), _offset_to_segment(c, a)):
        if dot(other, other) < dot(best, best):
            best = other
    return best


@jit
def squared_gap(point: Any, boxes: Any, node: int) -> float:
    total = 0.0
    for axis in range(3):
        total += max(boxes[node, axis] - point[axis], point[axis] - boxes[node, 3 + axis], 0.0) ** 2
    height = dot(point, _slab_normal(boxes, node))
    return max(total, max(boxes[node, _SLAB + 3] - height, height - boxes[node, _SLAB + 4], 0.0) ** 2)


@jit
def nearest(point: Any, slack: float, guess: int, vertices: Any, triangles: Any, boxes: Any, links: Any) -> Any:
    """A triangle no further than 1 + slack times the nearest, and the offset to it."""
    found, offset = guess, offset_to_triangle(point, guess, vertices, triangles)
    best, stretch = dot(offset, offset), (1 + slack) ** 2
    stack, size = carray(scratch(np.int32), STACK), 1
    gaps = carray(scratch(np.float64), STACK)
    stack[0], gaps[0] = 0, 0.0
    while size:
        size -= 1
        node = np.uint64(stack[size])
        if gaps[size] * stretch >= best:
            continue
        first, end = links[node, 0], links[node, 1]
        if end == 0:
            left, right = squared_gap(point, boxes, np.uint64(first)), squared_gap(point, boxes, np.uint64(first + 1))
            stack[size], gaps[size] = first + (right >= left), max(left, right)
            stack[size + 1], gaps[size + 1] = first + (right < left), min(left, right)
            size += 2
        for triangle in range(first, end):
            other = offset_to_triangle(point, triangle, vertices, triangles)
            if dot(other, other) < best:
                found, offset, best = triangle, other, dot(other, other)
    return found, offset


@jit
def winding(point: Any, vertices: Any, triangles: Any, boxes: Any, links: Any) -> int:
    """Exits less entries along a ray. A ray that grazes an edge is replaced by another."""
    is_outline, total = boxes[0, 5] > HEIGHT, 0
    for attempt in range(1, 9):
        ray = math.cos(2.4 * attempt), math.sin(2.4 * attempt), 1e-9 if is_outline else 0.37 + 0.11 * attempt
        exits, entries, is_clean = _crossings(point, ray, math.inf, vertices, triangles, boxes, links)
        total = exits - entries
        if is_clean:
            break
    return total


@jit
def _crossings(point: Any, ray: Any, reach: float, vertices: Any, triangles: Any, boxes: Any, links: Any) -> Any:
    inverse, exits, entries, is_clean = (1 / ray[0], 1 / ray[1], 1 / ray[2]), 0, 0, True
    stack, size = carray(scratch(np.int32), STACK), 1
    stack[0] = 0
    while size:
        size -= 1
        node, enter, leave = stack[size], 0.0, reach
        for axis in range(3):
            low = (boxes[node, axis] - point[axis]) * inverse[axis]
            high = (boxes[node, 3 + axis] - point[axis]) * inverse[axis]
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
        if enter > leave:
            continue
        first, end = links[node, 0], links[node, 1]
        if end == 0:
            stack[size], stack[size + 1] = first, first + 1
            size += 2
        for triangle in range(first, end):
            a = minus(corner(vertices, triangles, triangle, 0), point)
            b = minus(corner(vertices, triangles, triangle, 1), point)
            c = minus(corner(vertices, triangles, triangle, 2), point)
            u, v, w = dot(ray, cross(a, b)), dot(ray, cross(b, c)), dot(ray, cross(c, a))
            if min(u, v, w) > -1e-14 or max(u, v, w) < 1e-14:
                is_clean &= min(abs(u), abs(v), abs(w)) > 1e-14
                height, slope = dot(a, cross(minus(b, a), minus(c, a))), u + v + w
                if height * slope > 0 and abs(height) < reach * abs(slope):
                    exits, entries = exits + (slope > 0), entries + (slope < 0)
    return exits, entries, is_clean


@jit
def signed_nearest(
    point: Any, slack: float, has_overlaps: float, vertices: Any, triangles: Any, boxes: Any, links: Any
) -> float:
    """A short ray through the nearest triangle tells the side if it meets no other, at a fraction of the cost."""
    triangle, offset = nearest(point, slack, 0, vertices, triangles, boxes, links)
    distance, ray = math.sqrt(dot(offset, offset)), along((_ASKEW, _ASKEW, _ASKEW), 0.99, offset)
    for which in range(3):
        ray = along(ray, 0.01 / 3, minus(corner(vertices, triangles, triangle, which), point))
    length = math.sqrt(dot(ray, ray))
    ray = along((0.0, 0.0, 0.0), 1 / length, ray)
    exits, entries, is_clean = _crossings(point, ray, 1.01 * length, vertices, triangles, boxes, links)
    if is_clean and exits + entries == 1 and not has_overlaps:
        return -distance if exits else distance
    return -distance if winding(point, vertices, triangles, boxes, links) > 0 else distance


@jit
def windings(points: np.ndarray, vertices: Any, triangles: Any, boxes: Any, links: Any) -> np.ndarray:
    return np.array([winding((x, y, z), vertices, triangles, boxes, links) for x, y, z in points])
