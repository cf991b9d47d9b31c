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
