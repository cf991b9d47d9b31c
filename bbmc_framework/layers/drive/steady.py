"""One run's way to a stable steady state, a task at a time.

Implicit steps of growing length lead to Newton cycles. Those also find unstable states, so a state that may be
one is disturbed and marched. Marching is the last resort, with damping if the cells are coarse for the flow.
"""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import SolveFailed
from ...running.problem import Problem
from ...splines.space import Space
from ...splines.transfer import prolongation
from ...threads import together
from ..parameters import FIRST_TOLERANCE, ITERATION_SHARE
from ..scheme.coarse_correction import CoarseSpace
from ..scheme.jacobian import Jacobian
from ..scheme.state import Past, TimeLevel
from .damping import begin_damping, march_damped
from .marching import begin_marching, march
from .newton import Cycle, Goal, Outcome, run_cycle
from .outcome import WarmStart
from .relaxation import LOOSEST_RESIDUAL, Phase, Relaxation, SteadyRun
from .run import Run
from .stability import judge_stability, may_be_unstable
from .workspace import workspace_of

_MOST_CYCLES, _MOST_FAILURES = 60, 6
_COARSE_PECLET = 150.0  # of a cell, beyond which a correction that fails twice will not recover
_SMOOTHING_LAYERS = 3  # after a change of cells, whose rough errors would mislead the coarse correction
_NEWTON_LAYERS, _IMPLICIT_LAYERS = 30, 10
_TWIN_LAYERS = 4  # more, since a derivative divides what is left by the nudge
_IMPLICIT_SHARE = 0.2  # an implicit step is only a way to somewhere else
_REPLICA_SHARE = 0.15  # and a replica only has to show how far from the first it lies
_TIGHTEST_RESIDUAL = 2e-5  # at the first level; it halves with each
_MOST_GROWTH = 3.0  # of an implicit step
_NEAR, _AIM = 0.12, 0.4  # nonlinearities of an implicit step: from which Newton's method takes over, and aimed at


def begin(problem: Problem, run: Run, start: WarmStart | None) -> Relaxation:
    """Without a `start`, it begins from the initial fields."""
    workspace = workspace_of(problem, run)
    with workspace.stepper(run) as stepper:
        why = SteadyRun(workspace, run, stepper).why_march
    with workspace.stepper(run, bool(why)) as stepper:
        own = SteadyRun(workspace, run, stepper)
        state = _cold_start(own) if start is None or why else _warm_start(own, start.space, start.fields)
        if why:
            begin_marching(own, state, why)
        elif run.resolution.plan.is_marched:
            begin_damping(own, state, "coarser cells had to be")
        state.path_steps = stepper.residuals.path_steps
    return state


def relax(problem: Problem, run: Run, state: Relaxation, most_layers: float) -> Relaxation:
    """After `most_layers`, the flow is taken not to settle."""
    workspace, state = workspace_of(problem, run), replace(state, note="")
    with workspace.stepper(run, state.window is not None and state.window.in_true_time) as stepper:
        act = {Phase.IMPLICIT: _iterate, Phase.NEWTON: _iterate, Phase.DAMPED: march_damped}.get(state.phase, march)
        act(SteadyRun(workspace, run, stepper), state, most_layers)
        state.path_steps = stepper.residuals.path_steps
    return state


def _cold_start(run: SteadyRun) -> Relaxation:
    level = run.stepper.initial_level()
    for is_first in (True, False):
        level = run.stepper.advance(level, replace(run.step, is_first=is_first, tolerance=FIRST_TOLERANCE))[0]
    return Relaxation(level, Phase.IMPLICIT, run.first_step, level.fields, level.fields, layers=2)


def _warm_start(run: SteadyRun, space: Space, fields: np.ndarray) -> Relaxation:
    has_other_cells = run.run.is_leader or run.workspace.owner(run.run.member) != 0
    on = run.stepper.on
    if has_other_cells and len(space.nodes):  # a small cell's polynomial must not be continued over a large one
        values = [[space.at(table, rule.x)[:, 0].T for rule in (on.fluid, on.boundary)] for table in fields]
        fields = np.array([each.fit.of(*own) for each, own in zip(run.stepper.quantities, values, strict=True)])
    elif has_other_cells:
        matrix = prolongation(space, on.layout)
        fields = np.array([matrix @ table for table in fields])
    return Relaxation(
        TimeLevel.at_rest(fields), Phase.NEWTON, 4 * run.first_step, fields, fields, is_rough=has_other_cells
    )


def _coarse_space(run: SteadyRun) -> CoarseSpace:
    coarse = run.workspace.discretised(run.run.member).coarse
    assert coarse is not None
    return coarse


def _jacobian(run: SteadyRun, fields: np.ndarray) -> Jacobian:
    """That of the flow itself serves its twins and replicas too, which begin from the same fields."""
    owner = run.workspace.owner(run.run.member)

    def make() -> Jacobian:
        if owner == run.run.member:
            return Jacobian(_coarse_space(run).system, run.stepper, fields, run.step.time)
        with run.workspace.stepper(replace(run.run, member=owner)) as stepper:
            return Jacobian(_coarse_space(run).system, stepper, fields, run.step.time)

    return run.workspace.kept(("jacobian", owner), make, hashlib.sha256(fields.data).digest())


def _iterate(run: SteadyRun, state: Relaxation, most_layers: float) -> None:
    is_newton, coarse = state.phase == Phase.NEWTON, run.workspace.discretised(run.run.member).coarse
    jacobian = _jacobian(run, state.level.fields) if coarse else None
    try:
        cycle = _cycle(run, state, coarse, jacobian)
    except SolveFailed:
        cycle = Cycle(Outcome.FAILED, state.level, state.level.fields, 1, np.inf, np.inf)
    how = "Newton cycle" if is_newton else f"implicit step of {state.pseudo_step:.2g}"
    how += f", corrected on cells {coarse.coarsening:.2g} times as large" if coarse else ""
    state.note = f"{how}: {cycle.layers} layers, "
    state.note += f"residual {cycle.residual:.1e}, {cycle.outcome.name.lower()}"
    state.level, state.earlier, state.residual = cycle.level, cycle.earlier, cycle.residual
    state.layers, state.cycles = state.layers + cycle.layers, state.cycles + 1
    if is_newton and cycle.outcome == Outcome.CONVERGED:
        state.phase = Phase.STEADY
        if coarse and jacobian and may_be_unstable(run, jacobian):
            judge_stability(
                run, state, coarse, jacobian if cycle.distance < _NEAR else _jacobian(run, cycle.level.fields)
            )
        return
    if cycle.outcome == Outcome.FAILED and is_newton:
        state.phase, state.ready_step = Phase.IMPLICIT, _MOST_GROWTH * state.pseudo_step
    elif cycle.outcome == Outcome.FAILED:
        state.pseudo_step /= 4
    elif not is_newton:
        state.pseudo_step *= float(np.clip(_AIM / max(cycle.distance, 1e-9), 0.7, _MOST_GROWTH))
        # A short step changes little however far the flow is from steady.
        is_near = cycle.distance < _NEAR and state.pseudo_step > max(state.ready_step, run.relaxation_time)
        state.phase = Phase.NEWTON if is_near or state.pseudo_step >= run.longest_step else Phase.IMPLICIT
    state.failures += cycle.outcome in (Outcome.STALLED, Outcome.FAILED)
    is_coarse = run.speed * run.resolution.cell_size > _COARSE_PECLET * run.stepper.flow.nu
    is_exhausted = (
        state.failures > (1 if is_coarse else _MOST_FAILURES)
        or state.cycles > _MOST_CYCLES
        or state.layers > most_layers / 2
    )
    if is_exhausted or state.pseudo_step < run.dt:
        state.has_given_up = True
        if is_coarse and run.resolution.index > 0:  # the failed cycles have made it worse than it began
            state.level = TimeLevel.at_rest(state.start)
        (begin_damping if is_coarse else begin_marching)(run, state, "Newton's method has not converged")


def _cycle(run: SteadyRun, state: Relaxation, coarse: CoarseSpace | None, jacobian: Jacobian | None) -> Cycle:
    if state.phase == Phase.NEWTON:
        share = _REPLICA_SHARE if run.run.replica and not run.workspace.problem.original.twins else ITERATION_SHARE
        least = max(_TIGHTEST_RESIDUAL * 0.5**run.resolution.index, 1e-8)
        step, length = run.step, run.longest_step
        goal = Goal(state.start, share, least, LOOSEST_RESIDUAL, _NEWTON_LAYERS, _TWIN_LAYERS * bool(run.run.member))
    else:
        step, length = replace(run.step, past=Past(state.level.fields, state.pseudo_step)), state.pseudo_step
        goal = Goal(state.level.fields, _IMPLICIT_SHARE, LOOSEST_RESIDUAL, np.inf, _IMPLICIT_LAYERS)

    if not (coarse and jacobian):
        return run_cycle(lambda level: run.stepper.advance(level, step)[0], run.norm, state.level, goal)

    def smooth() -> None:
        for _ in range(_SMOOTHING_LAYERS):
            state.level, state.layers = run.stepper.advance(state.level, step)[0], state.layers + 1

    if state.is_rough:  # the one serial part of a cycle then has company
        factors, state.is_rough = together(partial(jacobian.factored, 1 / length), smooth)[0], False
    else:
        factors = run.workspace.kept("factors", partial(jacobian.factored, 1 / length), (jacobian, length))

    def layer(level: TimeLevel) -> TimeLevel:
        return coarse.corrected(run.stepper, jacobian, factors, level, *run.stepper.advance(level, step))

    return run_cycle(layer, run.norm, state.level, goal)
