"""The patches of an inlet as separate faces, which are told apart by their planes and by what is connected."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bbmc_framework import Domain, InputError, Site, WallPoints

_SAMPLES = 1500  # about 40 across a round face: enough to find the faces, whose rims are then traced
_NEIGHBOUR = 2.5  # spacings, which neighbouring wall points are apart at most
_SMOOTH = np.cos(np.radians(35))  # a sharper bend is an edge, as it is for `at`
_PARALLEL = np.cos(np.radians(0.5))
_FLAT = 0.9  # the least ratio of a face's projected area to its area; the caps of scanned vessels are warped
_STRIP = 0.25  # of a face's area: more side wall than this was not caught by accident
_RAY_PRECISION = 5e-7  # of the domain's size, since rays have single precision
_PLANE_PRECISION = 1e-9  # of the domain's size: ten times the tolerance of a march to a wall


@dataclass(frozen=True, eq=False)
class Face:
    """A nearly flat part of the patches. `normal` points out of the fluid, and `others` are points of other faces."""

    site: Site
    samples: WallPoints
    spacing: float
    others: WallPoints

    @cached_property
    def centre(self) -> np.ndarray:
        return np.asarray(self.samples.x @ self.samples.area / self.samples.area.sum())

    @cached_property
    def flatness(self) -> float:
        """The ratio of the projected area to the area."""
        if self.is_plane:
            return 1.0
        return float(np.linalg.norm(self.samples.normal @ self.samples.area) / self.samples.area.sum())

    @cached_property
    def normal(self) -> np.ndarray:
        mean = self.samples.normal @ self.samples.area
        mean = mean / np.linalg.norm(mean) if mean.any() else self.samples.normal[:, 0]
        # On a plane the positions are surer than the normals, which a distance may blend near an edge.
        fitted = np.linalg.eigh(self._offsets.T @ self._offsets)[1][:, 0]
        is_fit = np.abs(self._offsets @ fitted).max() < _RAY_PRECISION * self._domain.length
        return np.asarray(fitted * np.sign(fitted @ mean) if is_fit and abs(fitted @ mean) > _PARALLEL else mean)

    @cached_property
    def axes(self) -> np.ndarray:
        """Unit vectors in the plane, along the principal axes of the samples."""
        tangents = np.linalg.svd(self.normal[None])[2][1:]
        spread = self._offsets @ tangents.T
        return np.asarray(np.linalg.eigh(spread.T @ spread)[1].T @ tangents)

    @cached_property
    def warp(self) -> float:
        """A bound on the distance from the plane. The samples stop short of the rim, so it is thrice theirs."""
        return 3 * float(np.abs(self._offsets @ self.normal).max())

    @property
    def is_plane(self) -> bool:
        return self.warp < _RAY_PRECISION * self._domain.length

    @property
    def precision(self) -> float:
        """The distance to which `covers` can tell where the rim is."""
        length = self._domain.length
        return self.warp + _PLANE_PRECISION * length if self.is_plane else _RAY_PRECISION * length

    def to_plane(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points - self.centre) @ self.axes.T)

    def from_plane(self, coordinates: np.ndarray) -> np.ndarray:
        return np.asarray(self.centre + coordinates @ self.axes)

    def covers(self, coordinates: np.ndarray) -> np.ndarray:
        """Whether points of the plane lie over this face."""
        points = self.lifted(self.from_plane(coordinates))
        inset = self.precision * self.normal
        tests = (
            lambda x: self._domain.contains((x - inset).T),
            lambda x: np.isin(self._domain.patch(x.T), self.site.patches),
            lambda x: np.logical_not(self._domain.contains((x + inset).T)),
            self._is_nearest,
        )
        is_covered = np.ones(len(points), bool)
        for test in tests:
            if is_covered.any():
                is_covered[is_covered] = test(points[is_covered])
        return is_covered

    def lifted(self, points: np.ndarray) -> np.ndarray:
        """Points of the plane, moved along the normal onto the patches wherever these lie over them."""
        if self.is_plane:
            return points
        lifted = points.copy()
        pending = np.arange(len(points))
        for side in (1, -1):  # a side wall that leans hides the face from one side
            if len(pending):
                reach = side * (self.warp + self.precision) * self.normal
                start = points[pending] + reach
                step = np.tile(-2 * reach, (len(start), 1))
                fraction = np.asarray(self._domain.first_hit(start.T, step.T))
                hits = start + fraction.clip(max=1)[:, None] * step
                is_hit = (fraction <= 1) & np.isin(self._domain.patch(hits.T), self.site.patches)
                lifted[pending[is_hit]] = hits[is_hit]
                pending = pending[~is_hit]
        return lifted

    @property
    def _domain(self) -> Domain:
        return self.site.domain

    @cached_property
    def _offsets(self) -> np.ndarray:
        return np.asarray(self.samples.x.T - self.centre)

    @cached_property
    def _coplanar_samples(self) -> KDTree:
        """This face's samples, then those of other faces in its plane."""
        heights = (self.others.x.T - self.centre) @ self.normal
        is_coplanar = (np.abs(heights) <= self.warp + self.precision) & (self.normal @ self.others.normal > _SMOOTH)
        return KDTree(np.vstack([self.samples.x.T, self.others.x.T[is_coplanar]]))

    def _is_nearest(self, points: np.ndarray) -> np.ndarray:
        count = len(self.samples.area)
        if self._coplanar_samples.n == count:
            return np.ones(len(points), bool)
        return np.asarray(self._coplanar_samples.query(points)[1] < count)


@dataclass(frozen=True)
class Survey:
    """The faces of an inlet. A strip of side wall that was caught with a face is no part of it."""

    faces: list[Face]
    strip_share: float

    @property
    def is_plane(self) -> bool:
        """Whether the patches are plane faces and nothing else."""
        return not self.strip_share and all(face.is_plane for face in self.faces)

    @property
    def is_nearly_flat(self) -> bool:
        return self.strip_share <= _STRIP and all(face.flatness >= _FLAT for face in self.faces)


def survey(site: Site) -> Survey:
    wall, spacing = sampled(site, _SAMPLES)
    pairs = KDTree(wall.x.T).query_pairs(_NEIGHBOUR * spacing, output_type="ndarray")
    first, second = pairs.T
    alignment = (wall.normal[:, first] * wall.normal[:, second]).sum(axis=0)
    chord = wall.x[:, first] - wall.x[:, second]
    rise = np.abs((chord * wall.normal[:, first]).sum(axis=0)) / np.linalg.norm(chord, axis=0).clip(min=1e-300)
    is_one_patch = wall.patch[first] == wall.patch[second]
    least_alignment = np.where(is_one_patch, _SMOOTH, _PARALLEL)
    is_smooth = (alignment > least_alignment) & (np.hypot(rise, least_alignment) < 1)
    is_edge = is_one_patch & (np.abs(alignment) <= _SMOOTH)
    smooth_part = _components(pairs[is_smooth], len(wall.area))
    bent_part = _components(pairs[is_smooth | is_edge], len(wall.area))

    faces = []
    strip_share = 0.0
    for part in np.unique(bent_part):
        areas = np.bincount(smooth_part, wall.area * (bent_part == part))
        is_face = smooth_part == areas.argmax()
        faces.append(Face(site, wall.select(is_face), spacing, wall.select(bent_part != part)))
        strip_share = max(strip_share, float(areas.sum() / areas.max() - 1))
    return Survey(faces, strip_share)


def sampled(site: Site, count: int) -> tuple[WallPoints, float]:
    """About `count` points on the patches, or as many as can be afforded, and their spacing."""
    domain = site.domain
    # Unless a domain can skip its other patches, the whole wall is sampled, which takes seconds at 700 across.
    is_cheap = domain.dimension < 3 or hasattr(domain, "_patch_points")
    finest = domain.length / (1e5 if is_cheap else 700)
    spacing = domain.length / 100
    wall = _patch_points(site, spacing)
    while domain.dimension > 1 and len(wall.area) < 2 * count / 3 and spacing > finest:
        spacing = max(spacing * (max(len(wall.area), 1) / count) ** (1 / (domain.dimension - 1)), finest)
        wall = _patch_points(site, spacing)
    if len(wall.area) < (1 if domain.dimension == 1 else 4):
        raise InputError("the inlet's patch is too small, or lies outside the fluid")
    return wall, spacing


def sampled_area(site: Site) -> tuple[float, float]:
    """The area of patches of any shape, and its relative error, which is the range of several samplings."""
    wall, spacing = sampled(site, 20 * _SAMPLES)
    # No ratio of these spacings is simple, so an edge falls differently between the points of each.
    areas = [wall.area.sum(), *(_patch_points(site, spacing * 2 ** (step / 5)).area.sum() for step in range(1, 5))]
    return float(np.mean(areas)), float(np.ptp(areas) / np.mean(areas))


def _patch_points(site: Site, spacing: float) -> WallPoints:
    of_patches = getattr(site.domain, "_patch_points", None)
    wall: WallPoints = of_patches(spacing, site.patches) if of_patches else site.domain.wall_points(spacing)
    return wall.select(np.isin(wall.patch, site.patches))


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
