"""Steps of BDF2 that follow the flow, however short a layer has to be.

    (u - past) / tau = the steady equations,   past = ((1 + r)^2 u_n - r^2 u_(n-1)) / (1 + 2 r),
    tau = dt (1 + r) / (1 + 2 r),              r = dt / the step before

That is a steady problem in which paths die at the rate 1 / tau and then find `past`. So a step is one cycle of the
steady iteration, and the paths alone define its end.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import SolveFailed
from ..balance.correction import Correction
from ..balance.equations import Equations, Iterate, Past, Stage
from ..balance.jacobian import linearised
from ..plan.scales import Scales
from ..scheme.state import Diverged, TimeLevel
from .newton import Cycle, Goal, Memory, Outcome, run_cycle
from .norms import Norm
from .run import Run
from .stability import mode_of
from .starts import iterate_of

_DEPTH = 20  # of the history that steps share
_SHARE = 1.0  # of the level's tolerance: what a step may leave of its own change
_LEAST_SHARE = 1e-2  # likewise, of the flow, for a step in which it hardly changes
_ITERATIONS, _CYCLES = 12, 24  # each cycle after the first has a new Jacobian
_DAMPED_SHARE = 0.2  # a damped cycle is only a way to somewhere else
_STALE_RATE = 1.5  # the factor by which 1 / tau may differ from that of the correction
_STALE_ITERATIONS = 4  # of a step, after which a new Jacobian repays its cost
_MOST_ANGLE = 0.5  # by which a mode turns in a step, as the data do on the first level
_FORGOTTEN = 5.0  # e-folds


class TooLong(Exception):
    """The flow does something by itself that long steps would damp."""


class NotConverged(Exception):
    """A long step's iteration failed."""


class LongSteps:
    """For the steps of one task, which share a Jacobian while it serves."""

    def __init__(self, equations: Equations, scales: Scales, run: Run) -> None:
        self.setting = equations.setting
        self._equations = equations
        self._scales = scales
        self._run = run
        self._correction: Correction | None = None
        self._memory = Memory(_DEPTH)

    def advance(self, old: TimeLevel, time: float, dt: float, ratio: float) -> TimeLevel:
        """With a `ratio` of 0, it is a step of Euler's implicit method."""
        setting, run = self.setting, self._run
        states = old.states
        if setting.laws and states is None:
            states = np.array([setting.laws.initial_states] * 2)
        weight, rate = ratio**2 / (1 + 2 * ratio), (1 + 2 * ratio) / (1 + ratio) / dt
        past_states = None if states is None else states[0] + weight * (states[0] - states[1])
        past = Past(old.fields + weight * (old.fields - old.earlier), rate, past_states, rate)
        guess = iterate_of(setting, old.fields + ratio * (old.fields - old.earlier), past_states)
        iterate = self._converged(guess, old.fields, Stage(time, run.stream, run.rounds, run.resistance, past))
        states = None if states is None else np.array([iterate.states, states[0]])
        return TimeLevel(iterate.fields, old.fields, np.zeros_like(old.potential), None, states)

    def _converged(self, iterate: Iterate, before: np.ndarray, stage: Stage) -> Iterate:
        """Where Newton's method fails, shorter steps in a time of their own lead nearer."""
        assert stage.past is not None
        tolerance, more = self._run.resolution.tolerance, bool(self._run.member)
        final = Goal(before, _SHARE * tolerance, _LEAST_SHARE * tolerance, np.inf, _ITERATIONS, more)
        crossing, damping = self._run.resolution.speed / self._scales.width, 0.0
        for _ in range(_CYCLES):
            own = replace(stage, past=stage.past.anchored(iterate.fields, damping))
            goal = Goal(iterate.fields, _DAMPED_SHARE, tolerance, np.inf, _ITERATIONS) if damping else final
            is_new = self._correction is None
            try:
                improved = partial(self._corrector(iterate.fields, own).improved, self._equations, stage=own)
                cycle = run_cycle(improved, self._norm, iterate, goal, self._memory)
            except (SolveFailed, Diverged):
                cycle = Cycle(Outcome.FAILED, iterate, iterate.fields, 1, np.inf, np.inf)
            iterate = cycle.iterate
            if cycle.outcome != Outcome.CONVERGED or (cycle.iterations > _STALE_ITERATIONS and not is_new):
                self._correction = None
            if cycle.outcome == Outcome.CONVERGED and not damping:
                return iterate
            if cycle.outcome == Outcome.FAILED:
                damping = max(4 * damping, crossing, stage.rate)
            else:
                damping = damping / 3 if damping > stage.rate else 0.0
        raise NotConverged

    def check_modes(self, fields: np.ndarray, time: float, dt: float, wait: float) -> None:
        """The least stable mode of these fields must be slow beside the step, or die out within the `wait`."""
        equations, stage = self._equations, Stage(time, self._run.stream, resistance=self._run.resistance)
        self._correction = None
        try:
            mode = mode_of(equations, linearised(equations, fields, stage), self._scales, self._norm(fields))
        except SolveFailed:
            raise TooLong from None
        is_followed = max(abs(mode.rate.imag), mode.rate.real) * dt < _MOST_ANGLE
        if not (is_followed or mode.rate.real * wait < -_FORGOTTEN):
            raise TooLong

    def missed(self, level: TimeLevel, time: float) -> np.ndarray:
        """`Equations.missed`, at the end of a step."""
        stage = Stage(time, self._run.stream, resistance=self._run.resistance)
        return self._equations.missed(iterate_of(self.setting, level.fields), stage)

    def _norm(self, *examples: np.ndarray) -> Norm:
        return Norm(self._equations, examples, self._scales)

    def _corrector(self, fields: np.ndarray, stage: Stage) -> Correction:
        if self._correction is None or not 1 / _STALE_RATE < stage.rate / self._correction.rate < _STALE_RATE:
            self._correction = None  # its memory is free before the next is made
            self._correction = Correction(self._equations, linearised(self._equations, fields, stage), stage.rate)
            self._memory = Memory(_DEPTH)
        return self._correction
