"""What comes of driving a level."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...splines.space import Space
from ..observe.level import Level


@dataclass(frozen=True)
class WarmStart:
    """`fields` are departures from the references. A periodic state also has `states`, and a `memory` in laps."""

    space: Space
    fields: np.ndarray
    states: np.ndarray | None = None
    memory: float = 1.0


@dataclass(frozen=True)
class Solved:
    """A steady or a periodic level leaves a `start` for the next."""

    level: Level
    start: WarmStart | None = None


class Reason(IntEnum):
    OTHER_SPEED = 0  # than the cells and the step were chosen for
    TOO_VISCOUS = 1  # for the step
    NOT_CONVERGED = 2  # the steady iteration
    MISADAPTED = 3  # Newton's method worked on the cells before an adaptation, and fails on those after it
    DIVERGED = 4
    NEEDS_FREE_OUTLETS = 5  # the drag against backflow has changed the steady state
    NEEDS_RESISTANCE = 6  # the flow fails without that drag
    LONG_STEP_FAILED = 7
    STEP_TOO_LONG = 8  # for what the flow does by itself


@dataclass(frozen=True)
class Replan:
    """`value` is the speed or the viscosity that was met. The run had come to `start`."""

    reason: Reason
    value: float = 0.0
    start: WarmStart | None = None
