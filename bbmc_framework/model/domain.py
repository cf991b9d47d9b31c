"""The region that the fluid fills."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, Node, Vector, apply, is_symbolic, substitute, variable
from ..fields.program import compile_formulas
from ..fields.tracing import ScalarField, trace

if TYPE_CHECKING:
    from .surface import WallPoints

STEP = tuple(variable(row) for row in range(3, 6))
_TRIAL_POINTS = 64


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
        from .marching import Marching

        routine = Marching(compile_formulas(formulas_of(self, "signed_distance")), self.length)
        return realise(routine.nodes(*_padded(COORDINATES, self), *_padded(STEP, self)), x, step)[0]

    def wall_points(self, spacing: float) -> WallPoints:
        """Points about `spacing` apart that cover the wall, with their normals, areas and patches."""
        from .surface import sample_wall

        return sample_wall(self, spacing)

    def validate(self) -> None:
        """Raise `InputError` if the domain cannot hold a flow."""
        from .soundness import check_distance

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
        from .composite import Cut

        return Cut(self, obstacle, name)

    def with_patch(self, name: str, where: ScalarField) -> Domain:
        """This domain with a new patch: the part of the wall on which `where` is true."""
        from .composite import Relabelled

        return Relabelled(self, name, where)

    def _slope(self) -> tuple[Node, list[Node]]:
        (distance,) = formulas_of(self, "signed_distance")
        return distance, gradient(distance, COORDINATES[: self.dimension], self.length)


def _padded(rows: Sequence[Node], domain: Domain) -> list[Node]:
    """Three full rows. A constant would be passed in the first column alone."""
    return [row if axis < domain.dimension else rows[0] * 0.0 for axis, row in enumerate(rows)]


def trial_points(domain: Domain, seed: int = 0) -> np.ndarray:
    """Points in and around the bounds, on which a recorded formula is compared with its function."""
    low, high = np.array(domain.bounds, float)
    low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0) - domain.length)
    high = np.where(np.isfinite(high), high, low + 2 * domain.length)
    return np.random.default_rng(seed).uniform(low, high, (_TRIAL_POINTS, domain.dimension)).T


def formulas_of(domain: Domain, method: str) -> list[Node]:
    """A method of a domain as formulas of `COORDINATES`, and for `first_hit` of `STEP`."""
    args, trial = [Vector(COORDINATES[: domain.dimension])], [trial_points(domain)]
    if method == "first_hit":
        args.append(Vector(STEP[: domain.dimension]))
        trial.append(trial_points(domain, 1) - trial[0])
    count = domain.dimension if method in ("normal", "nearest_wall") else None
    return trace(getattr(domain, method), args, count, trial)


def realise(formulas: Sequence[Node], x: Any, step: Any = ()) -> Any:
    """Formulas of `COORDINATES` and `STEP` at the given points, which may be symbolic themselves."""
    if is_symbolic(x, *x):
        pairs = [*zip(COORDINATES, x, strict=False), *zip(STEP, step, strict=False)]
        return substitute(formulas, dict(pairs))
    return compile_formulas(formulas)([*x, *[0.0] * (3 - len(x)), *step])
