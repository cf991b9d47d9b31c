"""Steps of BDF2 that follow the data, however short a layer has to be.

    (u - past) / tau = the steady equations,   past = ((1 + r)^2 u_n - r^2 u_(n-1)) / (1 + 2 r),
    tau = dt (1 + r) / (1 + 2 r),              r = dt / the step before

That is a steady problem in which paths die at the rate 1 / tau and then find `past`. So a step is one cycle of the
steady iteration, and the paths alone define its end.
"""

from dataclasses import replace

import numpy as np

from ..parameters import STEADY_TOLERANCE
from ..scheme.jacobian import Factors, Jacobian
from ..scheme.state import Past, Step, TimeLevel
from ..scheme.stepper import Stepper
from .newton import Goal, Memory, Outcome, run_cycle
from .norms import Norm
from .run import Run
from .workspace import Workspace

_SHARE = 0.1  # of the level's tolerance: what a step may leave of its own change
_LEAST_SHARE = 1e-3  # likewise, of the flow, for a step in which it hardly changes
_CYCLE_LAYERS, _CYCLES = 20, 4  # each cycle after the first has a new Jacobian
_DEPTH = 24  # of the history that steps share
_STALE_RATE = 1.3  # the factor by which 1 / tau may differ from that of the factors


class NotConverged(Exception):
    """A long step's iteration failed."""


class LongSteps:
    """For the steps of one task, which share a Jacobian while it serves."""

    def __init__(self, workspace: Workspace, run: Run, stepper: Stepper, epoch: int) -> None:
        coarse = workspace.discretised(run.member, epoch).coarse
        assert coarse is not None
        self._coarse = coarse
        self._workspace = workspace
        self._run = run
        self._stepper = stepper
        self._memory = Memory(_DEPTH)
        self._jacobian: Jacobian | None = None
        self._factors: tuple[float, Factors] | None = None

    def advance(self, old: TimeLevel, time: float, dt: float, ratio: float) -> TimeLevel:
        """With a `ratio` of 0, it is a step of Euler's implicit method."""
        stepper, run = self._stepper, self._run
        states = old.states
        if stepper.openings and states is None:
            states = np.array([stepper.openings.initial_states] * 2)
        weight = ratio**2 / (1 + 2 * ratio)
        past = Past(
            old.fields + weight * (old.fields - old.earlier),
            dt * (1 + ratio) / (1 + 2 * ratio),
            None if states is None else states[0] + weight * (states[0] - states[1]),
        )
        step = Step(time, stepper.operators.dt, run.stream, rounds=run.rounds, is_steady=True, past=past)
        step = replace(step, tolerance=STEADY_TOLERANCE, resistance=run.resistance)
        fields = self._converged(old.fields + ratio * (old.fields - old.earlier), old.fields, step)
        excess, now = stepper.steady_balance(fields[0], time, past) if stepper.backflow else (None, None)
        states = None if states is None else np.array([now, states[0]])
        return TimeLevel(fields, old.fields, np.zeros_like(old.potential), excess, states)

    def _converged(self, guess: np.ndarray, before: np.ndarray, step: Step) -> np.ndarray:
        stepper, tolerance = self._stepper, self._run.resolution.tolerance
        goal = Goal(before, _SHARE * tolerance, _LEAST_SHARE * tolerance, np.inf, _CYCLE_LAYERS, bool(self._run.member))

        def norm(*examples: np.ndarray) -> Norm:
            return Norm(stepper.operators, examples, self._workspace.scales, stepper.flow.nu)

        def layer(level: TimeLevel) -> TimeLevel:
            return self._coarse.corrected(stepper, *linearised, level, *stepper.advance(level, step))

        level = TimeLevel.at_rest(guess)
        for _ in range(_CYCLES):
            linearised = self._linearised(level.fields, step)
            cycle = run_cycle(layer, norm, level, goal, self._memory)
            level = cycle.level
            if cycle.outcome == Outcome.CONVERGED:
                return level.fields
            self._jacobian = None
        raise NotConverged

    def _linearised(self, fields: np.ndarray, step: Step) -> tuple[Jacobian, Factors]:
        assert step.past is not None
        rate = 1 / step.past.time
        if self._jacobian is None:
            self._jacobian = Jacobian(self._coarse.system, self._stepper, fields, step.time, step.past)
            self._factors = None
        if self._factors is None or not 1 / _STALE_RATE < rate / self._factors[0] < _STALE_RATE:
            self._memory = Memory(_DEPTH)
            self._factors = rate, self._jacobian.factored(rate)
        return self._jacobian, self._factors[1]
