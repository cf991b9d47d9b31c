from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, SourceTerm, VectorField, evaluate


@dataclass(frozen=True)
class Force(SourceTerm):
    """A force of `value` per unit mass. Its expressions may use velocity_x, velocity_y and velocity_z."""

    value: VectorField

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.value, x, t, fluid)
