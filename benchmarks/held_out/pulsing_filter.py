"""Womersley's flow between porous walls that a stream crosses, from a pulsing supply into a Windkessel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..frames import Frame
from .channel import channel_answers, channel_probes, channel_tables
from .exact_flow import ExactFlow, midpoints
from .plane import Curve, PlaneField

_CYCLES = 2


class Wave(NamedTuple):
    """The amplitudes at one frequency. The velocity is `slope` y plus the sum of `weights` exp(`rates` y)."""

    omega: float
    supply: complex
    fall: complex
    flow_rate: complex
    slope: float
    weights: np.ndarray
    rates: np.ndarray

    def velocity(self, y: np.ndarray) -> np.ndarray:
        return self.slope * y + np.exp(np.outer(y, self.rates)) @ self.weights


@dataclass(frozen=True, kw_only=True)
class PulsingFilter(ExactFlow):
    """du/dt + suction du/dy = nu d2u/dy2 - dp/dx. It starts in its periodic state."""

    length: float
    slant: float
    suction: float
    period: float
    harmonics: tuple[complex, ...]  # of the supply, from its mean on
    proximal: float
    distal: float
    capacitance: float
    start: float  # of the window

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        length = random.uniform(1.2, 1.5)
        sizes = 5 * np.array([1, random.uniform(0.2, 0.4), random.uniform(0.05, 0.15)])
        return cls(
            nu=random.uniform(0.12, 0.2),
            probes=channel_probes(random, length),
            length=length,
            slant=random.uniform(-0.4, 0.4),
            suction=random.uniform(0.1, 0.3),
            period=random.uniform(0.5, 0.8),
            harmonics=(random.uniform(6, 8), *(sizes * np.exp(2j * np.pi * random.random(3)))),
            proximal=random.uniform(0.5, 1.5),
            distal=random.uniform(2, 5),
            capacitance=random.uniform(0.02, 0.08),
            start=random.uniform(0.02, 0.1),
        )

    @property
    def end(self) -> float:
        return self.start + _CYCLES * self.period

    @cached_property
    def waves(self) -> list[Wave]:
        return [self._wave(2 * np.pi * order / self.period, supply) for order, supply in enumerate(self.harmonics)]

    def tables(self, frame: Frame) -> dict[str, Any]:
        tables = channel_tables(frame, self.length, self.slant)
        tables["output"]["flow_rates"] = ["exit"]
        tables["output"]["statistics"] = [self.start * frame.time, self.end * frame.time]
        supply = " + ".join(_real_part(wave.supply, 1j * wave.omega, "tau") for wave in self.waves)
        profile = " + ".join(
            _real_part(weight, rate, "Y")
            for wave in self.waves
            for weight, rate in zip(wave.weights, wave.rates, strict=True)
        )
        profile += f" + {self.waves[0].slope}*Y"
        stored = sum(wave.flow_rate * self._storage(wave.omega) for wave in self.waves).real
        return tables | {
            "initial": {"velocity": frame.vector(frame.speed, profile, str(self.suction))},
            "probes": {"times": [self.end * frame.time]},
            "boundary": {
                "entry": {"type": "pressure", "value": frame.pressure(supply)},
                "exit": {
                    "type": "windkessel",
                    "proximal": self.proximal * frame.resistance,
                    "distal": self.distal * frame.resistance,
                    "capacitance": self.capacitance * frame.time / frame.resistance,
                    "pressure": frame.pressure_zero,
                    "initial": frame.pressure(stored),
                },
                "default": {"type": "velocity", "value": frame.vector(frame.speed, "0", str(self.suction))},
            },
        }

    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        field = self._field(self.end)
        answers = channel_answers(field, self.probes, self.length, self.slant, ambient)
        phases = np.exp(1j * np.outer(midpoints(0, self.period, 20_000), [wave.omega for wave in self.waves]))
        amplitudes = {
            "flow_rates/exit": [wave.flow_rate for wave in self.waves],
            "drops/whole": [wave.fall * self.length for wave in self.waves],
        }
        for total, amplitude in amplitudes.items():
            series = (phases @ amplitude).real
            answers[f"statistics/mean/{total}"] = series.mean()
            answers[f"statistics/min/{total}"] = series.min()
            answers[f"statistics/max/{total}"] = series.max()
        answers["statistics/frequency/flow_rates/exit"] = 1 / self.period
        return answers

    def _field(self, time: float) -> PlaneField:
        def now(amplitude: Callable[[Wave], Any]) -> np.ndarray:
            return np.real(sum(amplitude(wave) * np.exp(1j * wave.omega * time) for wave in self.waves))

        return PlaneField(
            velocity=lambda z: now(lambda wave: wave.velocity(z.imag)) + 1j * self.suction,
            pressure=lambda z: now(lambda wave: wave.supply - wave.fall * z.real),
            viscosity=lambda z: np.full(z.shape, self.nu),
        )

    def _wave(self, omega: float, supply: complex) -> Wave:
        # First for a unit fall of the pressure: a particular solution, and two that meet the walls with it.
        level, slope = (1 / (1j * omega), 0.0) if omega else (0j, 1 / self.suction)
        roots = np.roots([self.nu, -self.suction, -1j * omega])
        at_walls = np.exp(np.outer([0, 1], roots))
        weights = np.append(np.linalg.solve(at_walls, [-level, -level - slope]), level)
        unit = Wave(omega, 0, 1, 0, slope, weights, np.append(roots, 0))
        across = Curve.segment(0, 1j)
        conductance = across.weights @ unit.velocity(across.points.imag)

        fall = supply / (self.length + conductance * (self.proximal + self._storage(omega)))
        return Wave(omega, supply, fall, fall * conductance, (fall * slope).real, fall * weights, unit.rates)

    def _storage(self, omega: float) -> complex:
        """The capacitor's pressure for a unit flow rate."""
        return self.distal / (1 + 1j * omega * self.distal * self.capacitance)


def _real_part(amplitude: complex, rate: complex, variable: str) -> str:
    """An expression for Re(amplitude exp(rate variable))."""
    return f"{abs(amplitude)}*exp({rate.real}*{variable})*cos({rate.imag}*{variable} + {np.angle(amplitude)})"
