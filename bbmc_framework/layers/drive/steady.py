"""One run's way to a stable steady state, a cycle at a time.

Implicit steps of growing length lead to Newton's method. That also finds unstable states, so one that may be is judged.
"""

import math
from dataclasses import replace

import numpy as np

from ...running.problem import Problem
from ..balance.equations import Past
from ..parameters import ITERATION_SHARE
from .newton import Goal, Outcome
from .outcome import WarmStart
from .relaxation import Phase, Relaxation, SteadyRun
from .run import Run
from .stability import judge_stability, march_disturbance
from .starts import initial_fields, iterate_of, transferred
from .workspace import workspace_of

_MOST_CYCLES, _MOST_FAILURES = 60, 6
_NEWTON_ITERATIONS, _IMPLICIT_ITERATIONS = 24, 8
_TWIN_ITERATIONS = 4  # more, since a derivative divides what is left by the nudge
_IMPLICIT_SHARE = 0.2  # an implicit step is only a way to somewhere else
_REPLICA_SHARE = 0.15  # and a replica only has to show how far from the first it lies
_LOOSEST_RESIDUAL, _TIGHTEST_RESIDUAL = 1e-3, 2e-5  # the second at the first level; it halves with each
_LEAST_GROWTH, _MOST_GROWTH = 0.7, 3.0  # of an implicit step
_NEAR, _AIM = 0.12, 0.4  # nonlinearities of an implicit step: from which Newton's method takes over, and aimed at
_CREEPING_REYNOLDS = 20.0  # up to which that method converges from rest
_SMOOTH_REYNOLDS = 50.0  # beyond which the start from rest needs a shorter first step
_MOST_FOLDS = 0.5  # of a growing change in one step, which a longer one would turn back
_FOLLOWED_CHANGE, _FOLLOWED_SHARE = 0.2, 2e-3  # of a step that must follow the flow, and what it may leave of that
_SETTLING = 0.01  # of the longest step: one in which the slowest mode of diffusion halves
_FREE_TIME = 0.15  # likewise, in which that mode falls to a thousandth
_AT_REST = 0.05  # of the first fields: what dies away is not judged by what is left of it
_MOST_FOLLOWED = 120


def begin(problem: Problem, run: Run, start: WarmStart | None) -> Relaxation:
    """Without a `start`, it begins from the initial fields."""
    workspace = workspace_of(problem, run)
    with workspace.equations(run) as equations:
        own = SteadyRun(workspace, run, equations)
        if start and not own.has_memory:
            is_on_own_cells = not run.is_leader and workspace.owner(run.member) == 0
            fields = start.fields if is_on_own_cells else transferred(equations.on, start.space, start.fields)
            return Relaxation(iterate_of(equations.setting, fields), Phase.NEWTON, 4 * own.first_step, fields, fields)
        fields = initial_fields(equations.setting)
        is_linear = own.reynolds < _CREEPING_REYNOLDS and not (own.has_memory or own.scales.couplings.is_buoyant)
        step = min(own.first_step, own.relaxation_time / 4) if own.has_memory else own.first_step
        step *= min(math.sqrt(_SMOOTH_REYNOLDS / max(own.reynolds, 1.0)), 1.0)
        if own.scales.couplings.is_reacting and (growth := own.jacobian(fields).reactions_growth) > 0:
            step = min(step, _MOST_FOLDS / growth)
        phase = Phase.NEWTON if is_linear else Phase.IMPLICIT
        return Relaxation(iterate_of(equations.setting, fields), phase, step, fields, fields)


def relax(problem: Problem, run: Run, state: Relaxation, most_layers: float) -> Relaxation:
    """After `most_layers`, the iteration has failed."""
    workspace, state = workspace_of(problem, run), replace(state, note="")
    with workspace.equations(run) as equations:
        own = SteadyRun(workspace, run, equations)
        {Phase.NEWTON: _newton_cycle, Phase.IMPLICIT: _implicit_step, Phase.DISTURBED: march_disturbance}[state.phase](
            own, state
        )
        state.path_steps = equations.path_steps
        state.layers += equations.path_steps // (equations.paths_per_sweep * run.rounds)
    is_long = state.cycles > (_MOST_FOLLOWED if own.has_memory else _MOST_CYCLES)
    if state.phase in (Phase.NEWTON, Phase.IMPLICIT) and (is_long or state.layers > most_layers):
        is_drifting = not own.floating.is_held.all() and state.pseudo_step >= _SETTLING * own.longest_step
        state.enter(*((Phase.UNSTEADY, "the flow drifts") if is_drifting else (Phase.FAILED, "it takes too long")))
    elif state.failures > _MOST_FAILURES and not state.is_over:
        state.enter(Phase.FAILED, "it has failed too often")
    return state


def _iterated(run: SteadyRun, state: Relaxation, name: str, goal: Goal, past: Past | None) -> tuple[Outcome, float]:
    """One cycle. Also gives how far it went."""
    cycle = run.cycle(state.iterate, goal, past)
    state.note = f"{name}: {cycle.iterations} iterations, residual {cycle.residual:.1e}, {cycle.outcome.name.lower()}"
    state.iterate = cycle.iterate
    state.earlier = cycle.earlier
    state.residual = cycle.residual
    state.cycles += 1
    state.failures += cycle.outcome in (Outcome.STALLED, Outcome.FAILED)
    return cycle.outcome, cycle.distance


def _least_residual(run: SteadyRun) -> float:
    return float(max(_TIGHTEST_RESIDUAL * 0.5**run.resolution.index, 1e-8))


def _newton_cycle(run: SteadyRun, state: Relaxation) -> None:
    share = _REPLICA_SHARE if run.run.replica and not run.workspace.problem.original.twins else ITERATION_SHARE
    if run.run.is_leader and run.resolution.index == 0:
        share *= ITERATION_SHARE  # it comes all the way from rest, and what it leaves must not hide the next change
    more = _TWIN_ITERATIONS * bool(run.run.member)
    goal = Goal(state.start, share, _least_residual(run), _LOOSEST_RESIDUAL, _NEWTON_ITERATIONS, more)
    outcome, _ = _iterated(run, state, "Newton cycle", goal, None)
    if outcome == Outcome.CONVERGED:
        judge_stability(run, state)
    elif outcome == Outcome.FAILED:
        state.phase = Phase.IMPLICIT
        state.ready_step = _MOST_GROWTH * state.pseudo_step


def _implicit_step(run: SteadyRun, state: Relaxation) -> None:
    before, step = state.iterate.fields, state.pseudo_step
    goal = Goal(before, _IMPLICIT_SHARE, _LOOSEST_RESIDUAL, math.inf, _IMPLICIT_ITERATIONS)
    if run.has_memory:
        share = _FOLLOWED_SHARE * 0.5 ** max(run.resolution.index, 0)
        goal = Goal(before, share, _least_residual(run) / 10, math.inf, _NEWTON_ITERATIONS)
    outcome, distance = _iterated(run, state, f"implicit step of {step:.2g}", goal, Past(before, 1 / step))
    if outcome == Outcome.FAILED:
        state.pseudo_step /= 4
        return None
    after = run.floating.levelled(state.iterate.fields, before)
    state.elapsed += step
    state.warming = run.floating.fastest_rises((state.iterate.fields - before) / step)
    limit, is_calm = _MOST_GROWTH, True
    if run.scales.couplings.is_reacting or state.left is not None:
        limit, is_calm = _following(run, state, before, after)
    growth = np.clip(_AIM / max(distance, 1e-9), _LEAST_GROWTH, max(min(limit, _MOST_GROWTH), _LEAST_GROWTH))
    state.pseudo_step = float(min(step * growth, run.longest_step))
    if not run.floating.is_held.all():
        return _float(run, state, before, after, step)
    # A short step changes little however far the flow is from steady.
    is_near = distance < _NEAR and is_calm and step >= max(state.ready_step, run.relaxation_time)
    if is_near or step >= run.longest_step:
        state.phase = Phase.NEWTON
    return None


def _following(run: SteadyRun, state: Relaxation, before: np.ndarray, after: np.ndarray) -> tuple[float, bool]:
    """By how much the next step may grow and still follow the flow, and whether that is dying down."""
    norm, rates = run.norm(before, after, state.start, has_means=True), (after - before) / state.pseudo_step
    change, pace = norm.between(after, before), norm.between(rates, 0.0)
    last_pace = math.inf if state.rates is None else norm.between(state.rates, 0.0)
    state.rates = rates
    folds = math.log(max(pace / max(last_pace, 1e-300), 1.0)) if change > _least_residual(run) else 0.0
    is_calm = change < _NEAR and not folds and math.isfinite(last_pace)
    return min(_FOLLOWED_CHANGE / max(change, 1e-9), _MOST_FOLDS / max(folds, 1e-9)), is_calm


def _float(run: SteadyRun, state: Relaxation, before: np.ndarray, after: np.ndarray, step: float) -> None:
    """After a step of a flow in which something is held by no wall. Newton's method would forget its mean."""
    norm = run.norm(before, after, _AT_REST * state.start)
    change, is_long = norm.between(after, before), step >= _SETTLING * run.longest_step
    if is_long and change < 10 * _least_residual(run):
        return _settle(run, state, before, step, change)
    if run.floating.is_held[0].all() or state.left is not None:
        return None
    # The cells let a free spin leak away, and every level would follow that to rest. So it ends once all else has.
    state.pseudo_step = min(state.pseudo_step, 2 * _SETTLING * run.longest_step)
    is_fading = norm.nonlinearity(after, 0 * after) < norm.nonlinearity(before, 0 * before)
    if is_fading and state.elapsed > _FREE_TIME * run.longest_step:
        _settle(run, state, before, step, change * state.elapsed / step)
    return None


def _settle(run: SteadyRun, state: Relaxation, before: np.ndarray, step: float, change: float) -> None:
    """Floating scalars lose what their last rate would have added since the start."""
    floating = run.floating
    fields = floating.raised(
        state.iterate.fields, -state.elapsed / step * floating.means(state.iterate.fields - before)
    )
    state.iterate = state.iterate._replace(fields=fields)
    state.earlier = floating.levelled(before, fields)
    state.residual = change
    state.enter(Phase.STEADY, f"the flow has settled to {change:.1e}")
    judge_stability(run, state)
