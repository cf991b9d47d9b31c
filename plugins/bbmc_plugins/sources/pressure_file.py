from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import Domain, Fluid, InputError, PressureField, load_result

from .exports import read_export
from .scattered import ScatteredField

_WIDEST = 9.0  # times the domain: units of length differ by ten or more


class PressureFile(PressureField):
    """A pressure from another code, as any VTK file or a table, or from a saved run (`.nc`).

    `name` is the field or column. A `kinematic` pressure is p/rho. Coordinates are multiplied by `scale`.
    """

    def __init__(self, file: Path, name: str = "p", kinematic: bool | None = None, scale: float = 1.0) -> None:
        if not scale > 0:
            raise InputError(f"scale must be positive, not {scale!r}")
        self.file, self.kinematic, self._may_be_kinematic = Path(file), bool(kinematic), False
        self._solved = load_result(file).solved_field if self.file.suffix.lower() == ".nc" else None
        if self._solved is None:
            try:
                points, self._values, names = read_export(self.file, name)
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
            self._points = points * scale
            self._may_be_kinematic = kinematic is None and name == "p" and bool({"U", "U:0", "U_0"} & set(names))
        elif kinematic or scale != 1:
            raise InputError("kinematic and scale do not apply to a saved run")

    def placed(self, domain: Domain) -> PressureField:
        if not domain.bounded:
            raise InputError(f"{self.file} cannot cover an unbounded domain")
        if self._solved is not None:
            (low, high), slack = self._solved.bounds, 1e-6 * domain.length
            if (
                len(low) != domain.dimension
                or (low - slack > domain.bounds[0]).any()
                or (high + slack < domain.bounds[1]).any()
            ):
                raise InputError(f"{self.file} does not cover the fluid: it spans {low.tolist()} to {high.tolist()}")
            return _Known(self._solved.pressure, self._solved.pressure_gradient, False)
        try:
            field = ScatteredField(self._points, self._values, domain)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None
        return _Known(field.value, field.gradient, self.kinematic, self._doubts(domain), self._may_be_kinematic)

    def _doubts(self, domain: Domain) -> tuple[str, ...]:
        ratio = np.ptp(self._points[:, : domain.dimension], axis=0).max() / np.ptp(domain.bounds, axis=0).max()
        doubt = f"{self.file}: its points span {ratio:.3g} times the domain; if its unit of length differs, set `scale`"
        return (doubt,) if ratio > _WIDEST else ()

    def pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        raise InputError("an imported pressure has no values until it is placed in a domain")


@dataclass(frozen=True)
class _Known(PressureField):
    value: Callable[[Any, Any], Any]
    gradient: Callable[[Any, Any], Any]
    kinematic: bool
    placement_warnings: tuple[str, ...] = ()
    may_be_kinematic: bool = False

    def warnings_for(self, fluid: Fluid) -> list[str]:
        doubt = (
            "pressure: its fields are named as OpenFOAM names them, where p is usually divided by the density. "
            f"It would then be off by a factor of {fluid.rho:g}; set kinematic to true or false"
        )
        return [*self.placement_warnings, *[doubt] * (self.may_be_kinematic and fluid.rho != 1)]

    def pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return self.value(x, t) * (fluid.rho if self.kinematic else 1.0)

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [np.negative(each) / (1.0 if self.kinematic else fluid.rho) for each in self.gradient(x, t)]
