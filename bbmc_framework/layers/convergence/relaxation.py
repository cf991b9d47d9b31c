"""The state of one run on its way to a steady state, and what each part of that way works with."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..parameters import STEADY_TOLERANCE
from ..scheme.operators import diffusivities
from ..scheme.state import Step, TimeLevel
from ..scheme.stepper import Stepper
from .levels import relaxation_time
from .norms import Norm
from .runs import Run, Workspace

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
    """A run with its stepper and its time scales. The `leader` is the flow itself, not a twin or a further replica."""

    def __init__(self, workspace: Workspace, run: Run, stepper: Stepper) -> None:
        self.workspace, self.run, self.stepper, self.scales = workspace, run, stepper, workspace.scales
        self.dt, self.speed, self.is_leader = stepper.operators.dt, run.level.speed, run.member == run.replica == 0
        width, slowest = self.scales.width, min(diffusivities(stepper.flow))
        usual = run.level.viscosities.usual if run.level.viscosities else stepper.flow.nu
        self.reynolds = self.speed * width / usual
        self.diagonal = float(np.linalg.norm(np.ptp(run.level.grid.box, axis=0)))
        self.relaxation_time = relaxation_time(run.level, width, slowest)
        self.longest_step = 10 * self.diagonal**2 / slowest  # far beyond the slowest diffusion
        self.first_step = min(max(width / max(self.speed, 1e-300), 4 * self.dt), self.longest_step)
        time, self.why_march = self.scales.start + self.dt, self._why_march()
        self.step = Step(
            time,
            self.dt,
            run.stream,
            rounds=run.rounds,
            is_steady=True,
            tolerance=STEADY_TOLERANCE / (_TIGHTER if run.has_diverged else 1),
            scalar_steps=() if self.why_march else tuple(stepper.operators.steps[1:].tolist()),
        )

    def _why_march(self) -> str | None:
        """Only marching in true time finds the steady state of the initial fields, where that is one of many."""
        on = self.stepper.on
        held, drag = [], self.stepper.operators.drag
        for index, each in enumerate(self.stepper.quantities):
            is_held = each.fit.is_held.copy()
            is_held[each.robin.points] = ~each.robin.is_free(self.scales.start + self.dt)
            dragged = on.layout.piece[drag > 0] if len(drag) and index == 0 else on.layout.piece[:0]
            held.append(np.unique(on.layout.region[np.append(on.wall_piece[is_held], dragged)]))
        if min(map(len, held)) <= on.layout.region.max():
            return "in some part of the fluid no wall fixes the steady state"
        if self.scales.is_reacting:
            return "a scalar's source is not linear"
        return "its data keep changing" if self.scales.keeps_changing else None

    def norm(self, *examples: np.ndarray) -> Norm:
        return Norm(self.stepper.operators, examples, self.scales, self.stepper.flow.nu)
