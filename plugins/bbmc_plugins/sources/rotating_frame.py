from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, SourceTerm

from ..rotation import arm, check_axis, cross


@dataclass(frozen=True)
class RotatingFrame(SourceTerm):
    """The Coriolis and centrifugal forces of a frame that turns at `omega` about `axis` through `center`.

    All velocities are relative to the frame. The pressure is the true one.
    """

    omega: float
    center: Sequence[float] | None = None
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        check_axis(self.axis)

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        carried = cross(self.omega, self.axis, arm(x, self.center, self.axis, "a rotating frame"))
        return cross(-self.omega, self.axis, [a + 2 * u for a, u in zip(carried, fluid.velocity, strict=True)])
