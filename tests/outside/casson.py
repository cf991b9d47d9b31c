from dataclasses import dataclass

import numpy as np

from bbmc_framework import Viscosity, hookimpl


@dataclass(frozen=True)
class Casson(Viscosity):
    """`yield_stress` is divided by the density. Below about `slowest`, the fluid creeps instead of resting."""

    yield_stress: float
    slowest: float = 1e-3

    def viscosity(self, x, t, fluid):
        return (np.sqrt(fluid.nu) + np.sqrt(self.yield_stress / (fluid.shear_rate + self.slowest))) ** 2


@hookimpl
def bbmc_viscosities():
    return {"casson": Casson}
