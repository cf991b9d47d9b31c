"""The rim of a face, found on a lattice and then traced by bisection."""

from dataclasses import dataclass

import numpy as np
import shapely

from .faces import Face

_LATTICE = 4  # nodes for each spacing of the face's samples; a slit or a baffle narrower than that may be missed
_TRACED = 2e-6  # of the hydraulic radius, so that the area is far surer than the profile
_SIMPLIFIED = 3e-5  # of the hydraulic radius: a circle keeps 512 corners, and its profile is right to 6e-5
_SECTIONS = 8  # into which a search cuts its bracket, since a call of the domain costs more than its points
_MOST_ROUNDS = 30  # a round halves the distance to a corner, and 20 reach the tolerance


@dataclass(frozen=True)
class Outline:
    """A face in its plane. `rings` are the corners of polygons, or in 2D the two ends of intervals.

    The rings lie within `deviation` of the rim, and the projected `area` is that of a rim within `precision`.
    """

    face: Face
    rings: list[np.ndarray]
    area: float
    perimeter: float
    deviation: float
    precision: float

    @property
    def radius(self) -> float:
        """Twice the area over the perimeter: the radius of a pipe, and the width of a slot."""
        return 2 * self.area / self.perimeter


def traced(face: Face, most_corners: int) -> Outline | None:
    """The outline, or None if the face covers no node of the lattice."""
    samples = face.to_plane(face.samples.x.T)
    step = face.spacing / _LATTICE
    # The irrational margin keeps nodes off rims that lie at round coordinates.
    margin = np.exp(1) * face.spacing
    ticks = [np.arange(along.min() - margin, along.max() + margin, step) for along in samples.T]
    nodes = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    is_covered = np.zeros(nodes.shape[:-1], bool)
    inner = (slice(1, -1),) * len(ticks)
    is_covered[inner] = face.covers(nodes[inner].reshape(-1, len(ticks))).reshape(is_covered[inner].shape)
    if not is_covered.any():
        return None
    if len(ticks) == 1:
        return _intervals(face, nodes, is_covered)
    return _polygons(face, nodes, is_covered, most_corners)


def region_within(rings: list[np.ndarray]) -> shapely.Geometry:
    """The points on the left of the rings. Rings may overlap, where the lattice saw a thin tip as islands."""
    region = shapely.Polygon()
    for polygon in sorted(map(shapely.Polygon, rings), key=shapely.area, reverse=True):
        enclosed = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
        region = region.union(enclosed) if polygon.exterior.is_ccw else region.difference(enclosed)
    return region


def _intervals(face: Face, nodes: np.ndarray, is_covered: np.ndarray) -> Outline:
    before = np.flatnonzero(np.diff(is_covered))
    ends = _first_change(face, nodes[before], nodes[before + 1], is_covered[before], face.precision)
    intervals = ends.reshape(-1, 2, 1)
    width = float(np.diff(intervals, axis=1).sum())
    return Outline(face, list(intervals), width, len(ends), 2 * face.precision, 2 * face.precision)


def _polygons(face: Face, nodes: np.ndarray, is_covered: np.ndarray, most_corners: int) -> Outline:
    inside, outside, following = _crossed_links(is_covered)
    rough_radius = 2 * is_covered.sum() / len(inside) * face.spacing / _LATTICE
    precision = max(_TRACED * rough_radius, face.precision)
    nodes = nodes.reshape(-1, 2)
    points = _first_change(face, nodes[inside], nodes[outside], np.ones(len(inside), bool), precision / 4)
    points, following = _refined(face, points, following, precision)
    region = region_within(_rings(points, following))

    tolerance = max(_SIMPLIFIED * 2 * region.area / region.length, 2 * precision)
    simple = region.simplify(tolerance)
    while shapely.get_num_coordinates(simple) > most_corners and tolerance < rough_radius / 100:
        tolerance *= 2
        simple = region.simplify(tolerance)
    rings = [
        _true_corners(shapely.get_coordinates(ring)[:-1], precision)
        for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(simple)))
    ]
    precision += _missed_area(face, region, precision) / region.length
    mean_gap = region.symmetric_difference(region_within(rings)).area / region.length
    # The height of a circle's segment is 3/2 of its mean height.
    return Outline(face, rings, region.area, region.length, 1.5 * mean_gap + precision, precision)


def _missed_area(face: Face, region: shapely.Geometry, precision: float) -> float:
    """A bound on the slits and needles that the lattice did not see: twice the area of the samples in them."""
    samples = face.to_plane(face.samples.x.T)
    shapely.prepare(region)
    is_missed = face.covers(samples) & ~shapely.dwithin(region, shapely.points(samples), 2 * precision)
    return 2 * float(face.samples.area @ is_missed)


def _crossed_links(is_covered: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Marching squares: the covered and the bare node of each link that the rim crosses, and the next such link.

    The rim runs with the face on its left.
    """
    index = np.arange(is_covered.size).reshape(is_covered.shape)
    squares = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    covered = is_covered.ravel()[squares]
    square, side = np.nonzero(covered & ~np.roll(covered, -1, axis=1))
    inside = squares[square, side]
    outside = squares[square, (side + 1) % 4]
    later = (side[:, None] + np.arange(2, 5)) % 4
    next_covered = later[np.arange(len(side)), covered[square[:, None], later].argmax(axis=1)]
    keys = inside * index.size + outside
    next_keys = squares[square, next_covered] * index.size + squares[square, next_covered - 1]
    order = np.argsort(keys)
    return inside, outside, order[np.searchsorted(keys, next_keys, sorter=order)]


def _refined(face: Face, points: np.ndarray, following: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Add the rim's point on the bisector of each chord that strays from it. This also closes in on corners."""
    pending = np.arange(len(points))
    for _ in range(_MOST_ROUNDS):
        chords = points[following[pending]] - points[pending]
        lengths = np.linalg.norm(chords, axis=1, keepdims=True)
        outward = chords[:, ::-1] * [1, -1] / lengths.clip(min=tolerance)
        middles = points[pending] + chords / 2
        bulges = face.covers(middles + tolerance * outward)
        strays = (bulges | ~face.covers(middles - tolerance * outward)) & (lengths[:, 0] > 2 * tolerance)
        if not strays.any():
            break
        across = np.where(bulges[:, None], lengths, -lengths) * outward
        added = _next_crossing(face, middles[strays], across[strays], bulges[strays], tolerance)
        is_found = np.isfinite(added[:, 0])
        split = pending[strays][is_found]
        numbers = len(points) + np.arange(len(split))
        points = np.vstack([points, added[is_found]])
        following = np.append(following, following[split])
        following[split] = numbers
        pending = np.append(split, numbers)
    return points, following


def _next_crossing(
    face: Face, start: np.ndarray, step: np.ndarray, starts_covered: np.ndarray, tolerance: float
) -> np.ndarray:
    """The first point of the rim along each ray, or NaN. The search widens, so that it steps over little."""
    crossings = np.full(start.shape, np.nan)
    for reach in (1, 8, 64):  # the last finds the tip of a corner of one degree
        pending = np.flatnonzero(np.isnan(crossings[:, 0]))
        ends = start[pending] + reach * step[pending]
        points = _first_change(face, start[pending], ends, starts_covered[pending], tolerance / 4)
        is_found = np.linalg.norm(points - ends, axis=1) > tolerance
        crossings[pending[is_found]] = points[is_found]
    return crossings


def _first_change(
    face: Face, start: np.ndarray, end: np.ndarray, starts_covered: np.ndarray, tolerance: float
) -> np.ndarray:
    """The first point of the rim on each segment, or the segment's end if it meets none."""
    fractions = np.arange(1, _SECTIONS + 1)[:, None] / _SECTIONS
    start = start.copy()
    step = end - start
    pending = np.arange(len(start))
    while len(pending):
        trials = start[pending, None] + fractions * step[pending, None]
        is_covered = face.covers(trials.reshape(-1, start.shape[1])).reshape(-1, _SECTIONS)
        has_changed = is_covered != starts_covered[pending, None]
        has_changed[:, -1] = True
        step[pending] /= _SECTIONS
        start[pending] += has_changed.argmax(axis=1)[:, None] * step[pending]
        pending = pending[np.linalg.norm(step[pending], axis=1) > tolerance]
    return np.asarray(start + step / 2)


def _rings(points: np.ndarray, following: np.ndarray) -> list[np.ndarray]:
    successors = dict(enumerate(following.tolist()))
    rings = []
    while successors:
        ring = [next(iter(successors))]
        while (successor := successors.pop(ring[-1])) != ring[0]:
            ring.append(successor)
        rings.append(points[ring])
    return rings


def _true_corners(ring: np.ndarray, precision: float) -> np.ndarray:
    """Drop the points that simplifying leaves in the middle of straight sides, since chance places them."""
    while len(ring) > 3:
        before = np.roll(ring, 1, axis=0) - ring
        after = np.roll(ring, -1, axis=0) - ring
        heights = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]) / np.hypot(*(after - before).T)
        if heights.min() > precision:
            break
        ring = np.delete(ring, heights.argmin(), axis=0)
    return ring
