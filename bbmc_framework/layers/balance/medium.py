"""What the tiers of a level are made for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.walls import WallLaw
from ...splines.space import COEFFICIENTS
from ..scheme.discretisation import Discretisation
from .unknowns import Unknowns


@dataclass(frozen=True)
class Medium:
    """The usual `diffusivities` of the quantities, the top `speed`, and the law of each patch."""

    diffusivities: Sequence[float]
    speed: float
    laws: Sequence[WallLaw]
    unknowns: Unknowns


class SourceRates(NamedTuple):
    """Among the points that each piece's paths can reach: the `quickest` at which a source acts, and its `contrast`."""

    quickest: np.ndarray
    contrast: np.ndarray

    @classmethod
    def of(cls, on: Discretisation, rates: np.ndarray) -> "SourceRates":
        """From those at each point."""
        if not rates.any():
            return cls(*np.zeros((2, len(on.space.pieces))))
        quickest = _largest_within_reach(on, rates)
        return cls(quickest, quickest + _largest_within_reach(on, -rates))

    @property
    def evenness(self) -> np.ndarray:
        """The slowest rate over the quickest. A few paths cannot average over a front, so their room shrinks by it."""
        return np.asarray(1 - self.contrast / np.maximum(self.quickest, 1e-300))


def largest_by_piece(on: Discretisation, values: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum.reduceat(values, on.fluid.starts[:-1]), float)


def _largest_within_reach(on: Discretisation, values: np.ndarray) -> np.ndarray:
    functions, by_function = on.space.pieces[:, COEFFICIENTS:], np.full(on.size, -np.inf)
    np.maximum.at(by_function, functions, largest_by_piece(on, values)[:, None])
    return np.asarray(by_function[functions].max(axis=1))
