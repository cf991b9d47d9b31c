"""A domain's compiled queries, for arrays of points of shape (dimension, n)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..fields.native import Native
from ..model.domain import Domain
from ..model.facets import Facets
from ..model.region import native_of
from ..model.surface import WallPoints, sample_wall
from ..threads import distributed, spans

ASKEW = np.array([[0.7312], [0.5377], [-0.4198]])  # along no axis that a shape is likely to have
OFF_WALL = 1e-6  # of the domain's length; a ray that begins so far from a wall does not meet it by rounding
_LEAST_QUERIES = 4096  # for a thread
_NEARLY_CUBIC = 2.5  # the longest spacing over the shortest, up to which a domain's own even wall points serve


class Geometry:
    def __init__(self, domain: Domain) -> None:
        self.domain, self.has_walls = domain, bool(domain.patches)
        self._natives: dict[str, Native] = {}

    @cached_property
    def triangles(self) -> Facets | None:
        """The wall of a 3D domain that is exactly a closed mesh. Cells are then cut by clipping, not by queries."""
        facets = self.domain._exact_facets() if self.domain.dimension == 3 else None
        if facets is None:
            return None
        vertices = np.ascontiguousarray(facets.vertices, float)
        return Facets(vertices, np.ascontiguousarray(facets.cells, np.int32), facets.patch.astype(np.int32))

    @cached_property
    def has_exact_patches(self) -> bool:
        """Whether there are `triangles`, and each lies in one patch."""
        return self.triangles is not None and bool(self.triangles.patch.min() >= 0)

    def rough_distance(self, x: np.ndarray) -> np.ndarray:
        """Quicker, for enough points to repay a mesh's distance grid."""
        return np.asarray(self._query("approximate_distance", list(x))[0])

    def distance(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._query("signed_distance", list(x))[0])

    def depth(self, x: np.ndarray) -> np.ndarray:
        """The distance of points that are known to lie in the fluid."""
        return np.asarray(self._query("_wall_gap", list(x))[0])

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self._query("normal", list(x))

    def nearest_wall(self, x: np.ndarray) -> np.ndarray:
        return self._query("nearest_wall", list(x))

    def wall_near(self, x: np.ndarray) -> np.ndarray:
        """The nearest point of the wall. Where several are, as on an axis, a tiny shift chooses."""
        return self.nearest_wall(self.nearest_wall(x + 1e-5 * self.domain.length * ASKEW[: len(x)]))

    def patch(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._query("patch", list(x))[0].astype(int))

    def hit(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The fraction of each segment at its first wall, or above 1."""
        return np.asarray(self._query("first_hit", [*start, *0 * start[[0] * (3 - len(start))], *(end - start)])[0])

    def _query(self, method: str, rows: Sequence[np.ndarray]) -> np.ndarray:
        if method not in self._natives:
            self._natives[method] = native_of(self.domain, method)
        native = self._natives[method]
        parts = distributed(
            lambda span: native([row[slice(*span)] for row in rows]), spans(len(rows[0]), _LEAST_QUERIES)
        )
        return np.hstack(parts)

    def wall(self, spacing: Any, box: np.ndarray) -> WallPoints:
        """The wall points within a box of shape (2, dimension). `spacing` may differ along each axis."""
        if not self.has_walls:
            nothing = np.zeros((self.domain.dimension, 0))
            return WallPoints(nothing, nothing, nothing[0], np.zeros(0, int))
        is_most = np.prod(box[1] - box[0]) > 0.05 * np.prod(np.subtract(*self.domain.bounds[::-1]))
        if is_most and np.max(spacing) < _NEARLY_CUBIC * np.min(spacing):
            wall = self.domain._trimmed_wall_points(float(np.min(spacing)))
        else:
            wall = sample_wall(self.domain, spacing, box)
        slack = 1e-6 * self.domain.length
        return wall.select(((wall.x >= box[0, :, None] - slack) & (wall.x <= box[1, :, None] + slack)).all(axis=0))

    def chord(self, wall: WallPoints, reach: float, offset: np.ndarray, cosine: float = 0.0) -> np.ndarray:
        """How far the next wall is along the normal, or infinity: through the solid if `reach` is positive.

        `offset` is each point's signed distance, since pooled points lie slightly off a curved wall.
        The other wall counts only if the two normals have less than this `cosine`.
        """
        start = wall.x + (np.sign(reach) * (OFF_WALL * self.domain.length + np.abs(offset)) - offset) * wall.normal
        fraction = self.hit(start, start + reach * wall.normal)
        is_hit, normal = fraction <= 1, wall.normal[:, fraction <= 1]
        is_hit[is_hit] = (self.normal(start[:, is_hit] + fraction[is_hit] * reach * normal) * normal).sum(
            axis=0
        ) < cosine
        return np.where(is_hit, fraction * abs(reach), np.inf)
