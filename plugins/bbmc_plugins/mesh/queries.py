"""The kernels of a surface, in the local coordinates of its tree."""

import math
from typing import Any

from bbmc_framework import kernel

from .corners import IRREGULAR, SMOOTH, highest
from .distance_grid import MIXED, NEAR_SLACK, blend, interpolate, is_smooth
from .embree import cast
from .tree import along, corner, cross, dot, minus, nearest, signed_nearest


@kernel
def exact_distance(
    x: float, y: float, z: float, has_overlaps: float, vertices: Any, triangles: Any, boxes: Any, links: Any
) -> Any:
    return signed_nearest((x, y, z), 0.0, has_overlaps, vertices, triangles, boxes, links)


@kernel
def wall_gap(x: float, y: float, z: float, vertices: Any, triangles: Any, boxes: Any, links: Any) -> Any:
    offset = nearest((x, y, z), 0.0, 0, vertices, triangles, boxes, links)[1]
    return math.sqrt(dot(offset, offset))


@kernel
def grid_distance(
    x: float, y: float, z: float, node: float, a: float, b: float, c: float, spacing: float, error: float,
    has_overlaps: float, nodes: Any, origin: Any, values: Any, kinds: Any, planes: Any,
    vertices: Any, triangles: Any, boxes: Any, links: Any,
) -> Any:  # fmt: skip
    """`node`, `a`, `b` and `c` are from `DistanceGrid.place`."""
    if node >= 0 and is_smooth(nodes, int(node)):
        return blend(nodes, int(node), values.shape, a, b, c)
    u, v, w = (x - origin[0]) / spacing, (y - origin[1]) / spacing, (z - origin[2]) / spacing
    cell, value, _, beyond = interpolate(values, u, v, w)
    if beyond > 1e-9:  # outside the grid the distance lies between these two, less `error`
        gap = math.sqrt(beyond) * spacing
        return min(gap + value, math.sqrt(gap * gap + max(value - error, 0.0) ** 2) + error)
    if kinds[cell] == IRREGULAR:
        return signed_nearest((x, y, z), NEAR_SLACK, has_overlaps, vertices, triangles, boxes, links)
    return value if kinds[cell] == SMOOTH else highest(planes, kinds[cell], (x, y, z))[0]


@kernel
def segment_hit(x: float, y: float, z: float, dx: float, dy: float, dz: float, handles: Any) -> Any:
    return cast((x, y, z), (dx, dy, dz), handles)


@kernel(outputs=3)
def wall_point(
    x: float, y: float, z: float, u: float, v: float, w: float, error: float,
    values: Any, kinds: Any, planes: Any, handles: Any, vertices: Any, triangles: Any, boxes: Any, links: Any,
) -> Any:  # fmt: skip
    """A ray down the slope of the distance is far cheaper than a search, and almost as near."""
    point = x, y, z
    cell, value, slope, beyond = interpolate(values, u, v, w)
    if kinds[cell] > SMOOTH:
        value, slope = highest(planes, kinds[cell], point)
    if handles[0] and beyond <= 1e-9 and kinds[cell] != IRREGULAR and abs(value) > 0.01 * error:
        reach = math.copysign(1.03 * abs(value) + 0.02 * error, -value)
        step = along((0.0, 0.0, 0.0), reach / math.sqrt(dot(slope, slope)), slope)
        hit = cast(point, step, handles)
        if hit <= 1:
            return along(point, hit, step)
    return along(point, 1.0, nearest(point, NEAR_SLACK, 0, vertices, triangles, boxes, links)[1])


@kernel
def wall_patch(
    x: float, y: float, z: float, u: float, v: float, w: float,
    cells: Any, labels: Any, vertices: Any, triangles: Any, boxes: Any, links: Any,
) -> Any:  # fmt: skip
    if 0 <= u < cells.shape[0] and 0 <= v < cells.shape[1] and 0 <= w < cells.shape[2]:
        label = cells[int(u), int(v), int(w)]
        if label != MIXED:
            return label
    return labels[nearest((x, y, z), 0.0, 0, vertices, triangles, boxes, links)[0]]


@kernel(outputs=3)
def wall_normal(x: float, y: float, z: float, vertices: Any, triangles: Any, boxes: Any, links: Any) -> Any:
    triangle = nearest((x, y, z), 0.0, 0, vertices, triangles, boxes, links)[0]
    a = corner(vertices, triangles, triangle, 0)
    normal = cross(
        minus(corner(vertices, triangles, triangle, 1), a), minus(corner(vertices, triangles, triangle, 2), a)
    )
    return along((0.0, 0.0, 0.0), 1 / (math.sqrt(dot(normal, normal)) + 1e-300), normal)
