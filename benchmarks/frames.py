"""One flow, stated in any units, from any zeros, and turned and moved anywhere."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bbmc_framework import Scene, load_scene

ATMOSPHERE, FREEZING = 101325.0, 273.15

# By the group of an estimate: the powers of length, time and density in its unit, for a 3D flow.
_POWERS = {
    "velocity": (1, -1, 0),
    "gradient": (0, -1, 0),
    "vorticity": (0, -1, 0),
    "pressure": (2, -2, 1),
    "pressures": (2, -2, 1),
    "drops": (2, -2, 1),
    "shear": (2, -2, 1),
    "mean_shears": (2, -2, 1),
    "forces": (4, -2, 1),
    "torques": (5, -2, 1),
    "flow_rates": (3, -1, 0),
    "fluxes": (3, -1, 0),
    "scalars": (0, 0, 0),
    "mean_scalars": (0, 0, 0),
    "residence_times": (0, 1, 0),
    "frequency": (0, -1, 0),
    "length": (1, 0, 0),
}
_VECTORS = ("velocity", "shear", "forces")
_PER_DEPTH_IN_2D = ("forces", "torques", "flow_rates", "fluxes")


@dataclass(frozen=True, kw_only=True)
class Frame:
    """It takes the plain numbers of a flow to those that a scene states.

    `length`, `time`, `density` and `degree`, a scalar's, are the units. The part is turned by `angles` about z, x and
    y, of which 2D uses the first, and then moved by `shift`, in plain lengths.
    """

    dimension: int = 2
    length: float = 1.0
    time: float = 1.0
    density: float = 1.0
    degree: float = 1.0
    pressure_zero: float = 0.0
    scalar_zero: float = 0.0
    angles: tuple[float, float, float] = (0.0, 0.0, 0.0)
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def rotation(self) -> np.ndarray:
        if self.dimension == 2:
            return np.asarray(Rotation.from_euler("z", self.angles[0]).as_matrix()[:2, :2])
        return np.asarray(Rotation.from_euler("zxy", self.angles).as_matrix())

    @property
    def speed(self) -> float:
        return self.length / self.time

    @property
    def acceleration(self) -> float:
        return self.speed / self.time

    @property
    def diffusivity(self) -> float:
        return self.speed * self.length

    @property
    def stress(self) -> float:
        return self.density * self.speed**2

    @property
    def resistance(self) -> float:
        return self.stress / self.unit("flow_rates")

    def unit(self, key: str) -> float:
        """The unit of an estimate, such as "forces/wall"."""
        group = _group(key)
        length, time, density = _POWERS[group]
        if self.dimension == 2 and group in _PER_DEPTH_IN_2D:
            length -= 1
        degree = self.degree if group in ("scalars", "mean_scalars", "fluxes") else 1.0
        return self.length**length * self.time**time * self.density**density * degree

    def zero(self, key: str) -> float:
        """What is added to an estimate. The push of the pressure's zero on a wall is left to the caller."""
        if _group(key) in ("pressure", "pressures"):
            return self.pressure_zero
        return self.scalar_zero if _group(key) in ("scalars", "mean_scalars") else 0.0

    def is_vector(self, key: str) -> bool:
        return _group(key) in _VECTORS or (_group(key) in ("torques", "vorticity") and self.dimension == 3)

    def difference(self, key: str, plain: ArrayLike) -> np.ndarray:
        """A difference between values of an estimate, as the scene's result states it."""
        scaled = self.unit(key) * np.asarray(plain, float)
        if _group(key) == "gradient":
            return np.asarray(self.rotation @ scaled @ self.rotation.T)
        return np.asarray(scaled @ self.rotation.T if self.is_vector(key) else scaled)

    def value(self, key: str, plain: ArrayLike) -> np.ndarray:
        """A value of an estimate, as the scene's result states it."""
        return self.zero(key) + self.difference(key, plain)

    def direction(self, plain: ArrayLike) -> list[Any]:
        return list((np.asarray(plain, float) @ self.rotation.T).tolist())

    def position(self, plain: ArrayLike) -> list[Any]:
        """A point, or a list of them."""
        return list((self.length * np.add(self.direction(plain), self.shift[: self.dimension])).tolist())

    def plain_position(self, stated: ArrayLike) -> np.ndarray:
        return np.asarray((np.divide(stated, self.length) - self.shift[: self.dimension]) @ self.rotation)

    def plane(self, center: ArrayLike, normal: ArrayLike) -> dict[str, Any]:
        """An entry of `output.sections`."""
        return {"center": self.position(center), "normal": self.direction(normal)}

    def coordinates(self) -> dict[str, str]:
        """The `[parameters]` X, Y, Z and tau, which are the plain position and time."""
        moved = [f"({name}/{self.length!r} - {shift!r})" for name, shift in zip("xyz", self.shift, strict=True)]
        plain = [_combination(column, moved[: self.dimension]) for column in self.rotation.T]
        return dict(zip("XYZ", plain, strict=False)) | {"tau": f"t/{self.time!r}"}

    def vector(self, unit: float, *plain: str) -> list[str]:
        """A field, from the expressions of its first plain components."""
        return [_combination(unit * row[: len(plain)], list(plain)) for row in self.rotation]

    def pressure(self, plain: float | str) -> str:
        return f"{self.pressure_zero!r} + {self.stress!r}*({plain})"

    def scalar(self, plain: float | str) -> str:
        return f"{self.scalar_zero!r} + {self.degree!r}*({plain})"


def water_in_si(nu: float, length: float = 1e-3) -> dict[str, Any]:
    """The keys of a frame in which the plain viscosity `nu` is that of water, in pascals and kelvins."""
    return {
        "length": length,
        "time": nu * length**2 / 1e-6,
        "density": 1000.0,
        "pressure_zero": ATMOSPHERE,
        "scalar_zero": FREEZING,
    }


def written_scene(tables: dict[str, Any], path: Path) -> Scene:
    """Write the tables as a scene file, and load it."""
    lines = [f"{name} = {_toml(table)}\n" for name, table in ({"format": 1} | tables).items()]
    path.write_text("".join(lines), encoding="utf-8")
    return load_scene(path)


def _group(key: str) -> str:
    """A statistic has the group of its total, unless it is a frequency."""
    group, *members = key.split("/")
    if group != "statistics":
        return group
    return "frequency" if members[0] == "frequency" else members[1]


def _combination(weights: np.ndarray, terms: list[str]) -> str:
    products = [f"{weight!r}*({term})" for weight, term in zip(weights.tolist(), terms, strict=True) if weight]
    return " + ".join(products) or "0"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
