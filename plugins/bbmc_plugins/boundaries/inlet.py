from dataclasses import dataclass
from typing import Any, Literal

from bbmc_framework import BoundaryCondition, Fluid, InputError, ScalarField, Site


@dataclass(frozen=True)
class Inlet(BoundaryCondition):
    """An inflow of `flow_rate`, a volume per unit time (an area in 2D), which may vary in time.

    Or give the mean `speed` along the inward normal.
    The `profile` is "developed", as for this fluid in a long straight duct of each opening's shape, or "uniform".
    The openings of one table share the one flow rate.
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
        from .openings.inflow import developed_inflow, uniform_inflow  # SciPy and Shapely are slow to load

        is_uniform = self.profile == "uniform" or site.domain.dimension == 1
        inflow = uniform_inflow if is_uniform else developed_inflow
        is_speed = self.speed is not None
        return inflow(site, self.speed if is_speed else self.flow_rate, is_speed)

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        raise InputError("an inlet has no velocity until it is placed on a patch")
