"""The state of one run on its way to a steady state, and what each part of that way works with."""

import hashlib
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from ...errors import SolveFailed
from ..balance.correction import Correction
from ..balance.equations import Equations, Iterate, Past, Stage
from ..balance.jacobian import Jacobian, linearised
from ..scheme.operators import diffusivities
from ..scheme.state import Diverged
from .floating import Floating
from .newton import Cycle, Goal, Outcome, run_cycle
from .norms import Norm
from .run import Run
from .workspace import Workspace


class Phase(IntEnum):
    """It has `FAILED` if the iteration has not converged, which says nothing of the flow."""

    IMPLICIT = 0
    NEWTON = 1
    DISTURBED = 2
    STEADY = 3
    UNSTEADY = 4
    FAILED = 5


@dataclass(frozen=True)
class Disturbance:
    """A march of up to so many `steps` of the length `step`, from near the `steady` state.

    `deviations` has the distance from that after each, and `before` the fields one step ago.
    """

    steady: Iterate
    step: float
    steps: int
    before: np.ndarray
    deviations: tuple[float, ...] = ()


@dataclass
class Relaxation:
    """`start` are the fields that it began with. Its `residual` and half its distance from `earlier` bound its error.

    Its implicit steps have covered the time `elapsed`, the last of them at these `rates`, if it was followed.
    Newton's method waits for steps of `ready_step`. `note` says what the last task decided, in `path_steps`.
    `growth` is the rate of its least stable mode, if that was sought, and `left` a steady state that such a mode left.
    `warming` has the rate at which each floating scalar rises.
    """

    iterate: Iterate
    phase: Phase
    pseudo_step: float
    start: np.ndarray
    earlier: np.ndarray
    ready_step: float = 0.0
    elapsed: float = 0.0
    rates: np.ndarray | None = None
    layers: int = 0
    residual: float = 0.0
    cycles: int = 0
    failures: int = 0
    growth: float | None = None
    disturbance: Disturbance | None = None
    left: np.ndarray | None = None
    path_steps: int = 0
    note: str = ""
    warming: dict[str, float] = field(default_factory=dict)

    @property
    def is_over(self) -> bool:
        return self.phase in (Phase.STEADY, Phase.UNSTEADY, Phase.FAILED)

    def enter(self, phase: Phase, note: str) -> None:
        self.phase = phase
        self.note = "; ".join(filter(None, [self.note, note]))


class SteadyRun:
    """A run with its equations and its time scales."""

    def __init__(self, workspace: Workspace, run: Run, equations: Equations) -> None:
        self.workspace = workspace
        self.scales = workspace.scales
        self.run = run
        self.resolution = resolution = run.resolution
        self.speed = resolution.speed
        self.equations = equations
        self.flow = flow = equations.setting.flow
        width, slowest = self.scales.width, min(diffusivities(flow))
        self.reynolds = self.speed * width / (resolution.viscosities.usual if resolution.viscosities else flow.nu)
        self.diagonal = float(np.linalg.norm(np.ptp(resolution.grid.box, axis=0)))
        # In which a disturbance diffuses across the fluid, or else drifts through it.
        self.relaxation_time = min(width**2 / (20 * slowest), self.diagonal / max(self.speed, 1e-300))
        self.longest_step = 10 * self.diagonal**2 / slowest  # far beyond the slowest diffusion
        self.first_step = min(max(width / max(self.speed, 1e-300), 4 * resolution.step), self.longest_step)
        self.stage = Stage(self.scales.start + resolution.step, run.stream, run.rounds, run.resistance)

    @cached_property
    def floating(self) -> Floating:
        return Floating(self.equations, self.scales.couplings.inert, self.stage.time)

    @property
    def has_memory(self) -> bool:
        """Whether the steady state may be one of many, so that the initial fields decide which."""
        return not self.floating.is_held.all() or self.scales.couplings.is_reacting

    def norm(self, *examples: np.ndarray, has_means: bool = False) -> Norm:
        return Norm(self.equations, examples, self.scales, has_means)

    def jacobian(self, fields: np.ndarray) -> Jacobian:
        return linearised(self.equations, fields, self.stage)

    def cycle(self, origin: Iterate, goal: Goal, past: Past | None, about: np.ndarray | None = None) -> Cycle:
        """Toward the steady state, or the end of an implicit step. It is linearised `about` fields, or its origin."""
        stage, about = replace(self.stage, past=past), origin.fields if about is None else about
        rate, owner = stage.rate or 1 / self.longest_step, self.workspace.owner(self.run.member)
        try:  # that of the flow itself serves its twins and replicas too, which begin from the same fields
            version = hashlib.sha256(about.data).digest(), rate
            correction = self.workspace.kept(("correction", owner), partial(self._correction, about, rate), version)
            return run_cycle(partial(correction.improved, self.equations, stage=stage), self.norm, origin, goal)
        except (SolveFailed, Diverged):
            return Cycle(Outcome.FAILED, origin, origin.fields, 1, np.inf, np.inf)

    def _correction(self, fields: np.ndarray, rate: float) -> Correction:
        """It must not depend on which run asks first."""
        owner = replace(self.run, member=self.workspace.owner(self.run.member))
        with self.workspace.equations(owner) as equations:
            stage = replace(self.stage, resistance=min(self.stage.resistance, 1.0))
            return Correction(equations, linearised(equations, fields, stage), rate)
