"""Viscosities that depend on the shear rate, on scalars or on position. All are kinematic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Fluid, InputError, ScalarField, Viscosity, evaluate, hookimpl


def _check_positive(law: Viscosity, *names: str) -> None:
    for name in names:
        if not getattr(law, name) > 0:
            raise InputError(f"{name} must be positive, not {getattr(law, name)!r}")


@dataclass(frozen=True)
class CarreauYasuda(Viscosity):
    """nu + (`nu_zero` - nu) (1 + (`time` shear_rate)^`a`)^((`n` - 1) / `a`), where nu is that of the fluid."""

    nu_zero: float
    time: float
    a: float
    n: float

    def __post_init__(self) -> None:
        _check_positive(self, "nu_zero", "time", "a")

    def viscosity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        thinning = (1 + (self.time * fluid.shear_rate) ** self.a) ** ((self.n - 1) / self.a)
        return fluid.nu + (self.nu_zero - fluid.nu) * thinning


@dataclass(frozen=True)
class PowerLaw(Viscosity):
    """`consistency` shear_rate^(`n` - 1), kept between `nu_min` and `nu_max`.

    At rest that needs `nu_max` if n < 1, and `nu_min` if n > 1. The fluid's nu should be a typical value.
    """

    consistency: float
    n: float
    nu_min: float | None = None
    nu_max: float | None = None

    def __post_init__(self) -> None:
        limits = [name for name in ("nu_min", "nu_max") if getattr(self, name) is not None]
        _check_positive(self, "consistency", "n", *limits)
        if self.n != 1 and (needed := "nu_max" if self.n < 1 else "nu_min") not in limits:
            raise InputError(f"with n = {self.n:g} the law has no viscosity at rest; give {needed}")
        if self.nu_min and self.nu_max and self.nu_min > self.nu_max:
            raise InputError("nu_min must not be above nu_max")

    def viscosity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        value = self.consistency * np.maximum(fluid.shear_rate, 1e-30) ** (self.n - 1)
        return np.clip(value, self.nu_min or 0.0, self.nu_max or np.inf)


@dataclass(frozen=True)
class ViscosityExpression(Viscosity):
    """The viscosity `value`, which may use shear_rate, the scalars, position and time."""

    value: ScalarField

    def viscosity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.value, x, t, fluid)


@hookimpl
def bbmc_viscosities() -> dict[str, type]:
    return {"carreau_yasuda": CarreauYasuda, "power_law": PowerLaw, "expression": ViscosityExpression}
