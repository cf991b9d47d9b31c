"""A resolution made concrete in one domain: points, splines and the matrices that every layer reuses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..splines.space import padded
from .cover import Grid, cover
from .geometry import Geometry
from .linear import Factored, dissection_order, gram
from .pieces import lay_out
from .sweep import Points

# Weights, relative to the fit to the paths: of wall values, of smoothness in cut cells, and of size.
_WALL_WEIGHT, _SMOOTHING, _RIDGE = 1.0, 1e-4, 1e-9
_WALL_POINTS_PER_CELL = {1: 1, 2: 4, 3: 2}


@dataclass(frozen=True)
class Knots:
    """The edges of the cells along each axis."""

    axes: tuple[tuple[float, ...], ...]
    periodic: tuple[int, ...]

    @property
    def smallest(self) -> float:
        return float(min(np.diff(each).min() for each in self.axes))


class Discretisation:
    def __init__(self, geometry: Geometry, knots: Knots) -> None:
        domain = geometry.domain
        self.geometry, self.grid = geometry, Grid([np.array(each) for each in knots.axes])
        box = np.array([[each[0], each[-1]] for each in knots.axes]).T
        self.wall = self.geometry.wall(knots.smallest / _WALL_POINTS_PER_CELL[domain.dimension], box)
        self.cover = cover(self.grid, self.geometry, self.wall)
        self.layout = lay_out(self.grid, self.cover, self.geometry, knots.periodic)
        self.space, self.size = self.layout.space, self.layout.space.size
        clearance = -self.geometry.distance(self.cover.x) if domain.patches else np.full(len(self.cover.weight), 1e300)
        self.points = Points(padded(self.cover.x), clearance, self.cover.weight)
        self.wall_size = np.linalg.norm(
            self.grid.corner_and_size(self.grid.cell_of(self.wall.x))[1] * self.wall.normal, axis=0
        )
        self._fits: dict[bytes, Fit] = {}

    @cached_property
    def mass(self) -> Any:
        return gram(self.space.basis(self.cover.x), self.cover.weight)

    @cached_property
    def order(self) -> np.ndarray:
        return dissection_order(self.mass + abs(self.layout.kinks.T @ self.layout.kinks), self.layout.places)

    def ridge(self, matrix: Any) -> Any:
        return sparse.eye_array(self.size) * (_RIDGE * np.median(matrix.diagonal()))

    def fit(self, held: np.ndarray) -> "Fit":
        """The least-squares fit in which the wall points marked in `held` have given values."""
        if held.tobytes() not in self._fits:
            self._fits[held.tobytes()] = Fit(self, held)
        return self._fits[held.tobytes()]


class Fit:
    def __init__(self, on: Discretisation, held: np.ndarray) -> None:
        self.on, self.x = on, padded(on.wall.x[:, held])
        self.weight = _WALL_WEIGHT * (on.wall.area * on.wall_size)[held]
        layout = on.layout
        smoothing = gram(layout.kinks, _SMOOTHING * layout.kink_volume * layout.kink_is_cut)
        matrix = on.mass + gram(on.space.basis(self.x), self.weight) + smoothing + on.ridge(on.mass)
        self.system = Factored(matrix, on.order)

    def wall_loads(self, values: np.ndarray) -> np.ndarray:
        return self.on.space.project(self.x, values * self.weight, self.on.size)

    def of(self, inside: np.ndarray, on_wall: np.ndarray) -> np.ndarray:
        """The coefficients that fit values at the points of the cover and at the held wall points."""
        loads = self.on.space.project(self.on.points.x, inside * self.on.points.weight, self.on.size)
        return self.system.solve(loads + self.wall_loads(on_wall))
