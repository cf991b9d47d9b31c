"""Wall laws: all that a solver may ask about a patch."""

from dataclasses import dataclass
from enum import IntEnum


class PathAction(IntEnum):
    """What a patch does to a path. MIRROR also turns the vectors that it carries, and SHIFT wraps it around."""

    ABSORB = 0
    REFLECT = 1
    MIRROR = 2
    SHIFT = 3


@dataclass(frozen=True)
class WallLaw:
    """`name` is the patch's kind, as plugins and stored runs spell it. A pressure that `is_lumped` follows the flow."""

    name: str
    path: PathAction
    gives_velocity: bool = False
    gives_normal_flux: bool = False
    gives_pressure: bool = False
    is_lumped: bool = False

    @property
    def absorbs(self) -> bool:
        """Whether it is a wall or an inlet."""
        return self.path is PathAction.ABSORB

    @property
    def is_periodic(self) -> bool:
        return self.path is PathAction.SHIFT


GIVEN_VELOCITY = WallLaw("velocity", PathAction.ABSORB, gives_velocity=True, gives_normal_flux=True)
SLIP = WallLaw("slip", PathAction.ABSORB, gives_normal_flux=True)
LUMPED = WallLaw("outlet", PathAction.REFLECT, gives_pressure=True, is_lumped=True)
OPEN_LAWS = {
    law.name: law
    for law in (
        WallLaw("outlet", PathAction.REFLECT, gives_pressure=True),
        WallLaw("symmetry", PathAction.MIRROR, gives_normal_flux=True),
        WallLaw("periodic", PathAction.SHIFT),
    )
}
