"""A wall of triangles as up to four points on it for each face in a cell.

A face has one patch, one facing and no crease.
Its points have its area, the integral of its normal, and its centroid and covariance along the wall.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inner
from ..model.facets import Facets
from ..model.surface import WallPoints
from .binning import MARGIN, Bins
from .grid import Grid
from .moments import MOMENTS, SPREADINGS, WEIGHT, add_product, applied, mean_and_covariance, plus_square, powers, spread
from .polygons import (
    AXES,
    Polygons,
    along,
    clip,
    clip_triangle,
    cross,
    dot,
    minus,
    nearest_point,
    new_polygons,
    product,
    put,
    row,
    scaled,
)

_SQUARE = 0.9999  # the normal's part along an axis, from which a triangle may lie on a face between cells
_WORTH_HALVING = 0.06  # the least standard deviation, in cells; that of a whole face is 0.29
_LEAST_AREA = 1e-9  # of a cell's smallest face; less is rounding
_LEAST_QUADRANT = 1e-6  # of its face, likewise
_ACROSS = 0.03  # the cost of a move onto the wall across it, against one along it, which changes the moments
_MOST_FANNING = 1.5  # of the normals about their mean; a smooth wall needs 1.15
_ALIKE, _CREASE = 0.99, 0.85  # cosines of 8 and 32 degrees; the facets of a round wall differ by less than the second
_MOST_FACES = 6 * 24  # of a patch in a cell: no more normals of each facing can be a crease apart
_TIE = 1e-6  # by which one axis is preferred to the next, so that rounding does not choose
_DONE = -1
_ZERO = 0.0, 0.0, 0.0
_VECTOR, _PATCH, _COLUMNS = 4, 7, 8  # of a point, after its coordinates and its area


class _Work(NamedTuple):
    """Each polygon has a unit normal, and a key for its patch and facing. `members` are those of one face."""

    polygons: Polygons
    normals: np.ndarray
    keys: np.ndarray
    members: np.ndarray
    moments: np.ndarray


def clipped_wall(grid: Grid, wall: Facets, bins: Bins) -> WallPoints:
    corner, size = (each.T.copy() for each in grid.corner_and_size(bins.cells))
    most = bins.most
    work = _Work(new_polygons(most), np.empty((most, 3)), np.empty(most, int), np.empty(most, int), np.empty(MOMENTS))
    patches = wall.patch[bins.triangles[bins.starts[0] : bins.starts[-1]]].max(initial=0) + 1
    faces = np.minimum(np.diff(bins.starts), _MOST_FACES * patches).sum()
    points = np.empty((4 * faces, _COLUMNS))
    count = _fill_cells(wall, bins, corner, size, MARGIN * grid.finest / 2, work, points)
    columns = points[:count].T.copy()
    vector = columns[_VECTOR:_PATCH]
    area = np.linalg.norm(vector, axis=0)
    return WallPoints(columns[:WEIGHT].copy(), vector / area, area, columns[_PATCH].astype(int))


@entry
def _fill_cells(
    wall: Facets, bins: Bins, corner: np.ndarray, size: np.ndarray, inset: float, work: _Work, points: np.ndarray
) -> int:
    filled = 0
    for cell in range(len(bins.cells)):
        triangles = bins.triangles[bins.starts[cell] : bins.starts[cell + 1]]
        origin, sides = row(corner, cell), row(size, cell)
        count = _clip_triangles(wall, triangles, origin, sides, inset, work)
        for first in range(count):
            key = work.keys[first]
            if key == _DONE:
                continue
            members = work.members[: _take_face(work, first, count)]
            added = _place_points(work, members, sides, points[filled : filled + 4])
            for point in range(filled, filled + added):
                put(points, point, along(origin, 1.0, product(row(points, point), sides)))
                points[point, _PATCH] = key // 6
            filled += added
    return filled


@inner
def _largest(vector: Any) -> int:
    x, y, z = abs(vector[0]) * (1 + 2 * _TIE), abs(vector[1]) * (1 + _TIE), abs(vector[2])
    return 0 if x >= max(y, z) else 1 if y >= z else 2


@inner
def _clip_triangles(wall: Any, triangles: Any, origin: Any, sides: Any, inset: float, work: Any) -> int:
    polygons, count = work.polygons, 0
    for triangle in triangles:
        a, b, c = row(wall.cells, triangle)
        tip = row(wall.vertices, a)
        normal = cross(minus(row(wall.vertices, b), tip), minus(row(wall.vertices, c), tip))
        if dot(normal, normal) == 0:
            continue
        normal = scaled(1 / math.sqrt(dot(normal, normal)), normal)
        axis = _largest(normal)
        # A wall on the face between two cells belongs to the one that holds its fluid.
        shift = math.copysign(inset, normal[axis]) if abs(normal[axis]) > _SQUARE else 0.0
        own = polygons.corners[count]
        corners = clip_triangle(
            wall.vertices, (a, b, c), along(origin, shift, AXES[axis]), sides, own, polygons.spare[0]
        )
        for corner in range(corners):
            own[corner, axis] += shift / sides[axis]
        put(work.normals, count, normal)
        polygons.counts[count] = corners
        work.keys[count] = 6 * wall.patch[triangle] + 2 * axis + (normal[axis] > 0)
        count += corners > 0
    return count


@inner
def _take_face(work: Any, first: int, count: int) -> int:
    """List and count the polygons with the key of the `first`, but not those that a crease parts from it."""
    key, normal, members = work.keys[first], row(work.normals, first), 0
    is_creased = True
    for polygon in range(first, count):
        if work.keys[polygon] == key and _CREASE < dot(normal, row(work.normals, polygon)) < _ALIKE:
            is_creased = False
    for polygon in range(first, count):
        if work.keys[polygon] == key and (not is_creased or dot(normal, row(work.normals, polygon)) > _CREASE):
            work.members[members], work.keys[polygon] = polygon, _DONE
            members += 1
    return members


@inner
def _add_polygon(moments: Any, corners: Any, count: int, faces: Any, normal: Any) -> None:
    """By the middles of each triangle's sides. `faces` are the areas of the cell's faces across each axis."""
    for corner in range(2, count):
        a, b, c = row(corners, 0), row(corners, corner - 1), row(corners, corner)
        area = abs(dot(product(cross(minus(b, a), minus(c, a)), faces), normal)) / 2
        for start, end in ((a, b), (b, c), (c, a)):
            x, y, z = along(start, 0.5, minus(end, start))
            add_product(moments, area / 3, powers(x), powers(y), powers(z))


@inner
def _place_points(work: Any, members: Any, sides: Any, points: Any) -> int:
    """The centroids of a face's quadrants, spread until they have its covariance, and then put on the wall."""
    polygons, moments = work.polygons, work.moments
    faces = sides[1] * sides[2], sides[0] * sides[2], sides[0] * sides[1]
    moments[:] = 0.0
    vector = 0.0, 0.0, 0.0
    for polygon in members:
        normal, before = row(work.normals, polygon), moments[0]
        _add_polygon(moments, polygons.corners[polygon], polygons.counts[polygon], faces, normal)
        vector = along(vector, moments[0] - before, normal)
    area = moments[0]
    if area < _LEAST_AREA * min(faces):
        return 0
    mean, covariance = mean_and_covariance(moments)
    across = _largest(product(vector, sides))
    cuts, precision = _cuts(covariance, across)
    count = _quadrants(work, members, faces, mean, cuts, _LEAST_QUADRANT * area, points)
    for _ in range(SPREADINGS):
        spread(points, count, mean, covariance, precision, points)
    _fan_normals(points, count, scaled(1 / area, vector))
    metric = along((1.0, 1.0, 1.0), _ACROSS - 1, AXES[across])
    for point in range(count):
        wanted, least = row(points, point), np.inf
        for polygon in members:
            place, squared = nearest_point(polygons.corners[polygon], polygons.counts[polygon], wanted, metric)
            if squared < least:
                least = squared
                put(points, point, place)
    return count


@inner
def _cuts(covariance: Any, across: int) -> Any:
    """Two uncorrelated directions along the wall, each zero if the face is narrow in it, and the precision in them."""
    wide, narrow = (across + 1) % 3, (across + 2) % 3
    if covariance[narrow][narrow] > (1 + _TIE) * covariance[wide][wide]:
        wide, narrow = narrow, wide
    first = AXES[wide]
    second = along(AXES[narrow], -covariance[wide][narrow] / max(covariance[wide][wide], 1e-300), first)
    first, first_precision = _if_wide(covariance, first)
    second, second_precision = _if_wide(covariance, second)
    precision = plus_square((_ZERO, _ZERO, _ZERO), first_precision, first)
    return (first, second), plus_square(precision, second_precision, second)


@inner
def _if_wide(covariance: Any, direction: Any) -> Any:
    variance = dot(direction, applied(covariance, direction))
    if variance > _WORTH_HALVING**2:
        return direction, 1 / variance
    return _ZERO, 0.0


@inner
def _quadrants(work: Any, members: Any, faces: Any, mean: Any, cuts: Any, least: float, points: Any) -> int:
    """The centroid, area and area vector of each part into which the `cuts` through the mean divide a face."""
    polygons, moments, count = work.polygons, work.moments, 0
    for first_side in range(2 if dot(cuts[0], cuts[0]) else 1):
        for second_side in range(2 if dot(cuts[1], cuts[1]) else 1):
            first, second = scaled(1.0 - 2 * first_side, cuts[0]), scaled(1.0 - 2 * second_side, cuts[1])
            moments[:] = 0.0
            vector = 0.0, 0.0, 0.0
            for polygon in members:
                half, quarter = polygons.spare[0], polygons.spare[1]
                corners = clip(polygons.corners[polygon], polygons.counts[polygon], first, dot(first, mean), half)
                corners = clip(half, corners, second, dot(second, mean), quarter)
                normal, before = row(work.normals, polygon), moments[0]
                _add_polygon(moments, quarter, corners, faces, normal)
                vector = along(vector, moments[0] - before, normal)
            if moments[0] > least:
                put(points, count, scaled(1 / moments[0], (moments[1], moments[2], moments[3])))
                put(points[:, _VECTOR:], count, vector)
                points[count, WEIGHT] = moments[0]
                count += 1
    return count


@inner
def _fan_normals(points: Any, count: int, mean: Any) -> None:
    """Spread the normals about their mean too. That keeps the sum of the area vectors, and restores the area."""
    vectors, fanning = points[:, _VECTOR:], 1.0
    for _ in range(SPREADINGS):
        missing, slope = 0.0, 0.0
        for point in range(count):
            area = points[point, WEIGHT]
            offset = along(row(vectors, point), -area, mean)
            vector = along(scaled(area, mean), fanning, offset)
            length = math.sqrt(dot(vector, vector))
            missing += area - length
            slope += dot(vector, offset) / length
        if slope <= _LEAST_AREA * points[0, WEIGHT]:
            break
        fanning = min(fanning + missing / slope, _MOST_FANNING)
    for point in range(count):
        even = scaled(points[point, WEIGHT], mean)
        put(vectors, point, along(even, fanning, minus(row(vectors, point), even)))
