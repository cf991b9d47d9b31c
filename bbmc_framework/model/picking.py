"""Choosing a part of the wall: by a condition on position, or by a point on it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, ZERO, Node, apply, ordered, substitute
from .region import Region, formulas_of, realise
from .surface import WallPoints

_ROUNDING = 1e-6  # of the domain's size and of its coordinates; rays and most files have single precision
_SHARP = np.cos(np.radians(35))
PARALLEL = np.cos(np.radians(0.5))
_STRIP = 1e-4  # of the domain's size: a narrower strip of wall changes nothing


def forgiving(condition: Node, domain: Region) -> Node:
    """With <=, >= and == also true within rounding, so that "x <= 0" takes the whole of a face at x = 0."""
    bounds = np.abs(domain.bounds)
    slack = _ROUNDING * max(domain.length, 0.1 * bounds[np.isfinite(bounds)].max(initial=0))
    replacements = {}
    for each in ordered([condition]):
        if each.op in ("less_equal", "greater_equal", "equal"):
            gap = each.args[0] - each.args[1]
            slope = apply(
                "sqrt", sum((row * row for row in gradient(gap, COORDINATES[: domain.dimension], domain.length)), ZERO)
            )
            excess = {"less_equal": gap, "greater_equal": -gap, "equal": abs(gap)}[each.op]
            replacements[each] = apply("logical_or", each, excess <= slack * slope)
    return substitute([condition], replacements)[0]


def strip_depth(wall: WallPoints, is_selected: Callable[[np.ndarray], np.ndarray], length: float) -> float:
    """How far a selection that is mainly one flat face reaches along the walls beside it, or zero."""
    chosen = wall.select(is_selected(wall.x))
    if not len(chosen.area) or len(wall.x) == 1:
        return 0.0
    normal = chosen.normal[:, np.argmax((chosen.normal @ chosen.area) @ chosen.normal)]
    face = chosen.select(normal @ chosen.normal > PARALLEL)
    size, height = face.area.sum() ** (1 / (len(wall.x) - 1)), float(np.median(normal @ face.x))
    depth = height - normal @ wall.x
    side = wall.select((np.abs(normal @ wall.normal) < 0.5) & (depth > 0) & (depth < max(size, length / 30)))
    depths = np.geomspace(_STRIP * length, max(size, _STRIP * length), 40)
    if face.area.sum() < 0.3 * chosen.area.sum() or not len(side.area):
        return 0.0
    from scipy.spatial import KDTree

    rim = side.x + normal[:, None] * (height - normal @ side.x)
    rim = rim[:, KDTree(face.x.T).query(rim.T)[0] < length / 60]
    reached = [each for each in depths if rim.size and is_selected(rim - each * normal[:, None]).mean() > 0.5]
    return float(max(reached)) if reached and max(reached) < size / 2 else 0.0


def connected_groups(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `count` things, which it shares with all that a chain of these pairs links it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first)), (first, second)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def smooth_faces(wall: WallPoints, spacing: float) -> np.ndarray:
    """A label for each wall point, which it shares with those that no sharp edge parts it from."""
    from scipy.spatial import KDTree

    first, second = KDTree(wall.x.T).query_pairs(1.8 * spacing, output_type="ndarray").T
    is_smooth = (wall.normal[:, first] * wall.normal[:, second]).sum(axis=0) > _SHARP
    return connected_groups(len(wall.area), first[is_smooth], second[is_smooth])


class SmoothFace:
    """A condition for the face nearest to a point, for a domain that knows only its patches."""

    def __init__(self, domain: Any, point: np.ndarray) -> None:
        self.point = point
        spacing = domain.length / (150 if domain.dimension == 3 else 1500)
        self._domain, self._foot = domain, realise(formulas_of(domain, "nearest_wall"), point[:, None])
        self._patch = int(realise(formulas_of(domain, "patch"), self._foot)[0, 0])
        self._normal, self._reach = realise(formulas_of(domain, "normal"), self._foot)[:, 0], np.inf
        wall = domain.wall_points(spacing) if domain.bounded else None
        if wall is None or not len((wall := wall.select(wall.patch == self._patch)).area):
            return
        wall = wall._replace(x=realise(formulas_of(domain, "unwrapped"), wall.x))
        self._foot = realise(formulas_of(domain, "unwrapped"), self._foot)
        labels = smooth_faces(wall, spacing)
        face = wall.select(labels == labels[np.linalg.norm(wall.x - self._foot, axis=0).argmin()])
        if face.area.sum() > 0.99 * wall.area.sum():
            return
        if face.area @ (self._normal @ face.normal > PARALLEL) < 0.95 * face.area.sum():
            raise InputError("this shape cannot tell that curved face from the rest of its patch; use `where`")
        self._centre = face.x @ face.area / face.area.sum()
        self._reach = float(np.linalg.norm(face.x - self._centre[:, None], axis=0).max() + 1.5 * spacing)

    def __repr__(self) -> str:
        return "`at`"

    def __call__(self, x: Any, t: Any = 0.0) -> Any:
        is_on = realise(formulas_of(self._domain, "patch"), x)[0] == self._patch
        if np.isinf(self._reach):
            return is_on
        x = realise(formulas_of(self._domain, "unwrapped"), x)
        height = sum((a - foot) * n for a, foot, n in zip(x, self._foot[:, 0], self._normal, strict=True))
        squared = sum((a - centre) ** 2 for a, centre in zip(x, self._centre, strict=True))
        return is_on & (abs(height) < 10 * _ROUNDING * self._domain.length) & (squared < self._reach**2)


def as_point(point: Sequence[float], dimension: int) -> np.ndarray:
    if np.shape(point) != (dimension,) or not np.isfinite(point).all():
        raise InputError(f"expected a point of {dimension} coordinates, not {point!r}")
    return np.array(point, float)
