"""Jeffery and Hamel's flow out of a wedge, which carries heat. The fluid lies between x = 1 and x = `far`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ..frames import Frame
from .exact_flow import PROBES, ExactFlow, midpoints, residence_times
from .plane import Curve, Field, PlaneField, as_complex, as_pairs, dot, section_table

_SIDES = ("floor", "exit", "lid", "entry")


@dataclass(frozen=True, kw_only=True)
class Wedge(ExactFlow):
    """u_r = F / r, p = nu (2 F - K / 2) / r^2 and T = r H, where F and H depend on the angle alone:

    F'' + 4 F + F^2 / nu = K,      H'' + (1 - F / diffusivity) H = 0,      F(0) = 1
    """

    is_open: ClassVar = False

    half_angle: float
    far: float
    diffusivity: float
    tilt: float  # H'(0)
    cut_ends: tuple[float, float]  # x on the lid and on the floor

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        half_angle = random.uniform(0.25, 0.4)
        far = random.uniform(2.4, 3.0)
        x = random.uniform(1.5, far - 0.8, PROBES)
        angles = half_angle * random.uniform(0.25, 0.97, PROBES) * random.choice([-1, 1], PROBES)
        return cls(
            nu=random.uniform(0.05, 0.15),
            probes=np.column_stack([x, x * np.tan(angles)]),
            half_angle=half_angle,
            far=far,
            diffusivity=random.uniform(0.05, 0.15),
            tilt=random.uniform(-0.5, 0.5),
            cut_ends=(random.uniform(1.4, 2.0), random.uniform(1.4, 2.0)),
        )

    @cached_property
    def sides(self) -> dict[str, tuple[complex, complex]]:
        ray = 1 + 1j * np.tan(self.half_angle)
        corners = [np.conj(ray), self.far * np.conj(ray), self.far * ray, ray]
        return {name: (corners[index], corners[(index + 1) % 4]) for index, name in enumerate(_SIDES)}

    def tables(self, frame: Frame) -> dict[str, Any]:
        field = self.field
        assert field.scalar is not None
        boundary: dict[str, Any] = {"default": {"type": "no_slip"}}
        for end in ("entry", "exit"):
            along_x = self._along(end, lambda z: field.velocity(z).real)
            along_y = self._along(end, lambda z: field.velocity(z).imag)
            boundary[end] = {"type": "velocity", "value": frame.vector(frame.speed, along_x, along_y)}
        heated = {side: {"type": "value", "value": frame.scalar(self._along(side, field.scalar))} for side in _SIDES}
        corners = as_pairs([start for start, _ in self.sides.values()])
        return {
            "domain": {"type": "polygon", "points": frame.position(corners), "names": _SIDES},
            "boundary": boundary,
            "scalar": {
                "T": {
                    "diffusivity": self.diffusivity * frame.diffusivity,
                    "initial": frame.scalar_zero,
                    "boundary": heated,
                }
            },
            "output": {
                "shear": True,
                "walls": ["lid"],
                "forces": ["floor"],
                "sections": {"cut": section_table(frame, self._cut())},
                "drops": {"whole": ["entry", "exit"], "last": ["cut", "exit"]},
                "streamlines": {"patch": "entry", "count": 4},
            },
        }

    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        field = self.field
        curves = {name: Curve.segment(*ends) for name, ends in self.sides.items()} | {"cut": self._cut()}
        pressures = {name: curve.mean(field.pressure) for name, curve in curves.items()}
        rays = np.exp(1j * self.half_angle * np.sign(self.probes[:, 1]))
        feet = rays * dot(as_complex(self.probes), rays)
        angles = midpoints(-self.half_angle, self.half_angle)
        speeds = np.abs(field.velocity(np.exp(1j * angles)))
        return {
            **field.at_probes(self.probes),
            **field.on_section("cut", curves["cut"]),
            **residence_times((self.far**2 - 1) / (2 * speeds * np.cos(angles) ** 2), speeds),
            "shear": field.shear(feet, -1j * rays * np.sign(self.probes[:, 1])),
            "mean_shears/lid": field.mean_shear(curves["lid"]),
            "forces/floor": field.force(curves["floor"]),
            "drops/whole": pressures["entry"] - pressures["exit"],
            "drops/last": pressures["cut"] - pressures["exit"],
        }

    @cached_property
    def field(self) -> PlaneField:
        constant = brentq(lambda trial: self._shot(trial, self.half_angle)[0], -100, 4 + 1 / self.nu, xtol=1e-13)
        span = [-1.05 * self.half_angle, 1.05 * self.half_angle]
        angles = span[1] * np.cos(np.pi * (np.arange(30) + 0.5) / 30)
        states = np.array([self._shot(constant, angle) for angle in angles])
        speed = Chebyshev.fit(angles, states[:, 0], 29, span)
        heat = Chebyshev.fit(angles, states[:, 2], 29, span)

        def pressure(z: np.ndarray) -> np.ndarray:
            return self.nu * (2 * speed(np.angle(z)) - constant / 2) / np.abs(z) ** 2

        mean_pressure = self._mean(pressure)
        return PlaneField(
            velocity=lambda z: speed(np.angle(z)) / np.conj(z),
            pressure=lambda z: pressure(z) - mean_pressure,
            viscosity=lambda z: np.full(z.shape, self.nu),
            scalar=lambda z: np.abs(z) * heat(np.angle(z)),
        )

    def _shot(self, constant: float, angle: float) -> np.ndarray:
        """F, F', H and H' at the angle, integrated from the axis."""

        def rates(_: float, state: np.ndarray) -> list[float]:
            speed, speed_slope, heat, heat_slope = state
            bend = constant - 4 * speed - speed**2 / self.nu
            return [speed_slope, bend, heat_slope, (speed / self.diffusivity - 1) * heat]

        return solve_ivp(rates, (0, angle), [1, 0, 0.3, self.tilt], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    def _mean(self, field: Field) -> float:
        nodes, weights = leggauss(32)
        x = 1 + (self.far - 1) * (nodes + 1) / 2
        points = np.outer(x, 1 + 1j * np.tan(self.half_angle) * nodes)
        return float(np.average(field(points), weights=np.outer(weights * x, weights)))

    def _cut(self) -> Curve:
        ray = 1 + 1j * np.tan(self.half_angle)
        return Curve.segment(self.cut_ends[0] * ray, self.cut_ends[1] * np.conj(ray))

    def _along(self, side: str, field: Field) -> str:
        """An expression for the field on a side. It is constant along the normal, so it tells nothing of the inside."""
        start, end = self.sides[side]
        middle = (start + end) / 2
        half = (end - start) / 2
        series = Chebyshev.interpolate(lambda s: field(middle + s * half), 14).convert(kind=Polynomial)
        direction = half / abs(half) ** 2
        position = f"({direction.real}*(X - {middle.real}) + {direction.imag}*(Y - {middle.imag}))"
        expression = "0"
        for coefficient in series.coef[::-1]:
            expression = f"{coefficient} + {position}*({expression})"
        return expression
