"""Whether a steady state is stable. The coarse Jacobian may clear it, but only paths can condemn it."""

import math

import numpy as np

from ..parameters import SHEDDING_REYNOLDS
from ..plan.resolution import LEVELS_TO_ASSESS
from ..scheme.coarse_correction import CoarseSpace
from ..scheme.jacobian import Jacobian
from ..scheme.modes import least_stable_mode
from ..scheme.state import TimeLevel
from .marching import DISTURBANCE
from .relaxation import Phase, Relaxation, SteadyRun, Window

_TRUSTED_CELL_REYNOLDS = 50.0  # coarse cells are then no larger than an obstacle that can shed
_GROWTH = 5.0  # the e-folds that a growing mode is marched for
_CROSSINGS = 3.0  # of the domain, for a mode that the Jacobian cannot see; the least and the most are 1 and 10


def may_be_unstable(run: SteadyRun, jacobian: Jacobian) -> bool:
    """The coarsest levels only lead to the first that can be final, and are not judged."""
    is_judged = run.run.is_leader and run.resolution.index >= LEVELS_TO_ASSESS - 1
    return is_judged and (run.reynolds > SHEDDING_REYNOLDS or jacobian.has_feedback)


def judge_stability(run: SteadyRun, state: Relaxation, coarse: CoarseSpace, jacobian: Jacobian) -> None:
    fields, level, width, nu = state.level.fields, run.resolution, run.scales.width, run.stepper.flow.nu
    norm = run.norm(fields)
    if state.unstable is not None and norm.between(fields, state.unstable.mark) < DISTURBANCE:
        state.level = TimeLevel.at_rest(state.start)
        return state.end_unsteady(state.unstable, "Newton's method has returned to the unstable state")
    smallest = float(np.clip(run.scales.feature.min(initial=width), 0.2 * width, width))
    shift, scales = max(run.speed / smallest, 20 * nu / width**2), norm.scales[[each for each, _ in jacobian.unknowns]]
    mode = least_stable_mode(jacobian, shift, math.inf if jacobian.has_feedback else run.reynolds, scales)
    rate, frequency = mode.rate.real, abs(mode.rate.imag) / (2 * math.pi)
    note = f"its least stable mode has the rate {rate:.2g} and the frequency {frequency:.2g}"
    is_fine = coarse.coarsening < max(1.5, 2 ** ((level.index - 1) / 2))  # as fine as this level, or as the second
    if rate <= 0 and (
        is_fine or run.run.is_cleared or run.speed * level.cell_size * coarse.coarsening / nu < _TRUSTED_CELL_REYNOLDS
    ):
        return state.enter(Phase.STEADY, note)
    shape, crossing = coarse.prolong(mode.shape, jacobian), run.diagonal / max(run.speed, 20 * nu / width)
    disturbed = fields + DISTURBANCE / max(norm.between(shape, 0.0), 1e-300) * shape
    duration = np.clip(_GROWTH / rate, crossing, 10 * crossing) if rate > 0 else _CROSSINGS * crossing
    layers, state.was_disturbed = max(math.ceil(duration / (level.step if rate > 0 else run.dt)), 16), True
    window = Window(layers, fields, 0 * fields, expects_swings=abs(mode.rate.imag) > rate > 0, in_true_time=rate > 0)
    state.level = TimeLevel(disturbed, disturbed, state.level.potential)
    return state.enter(Phase.DISTURBED, f"{note}; marching a disturbance for up to {window.length} layers", window)
