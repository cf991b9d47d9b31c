from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, SourceTerm, VectorField, evaluate


@dataclass(frozen=True)
class PressureGradient(SourceTerm):
    """A prescribed pressure gradient, grad(p) = `value`."""

    value: VectorField

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        gradient = evaluate(self.value, x, t, fluid)
        if len(x) == 1 and not isinstance(gradient, list | tuple):
            return gradient * (-1 / fluid.rho)
        return [each * (-1 / fluid.rho) for each in gradient]
