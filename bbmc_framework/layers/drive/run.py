"""A run is one replica of one member of the problem, at one resolution."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...algebra.quads import PRESSURE
from ..plan.resolution import Resolution
from ..scheme.state import Diverged


class Onset(IntEnum):
    """What a transient run, or a lap of it, begins from."""

    COLD = 0  # the initial fields
    WARM = 1  # the periodic state of another run
    CONTINUED = 2  # the lap before


@dataclass(frozen=True)
class Run:
    """`limit` is the speed beyond which it has diverged.

    It `is_judged` if it may yet prove unstable, and `is_suspect` if a mode grew on the level before.
    Its outlets have `resistance` times the usual drag against backflow.
    """

    resolution: Resolution
    has_bridge: bool
    rounds: int
    seed: int
    limit: float
    resistance: float
    member: int = 0
    replica: int = 0
    is_judged: bool = False
    is_suspect: bool = False
    onset: Onset = Onset.COLD

    @property
    def stream(self) -> tuple[int, ...]:
        """The members of a replica share their random numbers."""
        return self.seed, self.resolution.index, self.replica

    @property
    def is_leader(self) -> bool:
        """Whether it is the first run of the flow itself."""
        return self.member == self.replica == 0 and self.resistance <= 1

    def check_bounded(self, fields: np.ndarray, volumes: np.ndarray) -> None:
        """Functions that barely touch the fluid may be large without harm, so each counts by its volume."""
        mean_speed = (volumes @ np.abs(fields[0, :, :PRESSURE])).max() / volumes.sum()
        if not (mean_speed < 0.1 * self.limit and np.abs(fields).max() < 1e100):
            raise Diverged
