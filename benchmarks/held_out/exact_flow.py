"""What a flow gives the coverage study: a scene, and the answers that its result should hold."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..frames import Frame

PROBES = 6
SHARES = (0.1, 0.5, 0.9)
_STEP = 1e-4  # of a plain parameter, for a derivative


class Truth(NamedTuple):
    """An exact value as the result states it. `size` is its largest component, without the frame's zeros."""

    value: np.ndarray
    size: float


@dataclass(frozen=True, kw_only=True)
class ExactFlow(ABC):
    """A flow in plain numbers, with a density of 1. Keys of answers are those of `readings`."""

    dimension: ClassVar[int] = 2
    is_open: ClassVar[bool] = True  # otherwise its mean pressure is 0 in every frame
    # Each is a field and a name in [parameters], with the key of an estimate of the same unit.
    parameters: ClassVar[dict[str, str]] = {}
    differentiated: ClassVar[tuple[str, ...]] = ()

    nu: float
    probes: np.ndarray

    @classmethod
    @abstractmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        """A flow of a random shape, with random parameters and probes."""

    @abstractmethod
    def tables(self, frame: Frame) -> dict[str, Any]:
        """The tables of the scene that are particular to this flow."""

    @abstractmethod
    def answers(self, ambient: float = 0.0) -> dict[str, Any]:
        """The plain answers. The `ambient` pressure pushes on walls, and is not added to pressures."""

    def scene_tables(self, frame: Frame) -> dict[str, Any]:
        tables = self.tables(frame)
        parameters = {name: float(frame.value(key, getattr(self, name))) for name, key in self.parameters.items()}
        return tables | {
            "parameters": frame.coordinates() | parameters,
            "fluid": {"nu": self.nu * frame.diffusivity, "rho": frame.density},
            "probes": {"points": frame.position(self.probes), "times": "steady"} | tables.get("probes", {}),
            "output": {"sensitivities": list(self.parameters)} | tables["output"],
        }

    def truths(self, frame: Frame) -> dict[str, Truth]:
        if not self.is_open:
            frame = replace(frame, pressure_zero=0.0)
        pushed = self.answers(frame.pressure_zero / frame.stress)
        truths = {
            key: Truth(frame.value(key, pushed[key]), frame.unit(key) * np.abs(plain).max())
            for key, plain in self.answers().items()
        }
        for name, unit_key in self.parameters.items():
            above, below = (self._nudged(name, step).answers() for step in (_STEP, -_STEP))
            for key in self.differentiated:
                change = frame.difference(key, np.subtract(above[key], below[key]))
                slope = change / (2 * _STEP * frame.unit(unit_key))
                truths[f"sensitivities/{name}/{key}"] = Truth(slope, np.abs(slope).max())
        return truths

    def _nudged(self, name: str, step: float) -> Self:
        return replace(self, **{name: getattr(self, name) + step})


def residence_times(times: np.ndarray, flow_rates: np.ndarray) -> dict[str, float]:
    """The quantiles of the times of many thin stream tubes, each weighted by its flow rate."""
    order = np.argsort(times)
    weights = flow_rates[order] / flow_rates.sum()
    shares = np.cumsum(weights) - weights / 2
    return {f"residence_times/{share}": float(np.interp(share, shares, times[order])) for share in SHARES}


def midpoints(start: float, end: float, count: int = 200_000) -> np.ndarray:
    return start + (end - start) * (np.arange(count) + 0.5) / count
