"""The region that the fluid fills, and the domains that its methods make from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, Node, Vector, apply, substitute
from ..fields.program import compile_formulas
from ..fields.tracing import ScalarField, evaluate, trace
from .marching import Marching
from .region import STEP, formulas_of, realise, trial_points
from .soundness import check_distance
from .surface import WallPoints, sample_wall


class Domain(ABC):
    """A region of fluid. A subclass gives `bounds` and `signed_distance`; the rest has defaults.

    Methods take points `x` as an array of shape (dimension, n), so that `x, y = x` unpacks them, and
    return arrays of n values, or a sequence of such arrays for a vector. They must be pure functions.
    """

    @property
    @abstractmethod
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        """The lowest and highest corners of a box around the fluid; infinite where it is unbounded."""

    @abstractmethod
    def signed_distance(self, x: Any) -> Any:
        """The distance to the nearest wall, negative in the fluid.

        It must be accurate near walls. Further away its size may be too small, but never too large.
        """

    @property
    def dimension(self) -> int:
        return len(self.bounds[0])

    @property
    def patches(self) -> tuple[str, ...]:
        """The names of the parts of the wall."""
        return ("wall",)

    @property
    def length(self) -> float:
        """The scale that tolerances are relative to: the diagonal of the finite part of `bounds`."""
        sides = np.subtract(self.bounds[1], self.bounds[0])
        return float(np.linalg.norm(sides[np.isfinite(sides)])) or 1.0

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).all())

    def patch(self, x: Any) -> Any:
        """For points on the wall, the index of their patch in `patches`."""
        return 0

    def contains(self, x: Any) -> Any:
        return self.signed_distance(x) < 0

    def approximate_distance(self, x: Any) -> Any:
        """A cheaper `signed_distance` for the sampler, within `distance_error` of it near walls."""
        return self.signed_distance(x)

    @property
    def distance_error(self) -> float:
        return 0.0

    def normal(self, x: Any) -> Any:
        """For points on or near the wall, the unit normal that points out of the fluid."""
        slope = self._slope()[1]
        size = np.sqrt(sum(each * each for each in slope))
        return realise([apply("where", size > 0, each / size, 0.0) for each in slope], x)

    def nearest_wall(self, x: Any) -> Any:
        """The nearest point of the wall."""
        distance, slope = self._slope()
        squared: Any = sum(each * each for each in slope)
        move = np.where(squared > 1e-12, distance / squared, 0.0)
        newton = [coordinate - move * each for coordinate, each in zip(COORDINATES, slope, strict=False)]
        formulas = newton
        for _ in range(2):  # one step is exact only for an exact distance
            formulas = substitute(newton, dict(zip(COORDINATES, formulas, strict=False)))
        return realise(formulas, x)

    def first_hit(self, x: Any, step: Any) -> Any:
        """The fraction of the segment from `x` to `x + step` at which it first meets a wall, or above 1.

        It must work from either side of the wall, so that the domain can serve as an obstacle.
        """
        routine = Marching(compile_formulas(formulas_of(self, "signed_distance")), self.length)
        return realise(routine.nodes(*_padded(COORDINATES, self), *_padded(STEP, self)), x, step)[0]

    def wall_points(self, spacing: float) -> WallPoints:
        """Points about `spacing` apart that cover the wall, with their normals, areas and patches."""
        return sample_wall(self, spacing)

    def validate(self) -> None:
        """Raise `InputError` if the domain cannot hold a flow."""
        check_distance(self)

    def describe(self) -> dict[str, Any]:
        """Facts for `bbmc check` that replace or add to the ones it estimates."""
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about this geometry. They become warnings of a result."""
        return ()

    def without(self, obstacle: Domain, name: str | None = None) -> Domain:
        """This domain with another cut out of it. `name` makes the obstacle's wall a single patch."""
        return Cut(self, obstacle, name)

    def with_patch(self, name: str, where: ScalarField) -> Domain:
        """This domain with a new patch: the part of the wall on which `where` is true."""
        return Relabelled(self, name, where)

    def _slope(self) -> tuple[Node, list[Node]]:
        (distance,) = formulas_of(self, "signed_distance")
        return distance, gradient(distance, COORDINATES[: self.dimension], self.length)


def _padded(rows: Sequence[Node], domain: Domain) -> list[Node]:
    """Three full rows. A constant would be passed in the first column alone."""
    return [row if axis < domain.dimension else rows[0] * 0.0 for axis, row in enumerate(rows)]


def _call(domain: Domain, method: str, *args: Any) -> Any:
    """Each part is traced alone, so that one part in plain Python does not slow the others."""
    result = realise(formulas_of(domain, method), *args)
    return result if method in ("normal", "nearest_wall") else result[0]


class Cut(Domain):
    """The fluid of `outer` that is not in `obstacle`."""

    def __init__(self, outer: Domain, obstacle: Domain, name: str | None) -> None:
        if obstacle.dimension != outer.dimension:
            raise InputError(f"the obstacle is {obstacle.dimension}D, but the domain is {outer.dimension}D")
        if not obstacle.patches:
            raise InputError("an obstacle without walls would leave no fluid")
        self.outer, self.obstacle, self.name = outer, obstacle, name
        self.count: int = outer.count + 1 if isinstance(outer, Cut) else 1
        names = list(obstacle.patches) if name is None else [name] * len(obstacle.patches)
        if name is None and set(names) & set(outer.patches):
            names = [f"obstacle{self.count}_{each}" for each in names]
        self._patches = tuple(dict.fromkeys([*outer.patches, *names]))
        self._first = self._patches.index(names[0])

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.outer.bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self._patches

    @property
    def length(self) -> float:
        if self.outer.bounded or not self.outer.patches:
            return (self.outer if self.outer.patches else self.obstacle).length
        return max(self.outer.length, self.obstacle.length)

    @property
    def distance_error(self) -> float:
        return max(self.outer.distance_error, self.obstacle.distance_error)

    @property
    def notes(self) -> tuple[str, ...]:
        (low, high), (near, far) = self.outer.bounds, self.obstacle.bounds
        astray = f"the obstacle from {show_point(near)} to {show_point(far)} lies outside the domain; check its scale"
        is_astray = np.any(np.greater(near, high) | np.less(far, low))
        return (*self.outer.notes, *self.obstacle.notes, *[astray] * int(is_astray))

    def validate(self) -> None:
        self.outer.validate()
        self.obstacle.validate()

    def describe(self) -> dict[str, Any]:
        parts = [self.outer.describe(), self.obstacle.describe()]
        holes = [hole for part in parts for hole in part.get("holes", [])]
        units = {"units": parts[0].get("units") or parts[1].get("units")}
        return {"closed": all(part.get("closed", True) for part in parts), "holes": holes} | units

    def signed_distance(self, x: Any) -> Any:
        return np.maximum(*self._distances("signed_distance", x))

    def approximate_distance(self, x: Any) -> Any:
        return np.maximum(*self._distances("approximate_distance", x))

    def first_hit(self, x: Any, step: Any) -> Any:
        hit = _call(self.obstacle, "first_hit", x, step)
        return np.minimum(hit, _call(self.outer, "first_hit", x, step)) if self.outer.patches else hit

    def patch(self, x: Any) -> Any:
        inner = self._first + (_call(self.obstacle, "patch", x) if self.name is None else 0)
        return self._choose("signed_distance", x, [inner], lambda: [_call(self.outer, "patch", x)])[0]

    def normal(self, x: Any) -> Any:
        inner = [-each for each in _call(self.obstacle, "normal", x)]
        return self._choose("signed_distance", x, inner, lambda: _call(self.outer, "normal", x))

    def nearest_wall(self, x: Any) -> Any:
        inner = _call(self.obstacle, "nearest_wall", x)
        return self._choose("approximate_distance", x, inner, lambda: _call(self.outer, "nearest_wall", x))

    def wall_points(self, spacing: float) -> WallPoints:
        inner = self.obstacle.wall_points(min(spacing, self.obstacle.length / 16))
        labels = self._first + (inner.patch if self.name is None else 0 * inner.patch)
        inner = inner._replace(normal=-inner.normal, patch=labels)
        if not self.outer.patches:
            return inner
        outer = self.outer.wall_points(spacing)
        # Where two walls coincide, there is fluid on neither side of them.
        inset = 1e-6 * self.length
        parts = [
            wall.select(sign * _call(other, "signed_distance", wall.x - inset * wall.normal) > 0)
            for wall, other, sign in ((outer, self.obstacle, 1), (inner, self.outer, -1))
        ]
        return WallPoints(*(np.concatenate(pair, axis=-1) for pair in zip(*parts, strict=True)))

    def _distances(self, method: str, x: Any) -> tuple[Any, Any]:
        return _call(self.outer, method, x), -_call(self.obstacle, method, x)

    def _choose(self, method: str, x: Any, on_obstacle: Any, on_outer: Any) -> Any:
        if not self.outer.patches:
            return on_obstacle
        outer, inner = self._distances(method, x)
        return [np.where(inner > outer, a, b) for a, b in zip(on_obstacle, on_outer(), strict=True)]


class Relabelled(Domain):
    """A domain with one more patch, chosen by a condition on position."""

    def __init__(self, base: Domain, name: str, where: ScalarField) -> None:
        if name in base.patches or name == "default":
            raise InputError(f"`where` names a new patch, but {name!r} is taken")
        self.base, self.name, self.where = base, name, where

    @property
    def patches(self) -> tuple[str, ...]:
        return (*self.base.patches, self.name)

    def patch(self, x: Any) -> Any:
        return np.where(self._selected(x), len(self.base.patches), _call(self.base, "patch", x))

    def wall_points(self, spacing: float) -> WallPoints:
        wall = self.base.wall_points(spacing)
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
        return realise(formula, x)[0] != 0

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
        return self.base.notes

    def signed_distance(self, x: Any) -> Any:
        return self.base.signed_distance(x)

    def approximate_distance(self, x: Any) -> Any:
        return self.base.approximate_distance(x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return self.base.first_hit(x, step)

    def normal(self, x: Any) -> Any:
        return self.base.normal(x)

    def nearest_wall(self, x: Any) -> Any:
        return self.base.nearest_wall(x)
