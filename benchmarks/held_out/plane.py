"""Outputs of an exact plane flow, by quadrature. Points and vectors are complex numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..frames import Frame

Field = Callable[[np.ndarray], np.ndarray]
_STEP = 1e-3


class Curve(NamedTuple):
    """Points of a quadrature. A wall's normals point into the fluid."""

    points: np.ndarray
    normals: np.ndarray
    weights: np.ndarray

    @classmethod
    def segment(cls, start: complex, end: complex) -> Self:
        """The normal points to the left."""
        nodes, weights = leggauss(48)
        span = end - start
        return cls(start + span * (nodes + 1) / 2, np.full(48, 1j * span / abs(span)), weights * abs(span) / 2)

    @classmethod
    def circle(cls, center: complex, radius: float, count: int = 200) -> Self:
        """The normal points outward."""
        normals = np.exp(2j * np.pi * np.arange(count) / count)
        return cls(center + radius * normals, normals, np.full(count, 2 * np.pi * radius / count))

    def mean(self, field: Field) -> float:
        return float(np.average(field(self.points), weights=self.weights))


@dataclass(frozen=True)
class PlaneField:
    """The fields must go on smoothly for a little way beyond the walls."""

    velocity: Field
    pressure: Field
    viscosity: Field
    scalar: Field | None = None

    def at_probes(self, probes: np.ndarray) -> dict[str, Any]:
        points = as_complex(probes)
        answers = {"velocity": as_pairs(self.velocity(points)), "pressure": self.pressure(points)}
        return answers | ({"scalars/T": self.scalar(points)} if self.scalar else {})

    def on_section(self, name: str, cut: Curve) -> dict[str, Any]:
        flow_rates = cut.weights * dot(self.velocity(cut.points), cut.normals)
        answers = {f"flow_rates/{name}": flow_rates.sum(), f"pressures/{name}": cut.mean(self.pressure)}
        if self.scalar:
            answers[f"mean_scalars/T/{name}"] = flow_rates @ self.scalar(cut.points) / flow_rates.sum()
        return answers

    def viscous_traction(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """nu (grad u + grad u^T) n."""
        by_x = derivative(self.velocity, points, 1)
        by_y = derivative(self.velocity, points, 1j)
        transposed = dot(by_x, normals) + 1j * dot(by_y, normals)
        return self.viscosity(points) * (by_x * normals.real + by_y * normals.imag + transposed)

    def shear(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        tangents = 1j * normals
        return as_pairs(tangents * dot(self.viscous_traction(points, normals), tangents))

    def mean_shear(self, wall: Curve) -> float:
        return wall.mean(lambda points: np.linalg.norm(self.shear(points, wall.normals), axis=1))

    def force(self, wall: Curve, ambient: float = 0.0) -> np.ndarray:
        return as_pairs(self._loads(wall, ambient).sum())

    def torque(self, wall: Curve, center: complex) -> float:
        return float(dot(self._loads(wall, 0.0), 1j * (wall.points - center)).sum())

    def _loads(self, wall: Curve, ambient: float) -> np.ndarray:
        push = (self.pressure(wall.points) + ambient) * wall.normals
        return wall.weights * (self.viscous_traction(wall.points, wall.normals) - push)


def derivative(field: Field, points: np.ndarray, direction: Any) -> np.ndarray:
    """A central difference of the fourth order."""
    near, far = (field(points + step * direction) - field(points - step * direction) for step in (_STEP, 2 * _STEP))
    return (8 * near - far) / (12 * _STEP)


def dot(first: Any, second: Any) -> np.ndarray:
    return np.real(first * np.conj(second))


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return pairs @ [1, 1j]


def as_pairs(numbers: Any) -> np.ndarray:
    return np.stack([np.real(numbers), np.imag(numbers)], axis=-1)


def section_table(frame: Frame, cut: Curve) -> dict[str, Any]:
    return frame.plane(as_pairs(cut.points.mean()), as_pairs(cut.normals[0]))
