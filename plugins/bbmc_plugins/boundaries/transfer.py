from dataclasses import dataclass
from numbers import Real
from typing import Any

from bbmc_framework import Fluid, InputError, ScalarExchange, ScalarField, evaluate


@dataclass(frozen=True)
class Transfer(ScalarExchange):
    """A wall that loses `coefficient` times the scalar's excess over `ambient`, per unit area."""

    coefficient: ScalarField
    ambient: ScalarField = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.coefficient, Real) and not float(self.coefficient) >= 0:
            raise InputError(f"the coefficient must not be negative, but is {self.coefficient!r}")

    def exchange(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.coefficient, x, t, fluid), evaluate(self.ambient, x, t, fluid)
