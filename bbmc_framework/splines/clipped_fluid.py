"""The fluid of cells that a closed wall of triangles cuts, as up to eight points that integrate quadratics exactly.

A point of a cell is reached from its first corner along x, then y, then z. The indicator of the fluid is its value
at that corner, changed at each wall on the way. So it is a signed sum of shadows: along z of the wall's polygons,
along y and z of their edges on the face z = 0, and along all axes of those edges' ends on y = 0.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inlined, inner
from ..model.facets import Facets
from .binning import Bins
from .geometry import ASKEW
from .grid import Grid
from .moments import MOMENTS, SPREADINGS, WEIGHT, add_product, inverse, mean_and_covariance, powers, spread
from .polygons import AXES, Polygons, along, clip, clip_triangle, dot, minus, new_polygons, put, row, scaled

LEAST_SHARE = 5e-4  # of a cell; less fluid is left out, since it would hold its functions too weakly
WHOLE_SHARE = 1 - 2.5e-4  # above it a cell counts as whole, as when a wall is on its face but for rounding
_SHIFT = 1e-7  # of the finest cell; it takes cells off the planes and edges of a mesh, and is far above rounding
_UNSEEN = 1e-9  # of a cell: a change of the volume that rounding could cause
_LEAST_OCTANT = 1e-6  # of a cell's fluid; the centroid of less is lost in rounding
_GUARDED_SPREADINGS = 10  # points that the wall holds back slow the others
_SEARCHES = (4, 12)  # trial points along each axis of an octant whose centroid is in the solid


class CutCells(NamedTuple):
    """`share` is the fluid's part of each cell, or NaN if no wall is seen in it. The rest are those of the points."""

    share: np.ndarray
    x: np.ndarray
    weight: np.ndarray
    cell: np.ndarray


class _Work(NamedTuple):
    polygons: Polygons
    boxes: np.ndarray
    trial: np.ndarray


def clipped_fluid(grid: Grid, wall: Facets, bins: Bins) -> CutCells:
    """Only cells between the least share and a whole one get points."""
    corner, size = grid.corner_and_size(bins.cells)
    corner += _SHIFT * ASKEW * grid.smallest[:, None] / 2**grid.most_halvings
    share, points = np.empty(len(bins.cells)), np.zeros((len(bins.cells), 8, 4))
    work = _Work(new_polygons(bins.most), np.empty((8, MOMENTS)), np.empty((8, 4)))
    _fill_cells(wall.vertices, wall.cells, bins, corner.T.copy(), size.T.copy(), work, share, points)
    is_used = points[:, :, WEIGHT] > 0
    owner, points = np.nonzero(is_used)[0], points[is_used].T
    x = corner[:, owner] + size[:, owner] * points[:WEIGHT]
    return CutCells(share, x, points[WEIGHT] * size.prod(axis=0)[owner], bins.cells[owner])


@entry
def _fill_cells(
    vertices: np.ndarray, triangles: np.ndarray, bins: Bins, corner: np.ndarray, size: np.ndarray,
    work: _Work, share: np.ndarray, points: np.ndarray,
) -> None:  # fmt: skip
    polygons, whole = work.polygons, work.boxes[7]
    for cell in range(len(bins.cells)):
        count = 0
        whole[:] = 0.0
        for triangle in bins.triangles[bins.starts[cell] : bins.starts[cell + 1]]:
            own = polygons.corners[count]
            corners = clip_triangle(
                vertices, row(triangles, triangle), row(corner, cell), row(size, cell), own, polygons.spare[0]
            )
            _add_shadows(whole, own, corners, (1.0, 1.0, 1.0))
            polygons.counts[count] = corners
            count += corners > 0
        if abs(whole[0]) < _UNSEEN:
            share[cell] = np.nan
            continue
        at_corner = 1.0 if whole[0] < 0 else 0.0  # only this leaves a volume between 0 and 1
        _add_box(whole, at_corner, (1.0, 1.0, 1.0))
        share[cell] = whole[0]
        if LEAST_SHARE < whole[0] < WHOLE_SHARE:
            _place_points(work, count, at_corner, points[cell])


@inlined
def _span(low: float, high: float) -> Any:
    """The integrals of 1, t and t^2."""
    return high - low, (high * high - low * low) * 0.5, (high * high * high - low * low * low) * (1 / 3)


@inner
def _add_box(moments: Any, weight: float, top: Any) -> None:
    add_product(moments, weight, _span(0.0, top[0]), _span(0.0, top[1]), _span(0.0, top[2]))


@inner
def _add_shadows(moments: Any, corners: Any, count: int, top: Any) -> None:
    """Those of one polygon, in the box from the origin to `top`. Both rules are exact for cubics."""
    for corner in range(2, count):
        a, b, c = row(corners, 0), row(corners, corner - 1), row(corners, corner)
        area = ((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])) / 2
        centre = scaled(1 / 3, along(along(a, 1.0, b), 1.0, c))
        add_product(moments, area * (27 / 48), powers(centre[0]), powers(centre[1]), _span(centre[2], top[2]))
        for tip in (a, b, c):
            x, y, z = along(centre, 0.4, minus(tip, centre))
            add_product(moments, area * (-25 / 48), powers(x), powers(y), _span(z, top[2]))
    for corner in range(count):
        a, b = row(corners, corner - 1 if corner else count - 1), row(corners, corner)
        if a[2] == 0 and b[2] == 0:
            for node in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
                x, y, _ = along(a, node, minus(b, a))
                add_product(moments, (b[0] - a[0]) / 2, powers(x), _span(y, top[1]), _span(0.0, top[2]))
            for end, sign in ((a, -1.0), (b, 1.0)):
                if end[1] == 0:
                    add_product(moments, sign, _span(end[0], top[0]), _span(0.0, top[1]), _span(0.0, top[2]))


@inner
def _is_fluid(polygons: Any, count: int, at_corner: float, point: Any) -> bool:
    x, y, z = point
    if not (0 < x < 1 and 0 < y < 1 and 0 < z < 1):
        return False
    indicator = at_corner
    for polygon in range(count):
        corners = polygons.corners[polygon]
        # The plane across x through the point cuts two edges. If it lies between them, it is over the polygon.
        winding, below, above = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        a = row(corners, polygons.counts[polygon] - 1)
        for corner in range(polygons.counts[polygon]):
            b = row(corners, corner)
            is_on_face = a[2] == 0 and b[2] == 0
            if is_on_face:
                indicator += (b[1] == 0 and b[0] <= x) - (a[1] == 0 and a[0] <= x)
            if (a[0] <= x) != (b[0] <= x):
                cut = along(a, (x - a[0]) / (b[0] - a[0]), minus(b, a))
                if cut[1] < y:
                    sign = 1.0 if b[0] > a[0] else -1.0
                    indicator += sign * is_on_face
                    winding += sign
                    below = cut
                else:
                    above = cut
            a = b
        if winding and below[2] + (above[2] - below[2]) * (y - below[1]) / (above[1] - below[1]) < z:
            indicator -= winding
    return indicator > 0.5


@inner
def _measure_octants(work: Any, count: int, at_corner: float, middle: Any) -> None:
    """Their moments, by differences of boxes that begin at the origin. The last box is the cell, and is known."""
    polygons, boxes = work.polygons, work.boxes
    for box in range(7):
        top = 1.0 if box & 1 else middle[0], 1.0 if box & 2 else middle[1], 1.0 if box & 4 else middle[2]
        boxes[box] = 0.0
        _add_box(boxes[box], at_corner, top)
        for polygon in range(count):
            part, corners = polygons.corners[polygon], polygons.counts[polygon]
            for axis in range(3):
                if top[axis] < 1:
                    corners = clip(part, corners, AXES[axis], top[axis], polygons.spare[axis])
                    part = polygons.spare[axis]
            if corners:
                _add_shadows(boxes[box], part, corners, top)
    for bit in (1, 2, 4):
        for box in range(8):
            for moment in range(4 if box & bit else 0):
                boxes[box, moment] -= boxes[box - bit, moment]


@inner
def _place_points(work: Any, count: int, at_corner: float, points: Any) -> None:
    """The centroids of the octants about the fluid's own centroid, spread until they have its covariance."""
    polygons, boxes, trial, volume = work.polygons, work.boxes, work.trial, work.boxes[7, 0]
    mean, covariance = mean_and_covariance(boxes[7])
    precision = inverse(covariance)
    _measure_octants(work, count, at_corner, mean)
    used, total = 0, 0.0
    for octant in range(8):
        weight = boxes[octant, 0]
        if weight > _LEAST_OCTANT * volume:
            centroid = boxes[octant, 1] / weight, boxes[octant, 2] / weight, boxes[octant, 3] / weight
            is_found, place = _fluid_near(polygons, count, at_corner, centroid, mean, octant)
            if is_found:
                put(points, used, place)
                points[used, WEIGHT] = weight
                used += 1
                total += weight
    for point in range(used):
        points[point, WEIGHT] *= volume / total
    for step in range(SPREADINGS):
        spread(trial if step else points, used, mean, covariance, precision, trial)
    is_inside = True
    for point in range(used):
        is_inside = is_inside and _is_fluid(polygons, count, at_corner, row(trial, point))
    if is_inside:
        for point in range(used):
            put(points, point, row(trial, point))
        return
    for _ in range(_GUARDED_SPREADINGS):
        spread(points, used, mean, covariance, precision, trial)
        for point in range(used):
            if _is_fluid(polygons, count, at_corner, row(trial, point)):
                put(points, point, row(trial, point))


@inner
def _fluid_near(polygons: Any, count: int, at_corner: float, centroid: Any, middle: Any, octant: int) -> Any:
    """Around a convex solid, an octant's centroid may lie in the solid. Returns whether a point was found, and it."""
    if _is_fluid(polygons, count, at_corner, centroid):
        return True, centroid
    sides = minus((float(octant & 1), float(octant >> 1 & 1), float(octant >> 2)), middle)
    best, least = centroid, np.inf
    for across in _SEARCHES:
        for index in range(across**3 if least == np.inf else 0):
            x = middle[0] + sides[0] * (index % across + 0.5) / across
            y = middle[1] + sides[1] * (index // across % across + 0.5) / across
            z = middle[2] + sides[2] * (index // across**2 + 0.5) / across
            offset = minus((x, y, z), centroid)
            if dot(offset, offset) < least and _is_fluid(polygons, count, at_corner, (x, y, z)):
                best, least = (x, y, z), dot(offset, offset)
    return least < np.inf, best
