"""A heated channel whose fluid thins with its temperature, between a supply and a resistance."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial import Chebyshev

from ..frames import Frame
from .channel import channel_answers, channel_probes, channel_tables
from .exact_flow import ExactFlow, midpoints, residence_times
from .plane import PlaneField


@dataclass(frozen=True, kw_only=True)
class WarmChannel(ExactFlow):
    """T = hot y + heating sin(pi y), and d/dy (nu exp(-thinning T) du/dy) = dp/dx."""

    parameters: ClassVar = {"hot": "scalars"}
    differentiated: ClassVar = ("velocity", "scalars/T", "flow_rates/cut", "drops/whole")

    length: float
    slant: float
    supply: float
    resistance: float
    hot: float
    heating: float
    thinning: float

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        length = random.uniform(1.3, 2.2)
        return cls(
            nu=random.uniform(0.4, 1.0),
            probes=channel_probes(random, length),
            length=length,
            slant=random.uniform(-0.4, 0.4),
            supply=random.uniform(8, 16),
            resistance=random.uniform(2, 8),
            hot=random.uniform(0.6, 1.4),
            heating=random.uniform(0.2, 0.6),
            thinning=random.uniform(0.3, 0.8),
        )

    def tables(self, frame: Frame) -> dict[str, Any]:
        tables = channel_tables(frame, self.length, self.slant)
        tables["output"]["streamlines"] = {"patch": "entry", "count": 4}
        resistance = self.resistance * frame.resistance
        return tables | {
            "viscosity": {"type": "expression", "value": f"nu*exp(-{self.thinning}*(T - {frame.scalar_zero}))"},
            "boundary": {
                "entry": {"type": "pressure", "value": frame.pressure(self.supply)},
                "exit": {"type": "resistance", "resistance": resistance, "pressure": frame.pressure_zero},
                "default": {"type": "no_slip"},
            },
            "scalar": {
                "T": {
                    "diffusivity": frame.diffusivity,
                    "initial": frame.scalar_zero,
                    "source": f"{np.pi**2 * self.heating / frame.time}*sin(pi*Y)",
                    "boundary": {
                        "floor": {"type": "value", "value": frame.scalar_zero},
                        "lid": {"type": "value", "value": "hot"},
                    },
                }
            },
        }

    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        fluidity = Chebyshev.interpolate(lambda y: 1 / self._viscosity(y), 30, domain=[0, 1])
        sheared = fluidity.integ(lbnd=0)
        pushed = (fluidity * fluidity.identity(domain=[0, 1])).integ(lbnd=0)
        profile = sheared * pushed(1) / sheared(1) - pushed  # for a unit fall of the pressure
        fall = self.supply / (self.length + self.resistance * profile.integ(lbnd=0)(1))
        field = PlaneField(
            velocity=lambda z: fall * profile(z.imag),
            pressure=lambda z: self.supply - fall * z.real,
            viscosity=lambda z: self._viscosity(z.imag),
            scalar=lambda z: self._temperature(z.imag),
        )
        speeds = fall * profile(midpoints(0, 1))
        answers = channel_answers(field, self.probes, self.length, self.slant, ambient)
        return answers | residence_times(self.length / speeds, speeds)

    def _temperature(self, y: np.ndarray) -> np.ndarray:
        return self.hot * y + self.heating * np.sin(np.pi * y)

    def _viscosity(self, y: np.ndarray) -> np.ndarray:
        return self.nu * np.exp(-self.thinning * self._temperature(y))
