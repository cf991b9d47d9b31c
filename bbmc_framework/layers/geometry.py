"""A domain's compiled queries, for arrays of points of shape (dimension, n)."""

import numpy as np

from ..fields.program import compile_formulas
from ..model.domain import Domain, formulas_of
from ..model.surface import WallPoints, sample_wall


class Geometry:
    def __init__(self, domain: Domain) -> None:
        self.domain, self.has_walls = domain, bool(domain.patches)
        names = (
            ("approximate_distance", "normal", "first_hit", "nearest_wall", "signed_distance")
            if self.has_walls
            else ("approximate_distance",)
        )
        self._natives = {name: compile_formulas(formulas_of(domain, name)) for name in names}

    def distance(self, x: np.ndarray) -> np.ndarray:
        """Exact wherever its sign could otherwise be wrong."""
        distance: np.ndarray = self._natives["approximate_distance"](list(x))[0]
        if (is_close := np.abs(distance) < self.domain.distance_error).any():
            distance[is_close] = self._natives["signed_distance"](list(x[:, is_close]))[0]
        return distance

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self._natives["normal"](list(x))

    def nearest_wall(self, x: np.ndarray) -> np.ndarray:
        return self._natives["nearest_wall"](list(x))

    def hit(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The fraction of each segment at its first wall, or above 1."""
        return np.asarray(self._natives["first_hit"]([*start, *[0.0] * (3 - len(start)), *(end - start)])[0])

    def wall(self, spacing: float, box: np.ndarray) -> WallPoints:
        """The wall points within a box of shape (2, dimension)."""
        if not self.has_walls:
            nothing = np.zeros((self.domain.dimension, 0))
            return WallPoints(nothing, nothing, nothing[0], np.zeros(0, int))
        is_most = np.prod(box[1] - box[0]) > 0.05 * np.prod(np.subtract(*self.domain.bounds[::-1]))
        wall = self.domain.wall_points(spacing) if is_most else sample_wall(self.domain, spacing, box)
        slack = 1e-6 * self.domain.length
        return wall.select(((wall.x >= box[0, :, None] - slack) & (wall.x <= box[1, :, None] + slack)).all(axis=0))

    def chord(self, wall: WallPoints, reach: float) -> np.ndarray:
        """How far the next wall is along the normal, or infinity: through the solid if `reach` is positive."""
        # Pooled wall points lie slightly off a curved wall, on either side.
        offset = self.distance(wall.x)
        start = wall.x + (np.sign(reach) * (1e-6 * self.domain.length + np.abs(offset)) - offset) * wall.normal
        fraction = self.hit(start, start + reach * wall.normal)
        ends = start + np.minimum(fraction, 1) * reach * wall.normal
        is_facing = (self.normal(ends) * wall.normal).sum(axis=0) < 0
        return np.where((fraction <= 1) & is_facing, fraction * abs(reach), np.inf)
