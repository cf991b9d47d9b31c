from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from bbmc_framework import BoundaryCondition, Fluid, InputError, ScalarField, Site, evaluate

from .section import Section


@dataclass(frozen=True)
class Inlet(BoundaryCondition):
    """An inflow of `flow_rate`, a volume per unit time (an area in 2D), which may vary in time.

    Or give the mean `speed` along the inward normal.
    The `profile` is "developed", as in a long straight duct of the patch's shape, or "uniform".
    The patches of a glob share the one flow rate.
    """

    flow_rate: ScalarField = None
    profile: Literal["developed", "uniform"] = "developed"
    speed: ScalarField = None

    admits_inflow = True

    def __post_init__(self) -> None:
        if (self.flow_rate is None) == (self.speed is None):
            raise InputError("give either a flow_rate or a speed")
        if self.profile not in ("developed", "uniform"):
            raise InputError(f'profile must be "developed" or "uniform", not {self.profile!r}')

    def placed(self, site: Site) -> BoundaryCondition:
        section = Section(site)
        is_uniform = self.profile == "uniform" or site.domain.dimension == 1
        shape, error = (section.uniform_velocity, 0.0) if is_uniform else section.developed_velocity()
        if self.speed is None:
            return _PlacedInlet(self.flow_rate, 1.0, shape, error)
        return _PlacedInlet(self.speed, section.area, shape, error)

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        raise InputError("an inlet has no velocity until it is placed on a patch")


@dataclass(frozen=True)
class _PlacedInlet(BoundaryCondition):
    strength: ScalarField
    factor: float
    unit_velocity: Callable[[Any], Any]
    placement_error: float = 0.0

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        rate = self.factor * evaluate(self.strength, x, t, fluid)
        return [rate * each for each in self.unit_velocity(x)]
