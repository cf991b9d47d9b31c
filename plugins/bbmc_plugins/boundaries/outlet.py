from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, OpenBoundary, ScalarField, evaluate


@dataclass(frozen=True)
class Outlet(OpenBoundary):
    """An opening at the given `pressure`, across which the velocity does not change."""

    pressure: ScalarField = 0.0

    kind = "outlet"

    def outlet_pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.pressure, x, t, fluid)


@dataclass(frozen=True)
class PressureOpening(OpenBoundary):
    """An opening at the pressure `value`, through which fluid may enter or leave."""

    value: ScalarField

    kind = "outlet"
    admits_inflow = True

    def outlet_pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.value, x, t, fluid)
