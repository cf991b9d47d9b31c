"""Creeping flow between a turning shaft and a sleeve of radius 1, which are not concentric."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..frames import Frame
from .exact_flow import PROBES, ExactFlow
from .plane import Curve, PlaneField, as_complex, as_pairs, section_table

_DEGREE = 40


@dataclass(frozen=True, kw_only=True)
class Bearing(ExactFlow):
    """u + iv = -f + z conj(f') + conj(g) and p = 4 nu Re f', where Goursat's f and g are series that fit the walls."""

    is_open: ClassVar = False
    parameters: ClassVar = {"radius": "length"}
    differentiated: ClassVar = ("velocity", "forces/shaft", "torques/shaft", "flow_rates/cut")

    radius: float
    offset: float
    cut_at: float

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        radius = random.uniform(0.3, 0.45)
        offset = random.uniform(0.1, 0.25)
        points = random.uniform(-1, 1, (200, 2))
        gaps = np.minimum(1 - np.abs(as_complex(points)), np.abs(as_complex(points) - offset) - radius)
        return cls(
            nu=1e5,  # inertia is then far below any bar
            probes=points[gaps > 0.02][:PROBES],
            radius=radius,
            offset=offset,
            cut_at=offset + random.uniform(-0.6, 0.6) * radius,
        )

    def tables(self, frame: Frame) -> dict[str, Any]:
        center = frame.position([self.offset, 0])
        shaft = {"type": "ball", "name": "shaft", "center": center, "radius": "radius"}
        return {
            "domain": {"type": "ball", "center": frame.position([0, 0]), "radius": frame.length, "obstacle": [shaft]},
            "boundary": {
                "shaft": {"type": "rotating", "omega": 1 / frame.time, "center": center},
                "wall": {"type": "no_slip"},
            },
            "output": {
                "shear": True,
                "forces": ["shaft"],
                "torques": ["shaft"],
                "center": center,
                "sections": {"cut": section_table(frame, self._cut())},
            },
        }

    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        field = self.field()
        shaft = Curve.circle(self.offset, self.radius)
        return {
            **field.at_probes(self.probes),
            **field.on_section("cut", self._cut()),
            "shear": field.shear(*self._nearest_walls()),
            "forces/shaft": field.force(shaft),
            "torques/shaft": field.torque(shaft, self.offset),
        }

    def field(self) -> PlaneField:
        shaft = Curve.circle(self.offset, self.radius).points
        sleeve = Curve.circle(0, 1).points
        velocities, _ = self._basis(np.concatenate([shaft, sleeve]))
        given = np.concatenate([1j * (shaft - self.offset), 0 * sleeve])
        weights = np.linalg.lstsq(np.vstack([velocities.real, velocities.imag]), as_pairs(given).T.ravel())[0]
        # The pressure is odd about the line of centres, so its mean is its value there.
        mean_pressure = self._basis(np.array([-1 + 0j]))[1] @ weights
        return PlaneField(
            velocity=lambda z: self._basis(z)[0] @ weights,
            pressure=lambda z: self._basis(z)[1] @ weights - mean_pressure,
            viscosity=lambda z: np.full(z.shape, self.nu),
        )

    def _basis(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The velocities and the pressures of the terms, in columns."""
        z = points[:, None]
        from_shaft = z - self.offset
        orders = np.arange(1, _DEGREE + 1)
        inner = (self.radius / from_shaft) ** orders
        powers = np.hstack([z**0, z**orders, inner])
        slopes = np.hstack([0 * z, orders * z ** (orders - 1), -orders * inner / from_shaft])
        # The logarithms of f and g come as a pair, which has one value.
        f = np.hstack([powers, 2 * np.log(np.abs(from_shaft))])
        f_slope = np.hstack([slopes, 1 / from_shaft])
        velocities, pressures = [], []
        for unit in (1, 1j):
            velocities += [z * np.conj(unit * f_slope) - unit * f, np.conj(unit * powers)]
            pressures += [4 * self.nu * (unit * f_slope).real, 0 * powers.real]
        return np.hstack(velocities), np.hstack(pressures)

    def _cut(self) -> Curve:
        on_shaft = np.sqrt(self.radius**2 - (self.cut_at - self.offset) ** 2)
        on_sleeve = np.sqrt(1 - self.cut_at**2)
        return Curve.segment(self.cut_at + 1j * on_shaft, self.cut_at + 1j * on_sleeve)

    def _nearest_walls(self) -> tuple[np.ndarray, np.ndarray]:
        """The wall points nearest to the probes, and their normals."""
        z = as_complex(self.probes)
        is_by_shaft = np.abs(z - self.offset) - self.radius < 1 - np.abs(z)
        normals = np.where(is_by_shaft, np.sign(z - self.offset), -np.sign(z))
        return np.where(is_by_shaft, self.offset + self.radius * normals, -normals), normals
