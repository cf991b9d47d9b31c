"""A shape on whose wall a new patch is picked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.graph import COORDINATES, Vector
from ..fields.tracing import ScalarField, evaluate, trace
from .facets import Facets
from .picking import SmoothFace, forgiving, strip_depth
from .region import realise, trial_points
from .shape import Shape, call_part
from .surface import WallPoints


class RelabelledShape(Shape):
    """A domain with one more patch, chosen by a condition on position."""

    _joins_formulas = True

    def __init__(self, base: Shape, name: str, where: ScalarField) -> None:
        if name in base.patches or name == "default":
            raise InputError(f"`where` names a new patch, but {name!r} is taken")
        self.base, self.name, self.where = base, name, where

    @property
    def patches(self) -> tuple[str, ...]:
        return (*self.base.patches, self.name)

    def patch(self, x: Any) -> Any:
        return np.where(self._selected(x), len(self.base.patches), call_part(self.base, "patch", x))

    def wall_points(self, spacing: float) -> WallPoints:
        return self._relabelled(self.base.wall_points(spacing))

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._relabelled(self.base._trimmed_wall_points(spacing))

    def facets(self, spacing: float) -> Facets:
        facets = self.base.facets(spacing)
        return facets._replace(patch=np.where(self._selected(facets.centres), len(self.base.patches), facets.patch))

    def _exact_facets(self) -> Facets | None:
        facets = self.base._exact_facets()
        return None if facets is None else facets._replace(patch=np.full_like(facets.patch, -1))

    def _relabelled(self, wall: WallPoints) -> WallPoints:
        return wall._replace(patch=np.where(self._selected(wall.x), len(self.base.patches), wall.patch))

    def describe(self) -> dict[str, Any]:
        return {key: value for key, value in self.base.describe().items() if key != "areas"}

    def validate(self) -> None:
        self.base.validate()
        if self.bounded and not any(
            self._selected(self.base.wall_points(self.length / cells).x).any() for cells in (50, 400)
        ):
            raise InputError(f"the condition {self.where!r} of patch {self.name!r} selects none of the wall")

    def _selected(self, x: Any) -> Any:
        points = Vector(COORDINATES[: self.dimension])
        formula = trace(lambda x: evaluate(self.where, x), [points], None, [trial_points(self)])
        return realise([forgiving(formula[0], self)], x)[0] != 0

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.base.bounds

    @property
    def length(self) -> float:
        return self.base.length

    @property
    def distance_error(self) -> float:
        return self.base.distance_error

    @property
    def notes(self) -> tuple[str, ...]:
        is_typed = self.bounded and not isinstance(self.where, SmoothFace)
        if not is_typed or not (
            depth := strip_depth(self.base.wall_points(self.length / 100), self._selected, self.length)
        ):
            return self.base.notes
        return (
            *self.base.notes,
            f"boundary.{self.name}: besides a flat face, `where` catches a strip of side wall about {depth:.1g} deep. "
            "For the face alone, pick it with `at`",
        )

    def signed_distance(self, x: Any) -> Any:
        return call_part(self.base, "signed_distance", x)

    def _wall_gap(self, x: Any) -> Any:
        return call_part(self.base, "_wall_gap", x)

    def approximate_distance(self, x: Any) -> Any:
        return call_part(self.base, "approximate_distance", x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return call_part(self.base, "first_hit", x, step)

    def normal(self, x: Any) -> Any:
        return call_part(self.base, "normal", x)

    def unwrapped(self, x: Any) -> Any:
        return call_part(self.base, "unwrapped", x)

    def nearest_wall(self, x: Any) -> Any:
        return call_part(self.base, "nearest_wall", x)
