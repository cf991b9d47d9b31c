from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import BoundaryCondition, Fluid


@dataclass(frozen=True)
class PulsingEnds(BoundaryCondition):
    """A paraboloid of peak `speed` over an ellipse, which oscillates at `omega`."""

    a: float
    b: float
    speed: float
    omega: float

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        profile = 1 - (x[1] / self.a) ** 2 - (x[2] / self.b) ** 2
        return self.speed * np.sin(self.omega * t) * profile, 0, 0
