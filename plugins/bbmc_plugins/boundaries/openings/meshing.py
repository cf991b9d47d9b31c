"""A first mesh of the outlines: equal segments in 2D, and Ruppert's Delaunay refinement in 3D."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from .elements import Elements
from .outline import Outline, region_within

_SEGMENTS = 1024  # across an opening in 2D: they cost little, and place a jump of the permeability to 1e-4
_SIZE = 0.25  # of the hydraulic radius: the largest circumradius, with which a pipe needs no refinement
_SKINNY = np.sqrt(2)  # the circumradius over the shortest side, down to which Ruppert's method is proven to end
_SMALLEST = 1e-3  # of the hydraulic radius: no side is shortened beyond it, as those of a sharp corner would be
_MOST_ROUNDS = 60  # a graded circle takes about 15


def meshed(outlines: Sequence[Outline]) -> Elements:
    vertices: list[np.ndarray] = []
    cells = []
    faces = []
    for number, outline in enumerate(outlines):
        points, simplices = _segments(outline) if len(outline.face.axes) == 1 else _triangles(outline)
        cells.append(simplices + sum(map(len, vertices)))
        vertices.append(outline.face.from_plane(points))
        faces.append(np.full(len(simplices), number))
    return Elements(np.vstack(vertices), np.vstack(cells), np.concatenate(faces))


def _segments(outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([np.linspace(start, end, _SEGMENTS + 1) for start, end in outline.rings])
    starts = np.arange(len(points)).reshape(-1, _SEGMENTS + 1)[:, :-1].ravel()
    return points, np.column_stack([starts, starts + 1])


def _triangles(outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    rings = [ring / outline.radius for ring in outline.rings]
    region = region_within(rings)
    shapely.prepare(region)
    # A far frame keeps the rim off the convex hull, where points in a line would give flat triangles.
    frame = 3 * np.abs(region.bounds).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    points = np.vstack([*rings, frame])
    numbers = np.split(np.arange(len(points) - len(frame)), np.cumsum([len(ring) for ring in rings])[:-1])
    sides = np.vstack([np.column_stack([ring, np.roll(ring, -1)]) for ring in numbers])
    for _ in range(_MOST_ROUNDS):
        points, sides = _unencroached(points, sides)
        cells = Delaunay(points).simplices
        cells = cells[shapely.contains_xy(region, *points[cells].mean(axis=1).T)]
        centres = _wanted_centres(points[cells])
        if not len(centres):
            break
        middles, radii = _diametral_circles(points, sides)
        encroaching = KDTree(centres).query_ball_point(middles, radii)
        centres = np.delete(centres, np.concatenate(encroaching).astype(int), axis=0)
        is_split = np.array([len(near) > 0 for near in encroaching]) & (radii > _SMALLEST / 2)
        centres = centres[shapely.contains_xy(region, *centres.T)]
        if not len(centres) and not is_split.any():
            break
        points, sides = _halved(np.vstack([points, centres]), sides, is_split)
    used, cells = np.unique(cells, return_inverse=True)
    return points[used] * outline.radius, cells


def _diametral_circles(points: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, end = points[sides.T]
    return (start + end) / 2, np.linalg.norm(end - start, axis=1) / 2


def _unencroached(points: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve sides until no point lies in the circle on any, which makes each an edge of the Delaunay mesh."""
    while True:
        middles, radii = _diametral_circles(points, sides)
        is_encroached = KDTree(points).query_ball_point(middles, radii * (1 + 1e-6), return_length=True) > 2
        is_split = (is_encroached & (radii > _SMALLEST / 100)) | (radii > _SIZE)
        if not is_split.any():
            return points, sides
        points, sides = _halved(points, sides, is_split)


def _halved(points: np.ndarray, sides: np.ndarray, is_split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, end = sides[is_split].T
    middle = len(points) + np.arange(len(start))
    halves = [np.column_stack([start, middle]), np.column_stack([middle, end])]
    return np.vstack([points, (points[start] + points[end]) / 2]), np.vstack([sides[~is_split], *halves])


def _wanted_centres(corners: np.ndarray) -> np.ndarray:
    """The circumcentres of triangles that are too large or too skinny, without those that crowd a larger one's."""
    legs = corners[:, 1:] - corners[:, :1]
    offsets = np.linalg.solve(legs, (legs**2).sum(axis=2, keepdims=True) / 2)[..., 0]
    radii = np.linalg.norm(offsets, axis=1)
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    bad = np.flatnonzero((radii > _SIZE) | ((radii > _SKINNY * shortest) & (shortest > _SMALLEST)))
    bad = bad[np.argsort(-radii[bad], kind="stable")]
    centres = corners[bad, 0] + offsets[bad]
    tree = KDTree(centres)
    is_kept = np.ones(len(bad), bool)
    for number, radius in enumerate(radii[bad]):
        if is_kept[number]:
            is_kept[tree.query_ball_point(centres[number], 0.7 * radius)] = False
            is_kept[number] = True
    return np.asarray(centres[is_kept])
