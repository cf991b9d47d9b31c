"""A domain in the coordinates of another frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fields.graph import Vector, is_symbolic
from .domain import Domain
from .facets import Facets
from .frame import Frame
from .shape import call_part
from .surface import WallPoints

_FAR = 1e4  # diagonals, from where the distance gives the extent to 5e-5 of one


class Turned(Domain):
    _joins_formulas = True

    def __init__(self, base: Domain, frame: Frame) -> None:
        self.base, self.frame, size = base, frame, base.length
        low, high = np.array(base.bounds, float)
        directions = frame.to_user(np.hstack([-np.eye(len(low)), np.eye(len(low))]))
        distance = call_part(base, "signed_distance", (low + high)[:, None] / 2 + _FAR * size * directions)
        extent = np.minimum(_FAR * size - distance + size / _FAR / 2, (high - low) / 2 @ np.abs(directions))
        centre = frame.to_cells((low + high) / 2)
        self._bounds = (centre - extent[: len(low)]).tolist(), (centre + extent[len(low) :]).tolist()

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self._bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self.base.patches

    @property
    def length(self) -> float:
        return self.base.length

    @property
    def distance_error(self) -> float:
        return self.base.distance_error

    def signed_distance(self, x: Any) -> Any:
        return self._ask("signed_distance", x)

    def _wall_gap(self, x: Any) -> Any:
        return self._ask("_wall_gap", x)

    def approximate_distance(self, x: Any) -> Any:
        return self._ask("approximate_distance", x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return self._ask("first_hit", x, step)

    def patch(self, x: Any) -> Any:
        return self._ask("patch", x)

    def normal(self, x: Any) -> Any:
        return self.frame.to_cells(self._ask("normal", x))

    def nearest_wall(self, x: Any) -> Any:
        return self.frame.to_cells(self._ask("nearest_wall", x))

    def wall_points(self, spacing: float) -> WallPoints:
        return self._turned(self.base.wall_points(spacing))

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._turned(self.base._trimmed_wall_points(spacing))

    def _exact_facets(self) -> Facets | None:
        if (facets := self.base._exact_facets()) is None:
            return None
        is_mirrored = np.linalg.det(self.frame.to_cells(np.eye(self.dimension))) < 0
        cells = facets.cells[:, ::-1] if is_mirrored else facets.cells
        return Facets(self.frame.to_cells(facets.vertices.T).T, cells, facets.patch)

    def _turned(self, wall: WallPoints) -> WallPoints:
        return wall._replace(x=self.frame.to_cells(wall.x), normal=self.frame.to_cells(wall.normal))

    def _ask(self, method: str, *vectors: Any) -> Any:
        turned = [self.frame.to_user(each) for each in vectors]
        return call_part(self.base, method, *(map(Vector, turned) if is_symbolic(*turned[0]) else turned))
