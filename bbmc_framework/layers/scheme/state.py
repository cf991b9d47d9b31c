"""The state of a run between two layers."""

from dataclasses import dataclass

import numpy as np

from ...algebra.quads import PRESSURE


class Diverged(Exception):
    """The velocity grew without bound."""


@dataclass(frozen=True)
class TimeLevel:
    """`fields` has the shape (quantity, function, channel): the velocity with the pressure, then each scalar.

    `earlier` is the same one layer before. The velocity has yet to lose the gradient of `potential`.
    `excess` is how far the pressure is above that of the outlets, at each wall point, if that is known.
    `states` are those of the lumped openings, now and one layer before, unless they are still the initial ones.
    """

    fields: np.ndarray
    earlier: np.ndarray
    potential: np.ndarray
    excess: np.ndarray | None = None
    states: np.ndarray | None = None

    @classmethod
    def at_rest(cls, fields: np.ndarray) -> "TimeLevel":
        """Fields that are not changing."""
        return cls(fields, fields, np.zeros(fields.shape[1]))

    def snapshot(self, dt: float) -> np.ndarray:
        """The pressure belongs to the middle of the last step; half its last change brings it to the end."""
        fields = self.fields.copy()
        fields[0, :, PRESSURE] += self.potential / (2 * dt)
        return fields


@dataclass(frozen=True)
class Step:
    """To `time`. The predictor adds `ratio` times the last change. `stream` labels the random numbers.

    The paths of a step that `is_first` end on the initial fields. `tolerance` is that of the linear solves.
    A step that `balances` keeps the `excess`. Outlets have `resistance` times the usual drag against backflow.
    """

    time: float
    dt: float
    stream: object
    ratio: float = 0.0
    rounds: int = 1
    is_first: bool = False
    tolerance: float = 1e-2
    balances: bool = False
    resistance: float = 0.0
