from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import Fluid, InputError, LumpedOpening, ScalarField, evaluate


def _at(pressure: ScalarField, t: float, fluid: Fluid) -> float:
    try:
        return float(evaluate(pressure, (), t, fluid))
    except InputError as error:
        raise InputError(f"pressure may depend only on time: {error}") from None


def _check_not_negative(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < float("inf"):
            raise InputError(f"{name} must not be negative or infinite, but is {value!r}")


@dataclass(frozen=True)
class Resistance(LumpedOpening):
    """An opening at `pressure` + `resistance` times the flow rate out of it. Each patch of a glob has its own."""

    resistance: float
    pressure: ScalarField = 0.0

    def __post_init__(self) -> None:
        _check_not_negative(resistance=self.resistance)

    def outlet_pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.pressure, x, t, fluid)

    def residual(self, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid) -> float:
        return pressure - _at(self.pressure, t, fluid) - self.resistance * flow_rate


@dataclass(frozen=True)
class Windkessel(LumpedOpening):
    """The RCR model: a `proximal` resistance leads to a capacitor, which drains through `distal` to `pressure`.

    `initial` is the capacitor's first pressure. Each patch of a glob has its own.
    """

    proximal: float
    capacitance: float
    distal: float
    pressure: ScalarField = 0.0
    initial: float = 0.0

    def __post_init__(self) -> None:
        _check_not_negative(**{"the proximal resistance": self.proximal, "the distal resistance": self.distal})
        _check_not_negative(capacitance=self.capacitance)
        if not self.capacitance * self.distal:
            raise InputError('without a capacitance or a distal resistance, use the type "resistance"')

    @property
    def initial_state(self) -> Sequence[float]:
        return (self.initial,)

    def outlet_pressure(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return evaluate(self.pressure, x, t, fluid)

    def residual(self, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid) -> float:
        return pressure - state[0] - self.proximal * flow_rate

    def state_rates(
        self, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid
    ) -> Sequence[float]:
        return ((flow_rate - (state[0] - _at(self.pressure, t, fluid)) / self.distal) / self.capacitance,)
