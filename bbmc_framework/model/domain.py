"""The region that the fluid fills, and the domains that its methods make from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, Node, Vector, apply, is_symbolic, substitute
from ..fields.program import compile_formulas
from ..fields.tracing import ScalarField, evaluate, trace
from ..threads import parallel
from .facets import Facets, joined, sampled_facets
from .flooding import Flood
from .marching import Marching
from .picking import SmoothFace, as_point, forgiving, strip_depth
from .region import STEP, formulas_of, native_of, realise, trial_points
from .soundness import check_distance
from .surface import WallPoints, sample_wall, trim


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

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        """`wall_points`, with only a share of those on the edge where two parts meet."""
        return self.wall_points(spacing)

    def facets(self, spacing: float) -> Facets:
        """The wall as triangles or segments, for maps and pictures. Its own, or else of about this size."""
        return sampled_facets(self, spacing)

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

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        """This domain with a new patch: the whole smooth face nearest to `point`."""
        return Relabelled(self, name, SmoothFace(self, as_point(point, self.dimension)))

    def around(self, point: Sequence[float]) -> Domain:
        """Only the fluid that is connected to `point`."""
        flood = Flood(self, as_point(point, self.dimension))
        return self if flood.is_whole else Flooded(self, flood)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        """The domain to use when these patches are periodic. Override it if they must be made to match."""
        return self

    def _slope(self) -> tuple[Node, list[Node]]:
        (distance,) = formulas_of(self, "signed_distance")
        return distance, gradient(distance, COORDINATES[: self.dimension], self.length)


def _padded(rows: Sequence[Node], domain: Domain) -> list[Node]:
    """Three full rows. A constant would be passed in the first column alone."""
    return [row if axis < domain.dimension else rows[0] * 0.0 for axis, row in enumerate(rows)]


def call_part(domain: Domain, method: str, *args: Any) -> Any:
    """Each part is traced alone, so that one part in plain Python does not slow the others."""
    x, *step = args
    if is_symbolic(x, *x):
        result = realise(formulas_of(domain, method), *args)
    else:
        result = native_of(domain, method)([*x, *[0.0] * (3 - len(x)), *(step[0] if step else ())])
    return result if method in ("normal", "nearest_wall") else result[0]


def _signed(sign: int, domain: Domain, method: str, x: np.ndarray) -> np.ndarray:
    return np.asarray(sign * call_part(domain, method, x))


class _Obstacle(NamedTuple):
    """Its patches are numbered from `first`, or are all that one if it `is_named`."""

    shape: Domain
    first: int
    is_named: bool


class Cut(Domain):
    """The fluid of `outer` that is not in `obstacle`. A cut of a cut is one list, so that its cost adds up."""

    _joins_formulas = True

    def __init__(self, outer: Domain, obstacle: Domain, name: str | None) -> None:
        if obstacle.dimension != outer.dimension:
            raise InputError(f"the obstacle is {obstacle.dimension}D, but the domain is {outer.dimension}D")
        if not obstacle.patches:
            raise InputError("an obstacle without walls would leave no fluid")
        self.outer, self.obstacle, self.name = outer, obstacle, name
        self._base: Domain = outer._base if isinstance(outer, Cut) else outer
        earlier: list[_Obstacle] = outer._obstacles if isinstance(outer, Cut) else []
        self.count: int = len(earlier) + 1
        names = list(obstacle.patches) if name is None else [name] * len(obstacle.patches)
        if name is None and set(names) & set(outer.patches):
            names = [f"obstacle{self.count}_{each}" for each in names]
        self._patches = tuple(dict.fromkeys([*outer.patches, *names]))
        self._obstacles: list[_Obstacle] = [
            *earlier,
            _Obstacle(obstacle, self._patches.index(names[0]), name is not None),
        ]

    @property
    def _parts(self) -> list[Domain]:
        return [self._base, *(each.shape for each in self._obstacles)]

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
        return max(part.length for part in self._parts if part.patches)

    @property
    def distance_error(self) -> float:
        return max(part.distance_error for part in self._parts)

    @property
    def notes(self) -> tuple[str, ...]:
        (low, high), notes = self.bounds, list(self._base.notes)
        for obstacle in self._parts[1:]:
            (near, far), notes = obstacle.bounds, [*notes, *obstacle.notes]
            if np.any(np.greater(near, high) | np.less(far, low)):
                span = f"from {show_point(near)} to {show_point(far)}"
                notes.append(f"the obstacle {span} lies outside the domain; check its scale")
        return tuple(notes)

    def validate(self) -> None:
        for part in self._parts:
            part.validate()

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        distances = np.abs(self._distances("signed_distance", as_point(point, self.dimension)[:, None]))
        if distances.argmin() == 0 and name not in self.patches:
            return self._on(self._base.with_face(name, point))
        return super().with_face(name, point)

    def around(self, point: Sequence[float]) -> Domain:
        return Domain.around(self._on(self._base.around(point)), point)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        return self._on(self._base.made_periodic(patches))

    def _on(self, base: Domain) -> Domain:
        """The same obstacles in another domain."""
        if base is self._base:
            return self
        return Cut(self.outer._on(base) if isinstance(self.outer, Cut) else base, self.obstacle, self.name)

    def describe(self) -> dict[str, Any]:
        parts = [part.describe() for part in self._parts]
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
            [first + (0 if is_named else call_part(shape, "patch", x))] for shape, first, is_named in self._obstacles
        ]
        return self._choose("signed_distance", x, inner, lambda: [call_part(self._base, "patch", x)])[0]

    def normal(self, x: Any) -> Any:
        inner = [[-each for each in call_part(part, "normal", x)] for part in self._parts[1:]]
        return self._choose("signed_distance", x, inner, lambda: call_part(self._base, "normal", x))

    def nearest_wall(self, x: Any) -> Any:
        inner = [call_part(part, "nearest_wall", x) for part in self._parts[1:]]
        return self._choose("approximate_distance", x, inner, lambda: call_part(self._base, "nearest_wall", x))

    def wall_points(self, spacing: float) -> WallPoints:
        return self._joined_walls(spacing, trims=False)

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._joined_walls(spacing, trims=True)

    def facets(self, spacing: float) -> Facets:
        parts = [self._base.facets(spacing)] if self._base.bounded else []
        for shape, first, is_named in (each for each in self._obstacles if each.shape.bounded):
            vertices, cells, patch = shape.facets(min(spacing, shape.length / 30))
            parts.append(Facets(vertices, cells[:, ::-1], first + patch * (not is_named)))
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
            _, first, is_named = self._obstacles[index - 1]
            return wall._replace(normal=-wall.normal, patch=first + wall.patch * (not is_named))

        indices = [index for index, part in enumerate(self._parts) if part.patches]
        walls = parallel(of_part, indices)
        owner = np.repeat(indices, [len(each.area) for each in walls])
        wall = WallPoints(*(np.concatenate(each, axis=-1) for each in zip(*walls, strict=True)))
        widths = np.array(spacings)[owner] * trims
        for index in indices:
            part, sign, is_tested = self._parts[index], -1 if index else 1, owner != index
            if index:
                low, high = np.array(part.bounds, float)[:, :, None]
                is_tested &= ((wall.x >= low - spacing) & (wall.x <= high + spacing)).all(axis=0)
            if is_tested.any():
                distance, normal = (partial(_signed, sign, part, method) for method in ("signed_distance", "normal"))
                trim(wall, np.flatnonzero(is_tested), widths, distance, normal, 1e-6 * self.length)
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


class Relabelled(Domain):
    """A domain with one more patch, chosen by a condition on position."""

    _joins_formulas = True

    def __init__(self, base: Domain, name: str, where: ScalarField) -> None:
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

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        return Relabelled(self.base.with_face(name, point), self.name, self.where)

    def made_periodic(self, patches: Sequence[str]) -> Domain:
        base = self.base.made_periodic(patches)
        return self if base is self.base else Relabelled(base, self.name, self.where)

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

    def approximate_distance(self, x: Any) -> Any:
        return call_part(self.base, "approximate_distance", x)

    def first_hit(self, x: Any, step: Any) -> Any:
        return call_part(self.base, "first_hit", x, step)

    def normal(self, x: Any) -> Any:
        return call_part(self.base, "normal", x)

    def nearest_wall(self, x: Any) -> Any:
        return call_part(self.base, "nearest_wall", x)


class Flooded(Domain):
    """The part of a domain's fluid that a `Flood` reaches."""

    def __init__(self, base: Domain, flood: Flood) -> None:
        self.base, self._flood = base, flood

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.base.bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self.base.patches

    @property
    def notes(self) -> tuple[str, ...]:
        return self.base.notes

    def validate(self) -> None:
        self.base.validate()

    def signed_distance(self, x: Any) -> Any:
        gap, distance = self._flood.gap(x), call_part(self.base, "signed_distance", x)
        return np.where(gap < 0, distance, np.maximum(np.abs(distance), gap))

    def patch(self, x: Any) -> Any:
        return call_part(self.base, "patch", x)

    def normal(self, x: Any) -> Any:
        return call_part(self.base, "normal", x)

    def wall_points(self, spacing: float) -> WallPoints:
        return self._reached(self.base.wall_points(spacing))

    def _trimmed_wall_points(self, spacing: float) -> WallPoints:
        return self._reached(self.base._trimmed_wall_points(spacing))

    def facets(self, spacing: float) -> Facets:
        return (facets := self.base.facets(spacing)).select(self._flood.gap(facets.centres) < 0)

    def _reached(self, wall: WallPoints) -> WallPoints:
        return wall.select(self._flood.gap(wall.x) < 0)
