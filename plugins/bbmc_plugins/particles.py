"""A force on particles and a law for their walls. Like any plugin's, they use only the public API."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Fluid, InputError, Particle, ParticleForce, ParticleWall, hookimpl


@dataclass(frozen=True)
class Magnet(ParticleForce):
    """A point dipole of this `moment` at `center`, which draws spheres of this effective `susceptibility`.

    The force is volume susceptibility grad(B^2) / (2 `permeability`). The default permeability is in SI.
    """

    center: Sequence[float]
    moment: Sequence[float]
    susceptibility: float
    permeability: float = 4e-7 * math.pi

    def force(self, x: Any, t: Any, fluid: Fluid, particle: Particle) -> Any:
        if not len(self.center) == len(self.moment) == len(x):
            raise InputError(f"center and moment need {len(x)} components each")
        offset = [a - b for a, b in zip(x, self.center, strict=True)]
        squared = sum(r * r for r in offset)
        along = sum(m * r for m, r in zip(self.moment, offset, strict=True))
        strength = sum(m * m for m in self.moment)
        # B^2 = (permeability / 4 pi)^2 (m^2 / r^6 + 3 (m . r)^2 / r^8)
        factor = particle.radius**3 * self.susceptibility * self.permeability / (4 * math.pi) / squared**4
        inward = strength + 4 * along**2 / squared
        return [factor * (along * m - inward * r) for m, r in zip(self.moment, offset, strict=True)]


@dataclass(frozen=True)
class Bounce(ParticleWall):
    """Those that hit faster than `critical_speed` bounce. Others stick, or deposit at the `rate` if they diffuse."""

    critical_speed: float = math.inf
    rate: float = math.inf

    def __post_init__(self) -> None:
        if not (self.critical_speed >= 0 and self.rate >= 0):
            raise InputError("critical_speed and rate must not be negative")

    def adhesion(self, x: Any, t: Any, fluid: Fluid, particle: Particle) -> Any:
        impact = sum(speed * normal for speed, normal in zip(particle.velocity, particle.normal, strict=True))
        return np.where(impact > self.critical_speed, 0.0, self.rate)


@hookimpl
def bbmc_particle_forces() -> dict[str, type]:
    return {"magnet": Magnet}


@hookimpl
def bbmc_particle_walls() -> dict[str, type]:
    return {"bounce": Bounce}
