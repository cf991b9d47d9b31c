from dataclasses import dataclass
from numbers import Real
from typing import Any

from bbmc_framework import Fluid, InputError, ScalarField, SlipBoundary, evaluate


@dataclass(frozen=True)
class Slip(SlipBoundary):
    """Navier slip on a wall at rest: the fluid slides at `length` times its shear rate. The length may be inf."""

    length: ScalarField

    def __post_init__(self) -> None:
        if isinstance(self.length, Real) and not float(self.length) >= 0:
            raise InputError(f"the slip length must not be negative, but is {self.length!r}")

    def slip_length(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.length, x, t, fluid)
