"""Wall conditions, sources and viscosities. Their methods follow the conventions of `Domain`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..errors import unknown
from ..fields.derivative import gradient
from ..fields.graph import COORDINATES, SHEAR_RATE, TIME, VELOCITY, Node, Vector
from ..fields.tracing import Fluid, VelocityNotGiven, trace
from .domain import Domain
from .region import trial_points
from .walls import GIVEN_VELOCITY, LUMPED, OPEN_LAWS, SLIP, WallLaw


class _SiteTuple(NamedTuple):
    domain: Domain
    patches: tuple[int, ...]
    conditions: Sequence["BoundaryCondition"]


class Site(_SiteTuple):
    """Where a condition applies: the indices of its patches, and the condition of every patch.

    It unpacks as `domain, patches, conditions`. The attribute `flow` is the whole `Flow`, or None if none was given.
    """

    flow: Any = None

    def __new__(
        cls, domain: Domain, patches: tuple[int, ...], conditions: Sequence["BoundaryCondition"], flow: Any = None
    ) -> "Site":
        site = super().__new__(cls, domain, patches, conditions)
        site.flow = flow
        return site


class BoundaryCondition(ABC):
    """The velocity of the fluid on a patch."""

    placement_error: float = 0.0
    """The relative error of the velocity that `placed` computed. Layers add it to their error bars."""

    admits_inflow: bool = False
    """Whether fluid is meant to enter. An opening then does not warn of backflow, and an inlet warns if none does."""

    def placed(self, site: Site) -> "BoundaryCondition":
        """The condition to use at `site`. Override it if the velocity depends on the patch's shape."""
        return self

    @abstractmethod
    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The components at wall points `x`. The time `t` is one number, or one for each point."""


class SlipBoundary(BoundaryCondition):
    """A wall along which the fluid slips, by `slip_length` times the shear rate. `velocity` is the wall's own."""

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [0.0] * len(x)

    @abstractmethod
    def slip_length(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """From 0, which is no slip, to infinity, which is no friction."""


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


class LumpedOpening(OpenBoundary):
    """An opening whose pressure and outward flow rate obey a law, which may have a state. Each patch has its own.

    Its methods get plain numbers. `outlet_pressure` only helps to estimate the flow's speed.
    """

    kind = "outlet"

    @property
    def initial_state(self) -> Sequence[float]:
        return ()

    @abstractmethod
    def residual(self, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid) -> float:
        """Zero where the law holds. It must be continuous."""

    def state_rates(
        self, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid
    ) -> Sequence[float]:
        """The derivatives of the state in time. They vanish in a steady state."""
        return ()


def law_of(condition: BoundaryCondition) -> WallLaw:
    if isinstance(condition, LumpedOpening | SlipBoundary):
        return LUMPED if isinstance(condition, LumpedOpening) else SLIP
    if not isinstance(condition, OpenBoundary):
        return GIVEN_VELOCITY
    kind = getattr(condition, "kind", None)
    if not isinstance(kind, str) or kind not in OPEN_LAWS:
        raise unknown(f"kind of {type(condition).__name__}:", kind, OPEN_LAWS)
    return OPEN_LAWS[kind]


class SourceTerm(ABC):
    """A term on the right of the momentum equation, per unit mass. It may use `fluid.velocity`."""

    placement_warnings: Sequence[str] = ()
    """What the user should know about the source that `placed` returned. They become warnings of a result."""

    def warnings_for(self, fluid: Fluid) -> Sequence[str]:
        """`placement_warnings`. Override it if they depend on the fluid."""
        return self.placement_warnings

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


class Viscosity(ABC):
    """A kinematic viscosity that varies. It may use `fluid.shear_rate`, which is sqrt(2 D:D), and the scalars."""

    @abstractmethod
    def viscosity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The value at points `x`. `fluid.nu` is the flow's constant one."""


def field_formulas(
    function: Callable[[Any, Any], Any], domain: Domain, time: float, count: int | None, **options: Any
) -> list[Node]:
    """A function of (x, t) as formulas of `COORDINATES` and `TIME`, tried out just after `time`."""
    args: list[Node | Vector] = [Vector(COORDINATES[: domain.dimension]), TIME]
    return trace(function, args, count, [trial_points(domain), time + 1e-3], **options)


def velocity_formulas(
    function: Callable[[Any, Any, Fluid], Any], domain: Domain, time: float, fluid: Fluid, count: int | None
) -> list[Node]:
    """Formulas of `VELOCITY` too, if the function reads `fluid.velocity`."""
    x, axes = trial_points(domain), slice(domain.dimension)
    try:
        with np.errstate(all="ignore"):
            function(x.copy(), time + 1e-3, fluid)
    except VelocityNotGiven:
        args: list[Node | Vector] = [Vector(COORDINATES[axes]), TIME, Vector(VELOCITY[axes])]
        trial = [x, time + 1e-3, np.random.default_rng(0).normal(size=x.shape)]
        return trace(lambda x, t, u: function(x, t, replace(fluid, velocity=u)), args, count, trial)
    except Exception:  # tracing reports it
        pass
    return field_formulas(lambda x, t: function(x, t, fluid), domain, time, count)


def viscosity_formulas(law: Viscosity, domain: Domain, time: float, fluid: Fluid) -> list[Node]:
    """Of `SHEAR_RATE` too."""
    x = trial_points(domain)
    args: list[Node | Vector] = [Vector(COORDINATES[: domain.dimension]), TIME, SHEAR_RATE]
    trial = [x, time + 1e-3, np.geomspace(1e-2, 1e2, x.shape[1])]
    return trace(lambda x, t, rate: law.viscosity(x, t, replace(fluid, shear_rate=rate)), args, None, trial)


def source_formulas(source: SourceTerm, domain: Domain, time: float, fluid: Fluid) -> Sequence[Node]:
    if type(source).acceleration is not PressureField.acceleration:
        return velocity_formulas(source.acceleration, domain, time, fluid, domain.dimension)
    assert isinstance(source, PressureField)
    (pressure,) = field_formulas(lambda x, t: source.pressure(x, t, fluid), domain, time, None)
    slope = gradient(pressure, COORDINATES[: domain.dimension], domain.length)
    return [each * (-1 / fluid.rho) for each in slope]
