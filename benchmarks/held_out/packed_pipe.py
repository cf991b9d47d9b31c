"""Brinkman's flow along a pipe of diameter 1 that is filled with a porous medium, from a developed inlet."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import i0, i1

from ..frames import Frame
from .exact_flow import PROBES, ExactFlow, midpoints, residence_times

_RADIUS = 0.5
_AREA = np.pi * _RADIUS**2


@dataclass(frozen=True, kw_only=True)
class PackedPipe(ExactFlow):
    """u = U (1 - I0(r / depth) / I0(R / depth)) and dp/dx = -nu U / depth^2, where depth^2 is the permeability."""

    dimension: ClassVar = 3

    length: float
    depth: float
    flow_rate: float
    cut_at: float

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        length = random.uniform(1.1, 1.5)
        across = _RADIUS * np.sqrt(random.uniform(0.05, 0.95, PROBES)) * np.exp(2j * np.pi * random.random(PROBES))
        return cls(
            nu=random.uniform(0.3, 1.0),
            probes=np.column_stack([random.uniform(0.45, length - 0.45, PROBES), across.real, across.imag]),
            length=length,
            depth=random.uniform(0.15, 0.4),
            flow_rate=random.uniform(0.5, 1.0),
            cut_at=random.uniform(0.3, 0.7) * length,
        )

    def tables(self, frame: Frame) -> dict[str, Any]:
        start, end = frame.position(np.outer([0, self.length], [1, 0, 0]))
        return {
            "domain": {"type": "cylinder", "start": start, "end": end, "radius": _RADIUS * frame.length},
            "source": [{"type": "porous", "permeability": (self.depth * frame.length) ** 2}],
            "boundary": {
                "start": {"type": "inlet", "flow_rate": self.flow_rate * frame.unit("flow_rates")},
                "end": {"type": "outlet", "pressure": frame.pressure_zero},
                "wall": {"type": "no_slip"},
            },
            "output": {
                "shear": True,
                "forces": ["wall"],
                "sections": {"cut": frame.plane([self.cut_at, 0, 0], [1, 0, 0])},
                "drops": {"whole": ["start", "end"]},
                "streamlines": {"patch": "start", "count": 4},
            },
        }

    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        """The ambient pressure's push on the wall cancels."""
        rim = _RADIUS / self.depth
        darcy_speed = self.flow_rate / (_AREA * (1 - 2 * i1(rim) / (rim * i0(rim))))
        fall = self.nu * darcy_speed / self.depth**2
        shear = self.nu * darcy_speed * i1(rim) / (self.depth * i0(rim))

        def speed(radius: np.ndarray) -> np.ndarray:
            return darcy_speed * (1 - i0(radius / self.depth) / i0(rim))

        x, y, z = self.probes.T
        axis = np.array([1, 0, 0])
        radii = midpoints(0, _RADIUS)
        return {
            "velocity": np.outer(speed(np.hypot(y, z)), axis),
            "pressure": fall * (self.length - x),
            "shear": np.outer(np.full(PROBES, shear), axis),
            "forces/wall": 2 * np.pi * _RADIUS * self.length * shear * axis,
            "flow_rates/cut": self.flow_rate,
            "pressures/cut": fall * (self.length - self.cut_at),
            "drops/whole": fall * self.length,
            **residence_times(self.length / speed(radii), radii * speed(radii)),
        }
