"""The state of one run on its way to a steady state, and what each part of that way works with."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..parameters import STEADY_TOLERANCE
from ..scheme.operators import diffusivities
from ..scheme.state import Step, TimeLevel
from ..scheme.stepper import Stepper
from .floating import held_regions
from .norms import Norm
from .run import Run
from .workspace import Workspace

LOOSEST_RESIDUAL = 1e-3
_TIGHTER = 12.0


class Phase(IntEnum):
    IMPLICIT = 0
    NEWTON = 1
    DISTURBED = 2
    MARCHING = 3
    STEADY = 4
    UNSTEADY = 5
    DAMPED = 6


@dataclass
class Window:
    """A march of `length` layers from near the fields `mark`.

    `total` sums the layers so far. Each has its distance from `mark` in `deviations`, and from the last in `changes`.
    It `expects_swings` if the Jacobian has a mode that swings and grows. Unless it is `in_true_time`, cells take
    steps of their own.
    """

    length: int
    mark: np.ndarray
    total: np.ndarray
    deviations: list[float] = field(default_factory=list)
    changes: list[float] = field(default_factory=list)
    expects_swings: bool = False
    extensions: int = 0
    in_true_time: bool = True


@dataclass
class Relaxation:
    """`start` are the fields that it began with. Its `residual` and half its distance from `earlier` bound its error.

    It `is_rough` after a change of cells. `windows` holds the largest deviation in each window of
    marching. `unstable` is the march that left a steady state.
    Newton's method waits for implicit steps of `ready_step`. `note` says what the last task decided, in `path_steps`.
    It `has_given_up` once that method has failed.
    A steady state that only damping could find may be left by a disturbance, and then `is_unstable`.
    `warming` has the rate at which each floating scalar rises.
    """

    level: TimeLevel
    phase: Phase
    pseudo_step: float
    start: np.ndarray
    earlier: np.ndarray
    is_rough: bool = False
    ready_step: float = 0.0
    layers: int = 0
    residual: float = 0.0
    cycles: int = 0
    failures: int = 0
    window: Window | None = None
    windows: list[float] = field(default_factory=list)
    unstable: Window | None = None
    path_steps: int = 0
    note: str = ""
    was_disturbed: bool = False
    has_given_up: bool = False
    was_damped: bool = False
    is_unstable: bool = False
    warming: dict[str, float] = field(default_factory=dict)

    @property
    def is_over(self) -> bool:
        return self.phase in (Phase.STEADY, Phase.UNSTEADY)

    def enter(self, phase: Phase, note: str, window: Window | None = None) -> None:
        self.phase, self.window, self.note = phase, window, "; ".join(filter(None, [self.note, note]))

    def end_unsteady(self, window: Window, why: str) -> None:
        """The mean of the march stands in for a steady state, and the last fields show how little it does."""
        self.level, self.earlier = TimeLevel.at_rest(window.total / len(window.changes)), self.level.fields
        self.enter(Phase.UNSTEADY, f"no steady state: {why}")


class SteadyRun:
    """A run with its stepper and its time scales."""

    def __init__(self, workspace: Workspace, run: Run, stepper: Stepper) -> None:
        self.workspace = workspace
        self.scales = workspace.scales
        self.run = run
        self.resolution = resolution = run.resolution
        self.speed = resolution.speed
        self.stepper = stepper
        self.dt = stepper.operators.dt
        width = self.scales.width
        slowest = min(diffusivities(stepper.flow))
        self.reynolds = (
            self.speed * width / (resolution.viscosities.usual if resolution.viscosities else stepper.flow.nu)
        )
        self.diagonal = float(np.linalg.norm(np.ptp(resolution.grid.box, axis=0)))
        self.relaxation_time = resolution.relaxation_time(width, slowest)
        self.longest_step = 10 * self.diagonal**2 / slowest  # far beyond the slowest diffusion
        self.first_step = min(max(width / max(self.speed, 1e-300), 4 * self.dt), self.longest_step)
        self.why_march = self._why_march()
        self.step = Step(
            self.scales.start + self.dt,
            self.dt,
            run.stream,
            rounds=run.rounds,
            is_steady=True,
            tolerance=STEADY_TOLERANCE / (_TIGHTER if run.has_diverged else 1),
            scalar_steps=() if self.why_march else tuple(stepper.operators.steps[1:].tolist()),
            resistance=run.resistance,
        )

    def _why_march(self) -> str | None:
        """Only marching in true time finds the steady state of the initial fields, where that is one of many."""
        stepper, time = self.stepper, self.scales.start + self.dt
        held = [len(held_regions(stepper, index, time)) for index in range(len(stepper.quantities))]
        if min(held) <= stepper.on.layout.region.max():
            return "in some part of the fluid no wall fixes the steady state"
        return "a scalar's source is not linear" if self.scales.couplings.is_reacting else None

    def norm(self, *examples: np.ndarray) -> Norm:
        return Norm(self.stepper.operators, examples, self.scales, self.stepper.flow.nu)
