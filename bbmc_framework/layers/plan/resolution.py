"""What the user has fixed, what runs have shown, and every approximation of one level."""

import math
from dataclasses import dataclass
from enum import IntEnum

from ...model.refine import Refine
from ...splines.grid import Grid
from ...splines.marks import Marks
from ..parameters import (
    FIRST_TOLERANCE,
    TRANSIENT_TOLERANCE,
)
from ..scheme.operators import Viscosities
from ..scheme.substeps import Subcycling

REFINEMENT = math.sqrt(2)
LEVELS_TO_ASSESS = 3
REPLICAS = 4  # of the first level, which show the noise


class Outlets(IntEnum):
    """Whether outlets resist backflow. That changes the flow, so it is kept only where a level fails without it."""

    RESIST_ON_THE_WAY = 0  # to a steady state, which must then not need it
    FREE = 1
    RESIST = 2


@dataclass(frozen=True)
class Choices:
    """What the user fixed. The sizes and the `step` are those of the third level, the first with an error bar."""

    cell_size: float | None = None
    step: float | None = None
    requests: tuple[Refine, ...] = ()
    replicas: int | None = None
    rounds: int = 1


@dataclass(frozen=True)
class Plan:
    """What runs have shown of a flow so far: its top `speed`, and the viscosity where it is `most_viscous`.

    `marks` are those of an adaptation. A transient flow `may_step_long` until such a step fails.
    """

    speed: float
    outlets: Outlets
    marks: Marks | None = None
    most_viscous: float = 0.0
    may_step_long: bool = True


@dataclass(frozen=True)
class Resolution:
    """Every approximation of the level with this `index`.

    `step` is the longest between layers, and `layers` the fewest from the start, or a jump, to the next probe time.
    `viscosities` are those of a fluid in which it varies. In a transient flow, `subcycling` spares large cells the
    step of small ones, and pathlines see snapshots that are at most `snapshot_interval` apart.
    Where layers are far shorter than its changes, it takes implicit steps of up to `long_step`, each of a few layers.
    """

    index: int
    plan: Plan
    grid: Grid
    cell_size: float
    step: float
    layers: float
    viscosities: Viscosities | None
    is_steady: bool
    has_requests: bool
    subcycling: Subcycling | None
    snapshot_interval: float
    long_step: float | None = None

    @property
    def time_step(self) -> float:
        """The longest from one instant of a transient run to the next."""
        return self.long_step or self.step

    @property
    def speed(self) -> float:
        return self.plan.speed

    @property
    def tolerance(self) -> float:
        """Of a transient flow's linear solves, whose errors add up."""
        return max(TRANSIENT_TOLERANCE / 2**self.index, FIRST_TOLERANCE)

    @property
    def is_implicit(self) -> bool:
        """Whether its fields are found by iteration, and not layer by layer."""
        return self.is_steady or self.long_step is not None
