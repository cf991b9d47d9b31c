"""How well a scalar is mixed on a section."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..fields.tracing import evaluate
from .flow import Flow
from .scalar import ScalarBoundary
from .totals import Snapshot, Total

_LEAST_INDEX = 0.05  # that the tolerance of layers is relative to


@dataclass(frozen=True)
class Mixing(Total):
    """1 - sigma / sigma_0 on each of the `sections`. `entries` has the patches that give each scalar its sigma_0.

    Like `Drops`, it is not registered.
    """

    entries: Mapping[str, tuple[int, ...]]
    sections: Total
    scale = _LEAST_INDEX

    def placed(self, flow: Flow) -> Total:
        return replace(self, sections=self.sections.placed(flow))

    def measure(self, snapshot: Snapshot) -> dict[str, float]:
        indices = {}
        for scalar, patches in self.entries.items():
            entering = _entering_deviation(snapshot, scalar, patches)
            for name, cut in self.sections._cuts.items():
                x, area = cut.rule_for(snapshot)
                weights = snapshot.mean_weights(cut.normal @ snapshot.velocity(x) * area, area)
                indices[f"{scalar}/{name}"] = 1 - _deviation(snapshot.scalar(scalar, x), weights) / (entering or np.nan)
        return indices


def _deviation(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(max(weights @ (values - weights @ values) ** 2, 0.0)))


def _entering_deviation(snapshot: Snapshot, scalar: str, patches: tuple[int, ...]) -> float:
    wall, conditions = snapshot.wall, snapshot.flow.scalar_conditions(scalar)
    values = np.zeros(len(wall.area))
    for patch in patches:
        condition = conditions[patch]
        assert isinstance(condition, ScalarBoundary)
        values[wall.patch == patch] = evaluate(
            condition.value, wall.x[:, wall.patch == patch], snapshot.time, snapshot.fluid
        )
    area = wall.area * np.isin(wall.patch, patches)
    inflow = area * np.maximum(-snapshot.outflow(), 0)
    weights = inflow if inflow.any() else area
    return _deviation(values, weights / weights.sum())
