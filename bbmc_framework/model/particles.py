"""Particles that the flow carries, and the components that act on them. They do not act on the flow."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import finite, one_of
from ..errors import InputError
from ..fields.tracing import Fluid

WALL_NAMES = ("reflect", "stick")
MAX_TRACKS = 1000


@dataclass(frozen=True)
class Particle:
    """What a force or a wall sees of the particles at its points.

    `gradient[i][j]` is d v_i / d x_j of the fluid. At a wall, `normal` points out of the fluid.
    """

    radius: float
    relaxation_time: float
    velocity: Any
    gradient: Any
    normal: Any = None


class ParticleForce(ABC):
    """A force on each particle, which Stokes's drag resists. It may use `fluid.velocity` and `fluid.shear_rate`."""

    @abstractmethod
    def force(self, x: Any, t: Any, fluid: Fluid, particle: Particle) -> Any:
        """The components at points `x`."""


class ParticleWall(ABC):
    """What solid walls do to a particle that touches them."""

    @abstractmethod
    def adhesion(self, x: Any, t: Any, fluid: Fluid, particle: Particle) -> Any:
        """The deposition per unit area over the concentration at the wall: 0 reflects, and infinity always sticks.

        A particle that does not diffuse sticks wherever this is positive.
        """


@dataclass(frozen=True, kw_only=True, eq=False)
class Particles:
    """They enter by `patch` in proportion to its inflow, at the fluid's velocity, and leave wherever fluid leaves.

    `settling` is their velocity in still fluid. They meet a wall when their centre is `radius` from it, and then
    "reflect", "stick" or obey a `ParticleWall`. `quantiles` are of the time until they leave or stick.
    In a transient flow they enter between the two times of `release`, or else all at the start.
    So many `tracks` are kept to draw.
    """

    patch: str
    diffusivity: float = 0.0
    relaxation_time: float = 0.0
    radius: float = 0.0
    settling: Sequence[float] | None = None
    walls: str | ParticleWall = "reflect"
    forces: Sequence[ParticleForce] = ()
    quantiles: Sequence[float] = ()
    release: Sequence[float] | None = None
    tracks: int = 40

    def __post_init__(self) -> None:
        for name in ("diffusivity", "relaxation_time", "radius"):
            if finite(name, getattr(self, name)) < 0:
                raise InputError(f"{name} must not be negative, not {getattr(self, name)!r}")
        if not isinstance(self.walls, ParticleWall):
            one_of("walls", self.walls, WALL_NAMES)
        object.__setattr__(self, "forces", tuple(self.forces))
        if not all(isinstance(force, ParticleForce) for force in self.forces):
            raise InputError("each of the forces must be an instance of ParticleForce")
        if self.forces and not self.radius:
            raise InputError("a force needs the radius, which sets the drag")
        shares = tuple(dict.fromkeys(finite("each of the quantiles", share) for share in np.ravel(self.quantiles)))
        if not all(0 < share < 1 for share in shares):
            raise InputError(f"quantiles must lie between 0 and 1, not {list(shares)}")
        object.__setattr__(self, "quantiles", shares)
        if self.release is not None:
            window = tuple(finite("each time of release", time) for time in np.ravel(self.release))
            if len(window) != 2 or window[0] > window[1]:
                raise InputError(f"release must be a start and an end, not {self.release!r}")
            object.__setattr__(self, "release", window)
        if not (isinstance(self.tracks, int) and 0 <= self.tracks <= MAX_TRACKS):
            raise InputError(f"tracks must be a whole number from 0 to {MAX_TRACKS}, not {self.tracks!r}")

    def _check(self, dimension: int) -> None:
        if self.settling is not None and (
            np.shape(self.settling) != (dimension,) or not np.isfinite(self.settling).all()
        ):
            raise InputError(f"settling must be a velocity of {dimension} components, not {self.settling!r}")
