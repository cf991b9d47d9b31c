from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, PressureField, ScalarField, evaluate


@dataclass(frozen=True)
class Pressure(PressureField):
    """A prescribed pressure p = `value`."""

    value: ScalarField

    def pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.value, x, t, fluid)
