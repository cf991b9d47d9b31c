from dataclasses import dataclass
from typing import Any

from bbmc_framework import BoundaryCondition, Fluid, VectorField, evaluate


@dataclass(frozen=True)
class Velocity(BoundaryCondition):
    """A wall on which the velocity is `value`."""

    value: VectorField

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.value, x, t, fluid)
