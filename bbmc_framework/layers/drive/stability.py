"""Whether a steady state is stable. Its Jacobian may clear it, but only paths can condemn it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import SolveFailed
from ..balance.equations import Equations, Iterate, Past
from ..balance.jacobian import Jacobian
from ..balance.modes import Mode, least_stable_mode
from ..parameters import SHEDDING_REYNOLDS
from ..plan.scales import Scales
from .newton import Goal, Outcome
from .norms import Norm
from .relaxation import Disturbance, Phase, Relaxation, SteadyRun

_DISTURBANCE = 0.01  # of the flow
_GROWN, _FADED = 2.0, 0.3  # times that
_STEPS_IN_A_PERIOD, _STEPS_IN_A_TASK = 24, 12  # with fewer, BDF2 would damp a weak mode itself
_FOLDS = 3.0  # that a growing mode is marched for
_CROSSINGS, _MOST_CROSSINGS = 1.5, 10.0  # of the domain; in the first, a wave that only passes through has left
_NEUTRAL = 0.01  # of a usual rate: the error of that of a free mean, which is zero
_SHARE, _ITERATIONS = 0.02, 12  # of a step's change, which it may leave


def mode_of(equations: Equations, jacobian: Jacobian, scales: Scales, norm: Norm) -> Mode:
    """The least stable one. It is sought from the rate at which the smallest obstacle could shed."""
    speed, nu, width = equations.tier.speed, equations.tier.medium.diffusivities[0], scales.width
    smallest = float(np.clip(scales.feature.min(initial=width), 0.2 * width, width))
    reynolds = math.inf if jacobian.has_feedback else speed * width / nu
    return least_stable_mode(jacobian, max(speed / smallest, 20 * nu / width**2), reynolds, norm.scales)


def judge_stability(run: SteadyRun, state: Relaxation) -> None:
    """Of the steady state that it has just reached."""
    fields, couplings = state.iterate.fields, run.scales.couplings
    state.phase = Phase.STEADY
    is_coupled = couplings.is_buoyant or couplings.is_reacting or run.equations.setting.seen.has_velocity
    is_judged = run.run.is_judged or run.has_memory  # it has not begun from the state that was cleared
    if not (run.run.is_leader and is_judged and (run.reynolds > SHEDDING_REYNOLDS or is_coupled)):
        return None
    norm, jacobian = run.norm(fields), run.jacobian(fields)
    if not (run.reynolds > SHEDDING_REYNOLDS or jacobian.has_feedback):
        return None
    if state.left is not None and norm.between(fields, state.left) < _DISTURBANCE:
        state.growth = 0.0
        return state.enter(Phase.STEADY, "the disturbance has died out")
    try:
        mode = mode_of(run.equations, jacobian, run.scales, norm)
    except SolveFailed:
        return None
    state.growth, frequency = mode.rate.real, abs(mode.rate.imag) / (2 * math.pi)
    note = f"its least stable mode has the rate {state.growth:.2g} and the frequency {frequency:.2g}"
    state.enter(Phase.STEADY, note)
    state.growth -= 0.0 if run.floating.is_held.all() else _NEUTRAL / run.relaxation_time
    is_direct = abs(mode.rate.imag) < mode.rate.real and state.left is None
    if state.growth > 0 and is_direct:
        _follow(run, state, mode)
    elif state.growth > 0 and run.run.is_suspect:
        _disturb(run, state, mode)
    return None


def _nudged(run: SteadyRun, state: Relaxation, mode: Mode) -> Iterate:
    """To the side on which the run began."""
    fields = state.iterate.fields
    norm = run.norm(fields)
    nudge = _DISTURBANCE / max(norm.between(mode.shape, 0.0), 1e-300) * mode.shape
    return state.iterate._replace(fields=min(fields + nudge, fields - nudge, key=partial(norm.between, state.start)))


def _follow(run: SteadyRun, state: Relaxation, mode: Mode) -> None:
    """A mode that does not swing leads to another steady state."""
    state.left = state.iterate.fields
    state.iterate = _nudged(run, state, mode)
    state.pseudo_step = 0.3 / mode.rate.real
    state.ready_step = 0.0
    state.rates = None
    state.cycles = 0
    state.enter(Phase.IMPLICIT, "following that mode to another steady state")


def _disturb(run: SteadyRun, state: Relaxation, mode: Mode) -> None:
    steady, state.iterate = state.iterate, _nudged(run, state, mode)
    crossing = run.diagonal / max(run.speed, 20 * run.flow.nu / run.scales.width)
    step = 2 * math.pi / abs(mode.rate) / _STEPS_IN_A_PERIOD
    duration = np.clip(_FOLDS / mode.rate.real, _CROSSINGS * crossing, _MOST_CROSSINGS * crossing)
    steps = max(math.ceil(duration / step), 3 * _STEPS_IN_A_PERIOD)
    state.disturbance = Disturbance(steady, step, steps, state.iterate.fields)
    state.enter(Phase.DISTURBED, f"marching a disturbance for up to {steps} steps")


def march_disturbance(run: SteadyRun, state: Relaxation) -> None:
    """One task's steps of BDF2."""
    assert state.disturbance is not None
    march, steady = state.disturbance, state.disturbance.steady
    norm = run.norm(steady.fields)
    for _ in range(_STEPS_IN_A_TASK):
        now, change = state.iterate.fields, state.iterate.fields - march.before
        goal = Goal(now, _SHARE, 1e-3 * _DISTURBANCE, math.inf, _ITERATIONS)
        past = Past(now + change / 3, 1.5 / march.step)
        cycle = run.cycle(state.iterate._replace(fields=now + change), goal, past, about=steady.fields)
        deviation = math.inf if cycle.outcome == Outcome.FAILED else norm.between(cycle.iterate.fields, steady.fields)
        state.iterate = cycle.iterate
        state.disturbance = march = replace(march, before=now, deviations=(*march.deviations, deviation))
        if (has_grown := _verdict(run, march)) is not None:
            state.iterate, state.disturbance = steady, None
            if has_grown:
                return state.enter(Phase.UNSTEADY, "the disturbance has grown")
            state.growth = 0.0
            return state.enter(Phase.STEADY, "the disturbance does not grow")
    return None


def _verdict(run: SteadyRun, march: Disturbance) -> bool | None:
    """Only a disturbance that has grown and stayed condemns a state. One that passes downstream grows and leaves."""
    deviations, count = march.deviations, len(march.deviations)
    late = max(deviations[-_STEPS_IN_A_PERIOD // 2 :])
    if math.isinf(late):
        return True
    if count >= _STEPS_IN_A_PERIOD and late < _FADED * _DISTURBANCE:
        return False
    middle = max(deviations[count // 2 :][: _STEPS_IN_A_PERIOD // 2])
    has_stayed = late > _GROWN * _DISTURBANCE and late > 0.8 * middle
    if has_stayed and count * march.step * run.speed > _CROSSINGS * run.diagonal:
        return True
    return (has_stayed or late > 1.2 * middle) if count >= march.steps else None
