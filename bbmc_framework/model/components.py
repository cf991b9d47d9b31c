"""Wall conditions and sources. Their methods follow the conventions of `Domain`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..errors import unknown
from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, TIME, Node, Vector
from ..fields.tracing import Fluid, trace
from .domain import Domain
from .region import trial_points
from .walls import GIVEN_VELOCITY, OPEN_LAWS, WallLaw


class Site(NamedTuple):
    """Where a condition applies: the indices of its patches, and the condition of every patch."""

    domain: Domain
    patches: tuple[int, ...]
    conditions: Sequence["BoundaryCondition"]


class BoundaryCondition(ABC):
    """The velocity of the fluid on a patch."""

    placement_error: float = 0.0
    """The relative error of the velocity that `placed` computed. Layers add it to their error bars."""

    def placed(self, site: Site) -> "BoundaryCondition":
        """The condition to use at `site`. Override it if the velocity depends on the patch's shape."""
        return self

    @abstractmethod
    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The components at wall points `x`. The time `t` is one number, or one for each point."""


class OpenBoundary(BoundaryCondition):
    """A patch on which the velocity is not given, and which paths survive.

    `kind` is "outlet" (no normal derivative, and a given pressure), "symmetry", or "periodic" (joined to
    the opposite face of the domain's bounds).
    """

    kind: ClassVar[str]

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [0.0] * len(x)

    def outlet_pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return 0.0


def law_of(condition: BoundaryCondition) -> WallLaw:
    if not isinstance(condition, OpenBoundary):
        return GIVEN_VELOCITY
    kind = getattr(condition, "kind", None)
    if not isinstance(kind, str) or kind not in OPEN_LAWS:
        raise unknown(f"kind of {type(condition).__name__}:", kind, OPEN_LAWS)
    return OPEN_LAWS[kind]


class SourceTerm(ABC):
    """A term on the right of the momentum equation, per unit mass."""

    placement_warnings: Sequence[str] = ()
    """What the user should know about the source that `placed` returned. They become warnings of a result."""

    def placed(self, domain: Domain) -> "SourceTerm":
        """The source to use in `domain`. Override it to check or prepare something that depends on the domain."""
        return self

    @abstractmethod
    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The components at points `x`. The time `t` is one number, or one for each point."""


class PressureField(SourceTerm):
    """A source given by a pressure p. The framework takes the gradient, and the source is -grad(p)/rho."""

    @abstractmethod
    def pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The pressure at points `x`."""

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """Central differences. Solvers use the exact gradient instead, wherever `pressure` is a formula."""
        points = np.asarray(x, float)
        size = 1e-6 * (np.abs(points).max() or 1.0)
        shifts = size * np.eye(len(points))[:, :, None]
        drops = [self.pressure(points - each, t, fluid) - self.pressure(points + each, t, fluid) for each in shifts]
        return [drop / (2 * size * fluid.rho) for drop in drops]


def field_formulas(
    function: Callable[[Any, Any], Any], domain: Domain, time: float, count: int | None, **options: Any
) -> list[Node]:
    """A function of (x, t) as formulas of `COORDINATES` and `TIME`, tried out just after `time`."""
    args: list[Node | Vector] = [Vector(COORDINATES[: domain.dimension]), TIME]
    return trace(function, args, count, [trial_points(domain), time + 1e-3], **options)


def source_formulas(source: SourceTerm, domain: Domain, time: float, fluid: Fluid) -> Sequence[Node]:
    if type(source).acceleration is not PressureField.acceleration:
        return field_formulas(lambda x, t: source.acceleration(x, t, fluid), domain, time, domain.dimension)
    assert isinstance(source, PressureField)
    (pressure,) = field_formulas(lambda x, t: source.pressure(x, t, fluid), domain, time, None)
    slope = gradient(pressure, COORDINATES[: domain.dimension], domain.length)
    return [each * (-1 / fluid.rho) for each in slope]
