from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import BoundaryCondition, Fluid, InputError, ScalarField, evaluate


@dataclass(frozen=True)
class Rotating(BoundaryCondition):
    """A wall that turns at `omega` radians per unit time, anticlockwise about `axis` through `center`.

    The default `center` is the origin, wherever the wall is.
    """

    omega: ScalarField
    center: Sequence[float] | None = None
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        if len(self.axis) != 3 or not np.any(self.axis):
            raise InputError(f"axis must be three numbers, not all zero, but is {self.axis!r}")

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        center = [0.0] * len(x) if self.center is None else self.center
        if len(x) == 1 or len(center) != len(x):
            raise InputError(f"a rotating wall needs a 2D or 3D domain and a center to match; it is {len(x)}D")
        if len(x) == 2 and np.any(self.axis[:2]):
            raise InputError("in 2D the axis of a rotating wall is z")
        omega = evaluate(self.omega, x, t, fluid)
        wx, wy, wz = (omega * each for each in np.divide(self.axis, np.linalg.norm(self.axis)))
        r = [a - c for a, c in zip(x, center, strict=True)]
        if len(x) == 2:
            return -wz * r[1], wz * r[0]
        return wy * r[2] - wz * r[1], wz * r[0] - wx * r[2], wx * r[1] - wy * r[0]
