"""What a start point keeps of the wall: a few planes, which enclose the fluid that its paths can reach.

The nearest wall point gives the first plane. The nearest of those that it does not hide gives the next, and
so on. A path that crosses a plane ends on that plane's wall point, its `anchor`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...fields.jit import entry, inner
from ...splines.loads import Rule
from ...splines.marks import MOST_HALVINGS
from ...splines.space import CELL, CHILDREN, INVERSE, OWN, PLANE, START, Space, base_cell, middle_of, padded
from ...threads import parallel
from .discretisation import Discretisation

MOST_PLANES = 10  # six enclose a point in a narrow pipe
_MOST_CANDIDATES = 8192
_EXTENT = 0.36  # cells from a wall point to the edge of the wall that it stands for, with some overlap
# Cells by which the wall may stand in front of a plane and yet count as part of it. A path there sees the
# field continued, which is harmless unless the wall is thin.
_SLACK, _SLACK_IF_PARALLEL, _SLACK_IF_THIN = 0.08, 0.5, 0.01
_PARALLEL = 0.75  # the cosine between two normals
# Rows of the candidates.
_X, _NORMAL, _HALF, _SIDE, _IS_THIN, _INDEX, _SCORE, _ROWS = 0, 3, 6, 9, 10, 11, 12, 13


class WallPlanes(NamedTuple):
    """A point's planes run from its start to the next. Each row of `planes` is a unit normal and a distance."""

    starts: np.ndarray
    planes: np.ndarray
    anchor: np.ndarray


class _Wall(NamedTuple):
    rule: Rule
    normal: np.ndarray
    cell_size: np.ndarray
    is_thin: np.ndarray
    is_solid: np.ndarray


class _Search(NamedTuple):
    """Along each axis: the ends of a box, the base cells that it covers, and the shift of a periodic image."""

    box: np.ndarray
    ranges: np.ndarray
    shift: np.ndarray
    stack: np.ndarray


def _new_search() -> _Search:
    return _Search(np.zeros((3, 2)), np.zeros((3, 2), np.int64), np.zeros(3), np.zeros(8 * MOST_HALVINGS + 2, np.int64))


def wall_planes(on: Discretisation, is_solid: np.ndarray, reaches: np.ndarray) -> WallPlanes:
    """`is_solid` marks the wall points that act on paths, which go as far as `reaches` has for each size of cell."""
    wall = _Wall(on.boundary, padded(on.wall.normal), on.wall_cell_size, on.is_thin, is_solid)

    def of_pieces(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = on.fluid.starts[span[1]] - on.fluid.starts[span[0]]
        planes, anchor = np.empty((count, MOST_PLANES, 4), np.float32), np.full((count, MOST_PLANES), -1, np.int32)
        scratch = np.empty((_ROWS, _MOST_CANDIDATES)), np.empty(_MOST_CANDIDATES, np.int32), _new_search()
        reach = float(reaches[on.layout.halvings[span[0]]])
        _enclose(on.space, on.fluid, on.layout.points.depth, wall, on.periods, reach, *span, *scratch, planes, anchor)
        return (anchor >= 0).sum(axis=1), planes[anchor >= 0], anchor[anchor >= 0]

    spans, counts = on.loads.spans or [(0, 0)], np.zeros(len(on.fluid.weight) + 1, np.int64)
    found, planes, anchors = zip(*parallel(of_pieces, spans), strict=True)
    for (first, last), own in zip(spans, found, strict=True):  # the points of other ranks have none
        counts[1 + on.fluid.starts[first] : 1 + on.fluid.starts[last]] = own
    return WallPlanes(np.cumsum(counts, out=counts), np.concatenate(planes), np.concatenate(anchors))


@entry
def _enclose(
    space: Space, fluid: Rule, depth: np.ndarray, wall: _Wall, periods: np.ndarray, reach: float, first: int, last: int,
    near: np.ndarray, alive: np.ndarray, search: _Search, planes: np.ndarray, anchor: np.ndarray,
) -> None:  # fmt: skip
    for piece in range(first, last):
        count = -1
        for point in range(fluid.starts[piece], fluid.starts[piece + 1]):
            if depth[point] < reach:
                if count < 0:
                    count = _gather(space, wall, periods, reach, piece, search, near)
                x, row = (fluid.x[0, point], fluid.x[1, point], fluid.x[2, point]), point - fluid.starts[first]
                _choose(near, count, alive, x, depth[point], reach, planes[row], anchor[row])


@inner
def _gather(space: Any, wall: Any, periods: Any, reach: float, piece: int, search: Any, near: Any) -> int:
    """The wall points in the cells within reach of a piece, and their images across periodic faces."""
    shape, count, (box, ranges, shift, _) = space.lookup.shape, 0, search
    ranges[:, 0], ranges[:, 1] = 0, 1
    for axis in range(len(space.box)):
        own = space.cells[axis, space.pieces[piece, CELL + axis]]
        box[axis, 0], box[axis, 1] = own[START] - reach, own[START] + 1 / own[INVERSE] + reach
        for side in range(2):
            turns = math.floor((box[axis, side] - space.box[axis, 0]) / periods[axis]) if periods[axis] else 0
            cell = base_cell(space, axis, box[axis, side] - turns * periods[axis])[0]
            ranges[axis, side] = np.int64(cell) + turns * shape[axis] + side
    for i in range(ranges[0, 0], ranges[0, 1]):
        for j in range(ranges[1, 0], ranges[1, 1]):
            for k in range(ranges[2, 0], ranges[2, 1]):
                index, is_own = (i % shape[0], j % shape[1], k % shape[2]), True
                found = np.int64(space.lookup[index])
                for axis in range(len(space.box)):
                    shift[axis] = periods[axis] * ((i, j, k)[axis] // shape[axis])
                    if found < 0:
                        is_own &= np.int64(base_cell(space, axis, middle_of(space, -1 - found, axis))[0]) == index[axis]
                    else:
                        is_own &= space.pieces[found, CELL + axis] == index[axis]
                if is_own:  # else an empty cell, whose wall points the nearest piece has
                    count = _gather_leaves(space, wall, found, search, near, count)
    return count


@inner
def _gather_leaves(space: Any, wall: Any, found: int, search: Any, near: Any, count: int) -> int:
    box, _, shift, stack = search
    stack[0], height = found, 1
    while height:
        height -= 1
        found = stack[height]
        for child in range(8 if found < 0 else 0):
            is_near = (space.nodes[-1 - found, OWN] >> child) & 1 == 1
            for axis in range(len(space.box)):
                middle = middle_of(space, -1 - found, axis) + shift[axis]
                is_near &= box[axis, 1] > middle if (child >> axis) & 1 else box[axis, 0] < middle
            stack[height] = space.nodes[-1 - found, CHILDREN + child]
            height += is_near
        if found < 0:
            continue
        for point in range(wall.rule.starts[found], wall.rule.starts[found + 1 + (space.pieces[found, PLANE] >= 0)]):
            if wall.is_solid[point] and count < near.shape[1]:
                for axis in range(3):
                    is_used = axis < len(space.box)
                    size = 1 / space.cells[axis, space.pieces[found, CELL + axis], INVERSE] if is_used else 0.0
                    near[_X + axis, count] = wall.rule.x[axis, point] + shift[axis]
                    near[_NORMAL + axis, count], near[_HALF + axis, count] = wall.normal[axis, point], _EXTENT * size
                near[_SIDE, count], near[_IS_THIN, count] = wall.cell_size[point], wall.is_thin[point]
                near[_INDEX, count] = point
                count += 1
    return count


@inner
def _offset(near: Any, c: Any, x: Any) -> Any:
    """To a candidate's piece of wall: along its normal, and then along the wall if `x` is not over that piece."""
    a, b, d = near[_X, c] - x[0], near[_X + 1, c] - x[1], near[_X + 2, c] - x[2]
    height = a * near[_NORMAL, c] + b * near[_NORMAL + 1, c] + d * near[_NORMAL + 2, c]
    a, b, d = a - height * near[_NORMAL, c], b - height * near[_NORMAL + 1, c], d - height * near[_NORMAL + 2, c]
    aside = a * a + b * b + d * d
    share = max(
        1
        - 1
        / math.sqrt(
            (a / (near[_HALF, c] + 1e-150)) ** 2
            + (b / (near[_HALF + 1, c] + 1e-150)) ** 2
            + (d / (near[_HALF + 2, c] + 1e-150)) ** 2
            + 1e-300
        ),
        0.0,
    )
    return height, (share * a, share * b, share * d), share * share * aside, aside


@inner
def _choose(
    near: Any, count: int, alive: Any, x: Any, depth: float, reach: float, planes: np.ndarray, anchor: np.ndarray
) -> None:
    score, left = near[_SCORE], 0
    for c in range(count):
        height, _, beyond, aside = _offset(near, c, x)
        # Beside a convex wall, a point may lie just behind the tangent at its nearest wall point.
        is_facing = (height > 0) | ((beyond == 0) & (height > -0.1 * near[_SIDE, c]))
        gap = height * height + beyond
        penalty = (_EXTENT * near[_SIDE, c]) ** 2 * (height <= 0)
        score[c] = gap + 1e-2 * aside + penalty if is_facing & (gap < reach * reach) else np.inf
    for c in range(count):
        alive[left] = c
        left += score[c] < np.inf
    for plane in range(MOST_PLANES):
        if left == 0:
            return
        best = alive[0]
        for c in alive[:left]:
            best = c if score[c] < score[best] else best
        height, along, beyond, _ = _offset(near, best, x)
        height = max(height, 1e-9 * reach)
        distance = math.sqrt(height * height + beyond)
        for axis in range(3):
            planes[plane, axis] = (height * near[_NORMAL + axis, best] + along[axis]) / distance
        planes[plane, 3], anchor[plane] = max(distance, depth), np.int32(near[_INDEX, best])
        a, b, d, kept = planes[plane, 0], planes[plane, 1], planes[plane, 2], 0
        for c in alive[:left]:
            ahead = distance - a * (near[_X, c] - x[0]) - b * (near[_X + 1, c] - x[1]) - d * (near[_X + 2, c] - x[2])
            is_parallel = a * near[_NORMAL, c] + b * near[_NORMAL + 1, c] + d * near[_NORMAL + 2, c] > _PARALLEL
            slack = _SLACK_IF_THIN if near[_IS_THIN, c] else _SLACK_IF_PARALLEL if is_parallel else _SLACK
            alive[kept] = c
            kept += (ahead > slack * near[_SIDE, c]) & (c != best)
        left = kept
