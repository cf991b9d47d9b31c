from dataclasses import dataclass
from typing import Any

from bbmc_framework import BoundaryCondition, Fluid


@dataclass(frozen=True)
class NoSlip(BoundaryCondition):
    """A wall at rest."""

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [0.0] * len(x)
