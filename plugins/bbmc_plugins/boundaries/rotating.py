from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import BoundaryCondition, Fluid, ScalarField, evaluate

from ..rotation import arm, check_axis, cross


@dataclass(frozen=True)
class Rotating(BoundaryCondition):
    """A wall that turns at `omega` radians per unit time, anticlockwise about `axis` through `center`.

    The default `center` is the origin, wherever the wall is.
    """

    omega: ScalarField
    center: Sequence[float] | None = None
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        check_axis(self.axis)

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        r = arm(x, self.center, self.axis, "a rotating wall")
        return cross(evaluate(self.omega, x, t, fluid), self.axis, r)
