from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Fluid, SourceTerm


@dataclass(frozen=True)
class Pump(SourceTerm):
    """The force along x that makes a paraboloid of peak `speed` oscillate at `omega` in an ellipse."""

    a: float
    b: float
    speed: float
    omega: float

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        inertia = self.omega * np.cos(self.omega * t) * (1 - (x[1] / self.a) ** 2 - (x[2] / self.b) ** 2)
        friction = 2 * fluid.nu * (self.a**-2 + self.b**-2) * np.sin(self.omega * t)
        return self.speed * (inertia + friction), 0, 0
