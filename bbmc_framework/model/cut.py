"""A shape with obstacles cut out of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..threads import parallel
from .clipped import clipped_to
from .facets import Facets, joined
from .obstacle import Obstacle
from .shape import Shape, call_part
from .surface import WallPoints, drop_shared, trim


def _signed(sign: int, domain: Shape, method: str, x: np.ndarray) -> np.ndarray:
    return np.asarray(sign * call_part(domain, method, x))


class CutShape(Shape):
    """The fluid of `outer` that is not in `obstacle`. A cut of a cut is one list, so that its cost adds up."""

    _joins_formulas = True

    def __init__(self, outer: Shape, obstacle: Shape, name: str | None) -> None:
        if obstacle.dimension != outer.dimension:
            raise InputError(f"the obstacle is {obstacle.dimension}D, but the domain is {outer.dimension}D")
        if not obstacle.patches:
            raise InputError("an obstacle without walls would leave no fluid")
        self.outer, self.obstacle, self.name = outer, obstacle, name
        self._base: Shape = outer._base if isinstance(outer, CutShape) else outer
        earlier: list[Obstacle] = outer._given if isinstance(outer, CutShape) else []
        self.count: int = len(earlier) + 1
        names = list(obstacle.patches) if name is None else [name] * len(obstacle.patches)
        if name is None and set(names) & set(outer.patches):
            names = [f"obstacle{self.count}_{each}" for each in names]
        self._patches = tuple(dict.fromkeys([*outer.patches, *names]))
        added = Obstacle(obstacle, self._patches.index(names[0]), name is not None, np.zeros(outer.dimension))
        self._given: list[Obstacle] = [*earlier, added]
        self._obstacles = self._clipped(self._given)

    def _clipped(self, obstacles: Sequence[Obstacle]) -> list[Obstacle]:
        return [obstacle._replace(shape=clipped_to(obstacle.shape, self._base)) for obstacle in obstacles]

    @property
    def _given_parts(self) -> list[Shape]:
        return [self._base, *(obstacle.shape for obstacle in self._given)]

    @property
    def _parts(self) -> list[Shape]:
        return [self._base, *(obstacle.shape for obstacle in self._obstacles)]

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self._base.bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self._patches

    @property
    def length(self) -> float:
        if self._base.bounded and self._base.patches:
            return self._base.length
        return max(part.length for part in self._given_parts if part.patches)

    @property
    def distance_error(self) -> float:
        return max(part.distance_error for part in self._parts)

    @property
    def notes(self) -> tuple[str, ...]:
        low, high = self.bounds
        notes = list(self._base.notes)
        for obstacle in self._given_parts[1:]:
            near, far = obstacle.bounds
            notes += obstacle.notes
            if np.any(np.greater(near, high) | np.less(far, low)):
                span = f"from {show_point(near)} to {show_point(far)}"
                notes.append(f"the obstacle {span} lies outside the domain; check its scale")
        return tuple(notes)

    def validate(self) -> None:
        for part in self._given_parts:
            part.validate()

    def describe(self) -> dict[str, Any]:
        parts = [part.describe() for part in self._given_parts]
        holes = [hole for part in parts for hole in part.get("holes", [])]
        units = next(filter(None, (part.get("units") for part in parts)), None)
        return {"closed": all(part.get("closed", True) for part in parts), "holes": holes, "units": units}

    def signed_distance(self, x: Any) -> Any:
        return reduce(np.maximum, self._distances("signed_distance", x))

    def approximate_distance(self, x: Any) -> Any:
        return reduce(np.maximum, self._distances("approximate_distance", x))

    def first_hit(self, x: Any, step: Any) -> Any:
        hits = [call_part(part, "first_hit", x, step) for part in self._parts if part.patches]
        return reduce(lambda earlier, hit: np.minimum(hit, earlier), hits)

    def patch(self, x: Any) -> Any:
        inner = [
            [obstacle.first + (0 if obstacle.is_named else call_part(obstacle.shape, "patch", x))]
            for obstacle in self._obstacles
        ]
        return self._choose("signed_distance", x, inner, lambda: [call_part(self._base, "patch", x)])[0]

    def normal(self, x: Any) -> Any:
        inner = [[-each for each in call_part(part, "normal", x)] for part in self._parts[1:]]
        return self._choose("signed_distance", x, inner, lambda: call_part(self._base, "normal", x))

    def nearest_wall(self, x: Any) -> Any:
        inner = [call_part(part, "nearest_wall", x) for part in self._parts[1:]]
        return self._choose("approximate_distance", x, inner, lambda: call_part(self._base, "nearest_wall", x))

    def unwrapped(self, x: Any) -> Any:
        on_base = call_part(self._base, "unwrapped", x)
        offsets = [obstacle.offset.tolist() for obstacle in self._obstacles]
        if not np.any(offsets) and all(row is moved for row, moved in zip(x, on_base, strict=True)):
            return on_base
        inner = [[row - shift for row, shift in zip(x, offset, strict=True)] for offset in offsets]
        return self._choose("signed_distance", x, inner, lambda: on_base)

    def wall_points(self, spacing: float) -> WallPoints:
        return self._joined_walls(spacing, trims=False)

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._joined_walls(spacing, trims=True)

    def facets(self, spacing: float) -> Facets:
        parts = [self._base.facets(spacing)] if self._base.bounded else []
        for obstacle in self._obstacles:
            if obstacle.shape.bounded or self.bounded:
                vertices, cells, patch = obstacle.shape.facets(min(spacing, obstacle.shape.length / 30))
                parts.append(Facets(vertices, cells[:, ::-1], obstacle.patch_in_cut(patch)))
        whole = joined(parts)
        normal = whole.area_vectors.T
        size = np.linalg.norm(normal, axis=0)
        inside = whole.centres - normal * 0.1 * np.maximum(size, 1e-300) ** (1 / (self.dimension - 1) - 1)
        return whole.select(call_part(self, "signed_distance", inside) < 0)

    def _joined_walls(self, spacing: float, trims: bool) -> WallPoints:
        spacings = [spacing, *(min(spacing, part.length / 16) for part in self._parts[1:])]

        def of_part(index: int) -> WallPoints:
            part = self._parts[index]
            wall = (part._trimmed_wall_points if trims else part.wall_points)(spacings[index])
            if index == 0:
                return wall
            return wall._replace(normal=-wall.normal, patch=self._obstacles[index - 1].patch_in_cut(wall.patch))

        indices = [index for index, part in enumerate(self._parts) if part.patches]
        walls = parallel(of_part, indices)
        owner = np.repeat(indices, [len(each.area) for each in walls])
        wall = WallPoints(*(np.concatenate(each, axis=-1) for each in zip(*walls, strict=True)))
        widths = np.array(spacings)[owner] * trims
        inset = 1e-6 * self.length
        for index in indices:
            part, sign, is_tested = self._parts[index], -1 if index else 1, owner != index
            if index:
                low, high = np.array(part.bounds, float)[:, :, None]
                is_tested &= ((wall.x >= low - spacing) & (wall.x <= high + spacing)).all(axis=0)
            if is_tested.any():
                distance, normal = (partial(_signed, sign, part, method) for method in ("signed_distance", "normal"))
                drop_shared(wall, np.flatnonzero(is_tested & (owner > index)), distance, inset)
                trim(wall, np.flatnonzero(is_tested), widths, distance, normal, inset)
        return wall.select(wall.area > 0)

    def _distances(self, method: str, x: Any) -> list[Any]:
        return [call_part(self._base, method, x), *(-call_part(part, method, x) for part in self._parts[1:])]

    def _choose(self, method: str, x: Any, on_obstacles: list[Any], on_base: Callable[[], Any]) -> Any:
        """What the nearest wall gives."""
        (nearest, *distances), chosen = self._distances(method, x), on_base() if self._base.patches else None
        for distance, own in zip(distances, on_obstacles, strict=True):
            pairs = () if chosen is None else zip(own, chosen, strict=True)
            chosen, nearest = (
                [np.where(distance > nearest, *pair) for pair in pairs] or own,
                np.maximum(nearest, distance),
            )
        return chosen
