from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Fluid, InputError, SourceTerm


@dataclass(frozen=True)
class RotatingFrame(SourceTerm):
    """The Coriolis and centrifugal forces of a frame that turns at `omega` about `axis` through `center`.

    All velocities are relative to the frame. The pressure is the true one.
    """

    omega: float
    center: Sequence[float] | None = None
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        if len(self.axis) != 3 or not np.any(self.axis):
            raise InputError(f"axis must be three numbers, not all zero, but is {self.axis!r}")

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        center = [0.0] * len(x) if self.center is None else self.center
        if len(x) == 1 or len(center) != len(x):
            raise InputError(f"a rotating frame needs a 2D or 3D domain and a center to match; it is {len(x)}D")
        if len(x) == 2 and np.any(self.axis[:2]):
            raise InputError("in 2D the axis of a rotating frame is z")
        carried = self._turned([a - c for a, c in zip(x, center, strict=True)])
        return [-each for each in self._turned([a + 2 * u for a, u in zip(carried, fluid.velocity, strict=True)])]

    def _turned(self, r: Sequence[Any]) -> Sequence[Any]:
        """omega x r"""
        wx, wy, wz = (self.omega * np.divide(self.axis, np.linalg.norm(self.axis))).tolist()
        if len(r) == 2:
            return -wz * r[1], wz * r[0]
        return wy * r[2] - wz * r[1], wz * r[0] - wx * r[2], wx * r[1] - wy * r[0]
