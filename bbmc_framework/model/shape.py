"""What a solver may ask of a region, with defaults that need only its signed distance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, Node, apply, is_symbolic, substitute
from ..fields.program import compile_formulas
from .facets import Facets, sampled_facets
from .marching import Marching
from .region import STEP, VECTOR_METHODS, formulas_of, native_of, realise
from .soundness import check_distance
from .surface import WallPoints, sample_wall


class Shape(ABC):
    """The wall of a region, as queries at points. `Domain` states their conventions."""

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

    def _wall_gap(self, x: Any) -> Any:
        """The size of `signed_distance`, which may cost less than its sign."""
        return np.abs(self.signed_distance(x))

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

    def unwrapped(self, x: Any) -> Any:
        """For points on the wall, where they lie on the obstacle as it was given, if it wraps round a periodic face."""
        return list(x)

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

    def _exact_facets(self) -> Facets | None:
        """The wall itself, if it is a closed surface of facets that do not cross. One that may span patches has -1."""
        return None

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

    def _slope(self) -> tuple[Node, list[Node]]:
        (distance,) = formulas_of(self, "signed_distance")
        return distance, gradient(distance, COORDINATES[: self.dimension], self.length)


def _padded(rows: Sequence[Node], domain: Shape) -> list[Node]:
    """Three full rows. A constant would be passed in the first column alone."""
    return [row if axis < domain.dimension else rows[0] * 0.0 for axis, row in enumerate(rows)]


def call_part(domain: Shape, method: str, *args: Any) -> Any:
    """Each part is traced alone, so that one part in plain Python does not slow the others."""
    x, *step = args
    if is_symbolic(x, *x):
        result = realise(formulas_of(domain, method), *args)
    else:
        result = native_of(domain, method)([*x, *[0.0] * (3 - len(x)), *(step[0] if step else ())])
    return result if method in VECTOR_METHODS else result[0]
