"""One run's way to a stable steady state, a task at a time.

Implicit steps of growing length lead to Newton cycles. Those also find unstable states, so a state that may be
one is disturbed and marched. Plain marching is the last resort, and the judge of a flow that never settles.
"""

import hashlib
import math
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ...algebra.banded import BandedFactors
from ...model.walls import PathAction
from ...running.problem import Problem
from ...splines.space import Space
from ...splines.transfer import prolongation
from ..parameters import FIRST_TOLERANCE, ITERATION_SHARE, STEADY_TOLERANCE
from ..scheme.coarse_correction import CoarseSpace
from ..scheme.jacobian import Jacobian, unknowns
from ..scheme.operators import diffusivities
from ..scheme.state import Step, TimeLevel
from ..scheme.stepper import Stepper
from .newton import Goal, Outcome, run_cycle
from .norms import Norm
from .runs import Run, Workspace, layers_in_a_task, workspace_of
from .stability import least_stable_mode
from .transient import check_bounded

_MOST_CYCLES, _MOST_FAILURES, _MOST_WINDOWS = 60, 6, 8
_SMOOTHING_LAYERS = 3  # after a change of cells, whose rough errors would mislead the coarse correction
_NEWTON_LAYERS, _IMPLICIT_LAYERS, _IMPLICIT_SHARE = 30, 10, 0.2
_NEAR = 0.12  # the nonlinearity of an implicit step, below which Newton's method takes over
_LOOSEST, _TIGHTEST = 1e-3, 2e-5  # residuals at the first level; the second halves with each level
_REPLICA_SHARE = 0.15  # a replica only has to show how far from the first it lies
_STABLE_REYNOLDS = 40.0  # below which no flow without buoyancy is known to be unstable
_TRUSTED_CELL_REYNOLDS = 30.0
_DISTURBANCE = 0.02
_INERTIAL_EFFORT = 4.0  # a fast flow has many more slow modes, and repays a finer Jacobian


class Phase(IntEnum):
    IMPLICIT = 0
    NEWTON = 1
    STABILITY = 2
    DISTURBED = 3
    MARCHING = 4
    STEADY = 5
    UNSTEADY = 6


@dataclass
class Window:
    """`done` of its `length` layers have gone by. `deviations` are their distances from the fields `mark`."""

    length: int
    mark: np.ndarray
    total: np.ndarray
    done: int = 0
    deviations: list[float] = field(default_factory=list)


@dataclass
class Relaxation:
    """`start` are the fields that it began with. Its `residual` and its distance from `earlier` bound its error.

    `unstable` is a steady state that a disturbance has left, and `swing` the mean and the end of that march.
    """

    level: TimeLevel
    phase: Phase
    pseudo_step: float
    start: np.ndarray
    earlier: np.ndarray
    layers: int = 0
    residual: float = 0.0
    cycles: int = 0
    failures: int = 0
    window: Window | None = None
    changes: list[float] = field(default_factory=list)
    unstable: np.ndarray | None = None
    swing: list[np.ndarray] = field(default_factory=list)
    path_steps: int = 0
    note: str = ""

    @property
    def is_over(self) -> bool:
        return self.phase in (Phase.STEADY, Phase.UNSTEADY)


def begin(problem: Problem, run: Run, space: Space | None, fields: np.ndarray | None) -> Relaxation:
    """From `fields` on the splines of `space`, or else from the initial fields."""
    workspace = workspace_of(problem, run)
    with workspace.stepper(run) as stepper:
        return _Relaxer(workspace, run, stepper).begin(space, fields)


def relax(problem: Problem, run: Run, state: Relaxation, most_layers: float) -> Relaxation:
    """After `most_layers`, the flow is taken not to settle."""
    workspace = workspace_of(problem, run)
    with workspace.stepper(run) as stepper:
        relaxer = _Relaxer(workspace, run, stepper)
        if state.phase in (Phase.IMPLICIT, Phase.NEWTON):
            state = relaxer.iterate(state, most_layers)
        elif state.phase == Phase.STABILITY:
            state = relaxer.judge_stability(state)
        else:
            state = relaxer.march(state, most_layers)
        return replace(state, path_steps=stepper.path_steps)


def relaxation_time(problem: Problem, width: float, diagonal: float, speed: float) -> float:
    return min(width**2 / (20 * min(diffusivities(problem.flow))), diagonal / max(speed, 1e-300))


class _Relaxer:
    def __init__(self, workspace: Workspace, run: Run, stepper: Stepper) -> None:
        self.workspace, self.run, self.stepper, self.scales = workspace, run, stepper, workspace.scales
        flow, self.dt, self.speed = stepper.flow, run.level.step, run.level.speed
        self.diagonal = float(np.linalg.norm(np.ptp(run.level.grid.box, axis=0)))
        self.peclet = self.speed * self.scales.width / min(diffusivities(flow))
        self.longest_step = 10 * self.diagonal**2 / min(diffusivities(flow))
        self.turnover = self.scales.width / max(self.speed, 1e-300)
        self.first_step = min(max(self.turnover, 4 * self.dt), self.longest_step)
        self.step = Step(
            self.scales.start + self.dt, self.dt, run.stream, rounds=run.rounds, tolerance=STEADY_TOLERANCE
        )
        self.is_leader = run.member == run.replica == 0

    def norm(self, *examples: np.ndarray) -> Norm:
        return Norm(self.stepper.operators, examples, self.scales.width, self.stepper.flow.nu)

    def begin(self, space: Space | None, fields: np.ndarray | None) -> Relaxation:
        stepper = self.stepper
        # What no wall absorbs keeps a memory of its start, which only marching carries faithfully.
        must_march = self.scales.keeps_changing or not all(
            PathAction.ABSORB in each.quantity.actions for each in stepper.quantities
        )
        if space is None or fields is None or must_march:
            level = stepper.initial_level()
            for layer in range(2):
                level = stepper.advance(level, replace(self.step, is_first=layer == 0, tolerance=FIRST_TOLERANCE))[0]
            state = Relaxation(level, Phase.IMPLICIT, self.first_step, level.fields, level.fields, 2)
        else:
            if not self.is_leader and self.workspace.owner(self.run.member) == 0:
                level, start, layers = TimeLevel.at_rest(fields), fields, 0
            else:
                matrix, layers = prolongation(space, stepper.on.layout), _SMOOTHING_LAYERS
                level = TimeLevel.at_rest(start := np.array([matrix @ table for table in fields]))
            for _ in range(layers):
                level = stepper.advance(level, self.step)[0]
            state = Relaxation(level, Phase.NEWTON, 4 * self.first_step, start, start, layers)
        state.path_steps = stepper.path_steps
        return self._marching(state, "nothing fixes its steady state but its past") if must_march else state

    def _coarse(self) -> CoarseSpace:
        effort = _INERTIAL_EFFORT if self.peclet > 2 * _STABLE_REYNOLDS else 1.0
        make = partial(CoarseSpace, self.stepper.on, len(unknowns(self.stepper)), effort)
        return self.workspace.kept(("coarse", self.workspace.owner(self.run.member)), make)

    def _jacobian(self, fields: np.ndarray) -> Jacobian:
        """That of the flow itself serves its twins and replicas too, which begin from the same fields."""
        owner = self.workspace.owner(self.run.member)

        def make() -> Jacobian:
            with (
                self.workspace.stepper(replace(self.run, member=owner))
                if owner != self.run.member
                else nullcontext(self.stepper) as stepper
            ):
                return Jacobian(self._coarse().system, stepper, fields, self.step.time)

        return self.workspace.kept(("jacobian", owner), make, hashlib.sha256(fields.data).digest())

    def iterate(self, state: Relaxation, most_layers: float) -> Relaxation:
        is_newton, coarse, jacobian = state.phase == Phase.NEWTON, self._coarse(), self._jacobian(state.level.fields)
        rate = 1 / (self.longest_step if is_newton else state.pseudo_step)
        factors: BandedFactors = self.workspace.kept("factors", partial(jacobian.factored, rate), (jacobian, rate))

        step, share = (
            self.step,
            _REPLICA_SHARE if self.run.replica and not self.workspace.problem.twins else ITERATION_SHARE,
        )
        goal = Goal(state.start, share, max(_TIGHTEST * 0.5**self.run.level.index, 1e-9), _LOOSEST, _NEWTON_LAYERS)
        if not is_newton:
            step = replace(step, relaxation=(state.level.fields, state.pseudo_step))
            goal = Goal(state.level.fields, _IMPLICIT_SHARE, _LOOSEST, np.inf, _IMPLICIT_LAYERS)

        def layer(level: TimeLevel) -> TimeLevel:
            return coarse.corrected(self.stepper, jacobian, factors, level, *self.stepper.advance(level, step))

        cycle = run_cycle(layer, self.norm, state.level, goal)
        how = "Newton cycle" if is_newton else f"implicit step of {state.pseudo_step:.2g}"
        note = f"{how}, corrected on cells {coarse.coarsening:.2g} times as large: {cycle.layers} layers, "
        note += f"residual {cycle.residual:.1e}, {cycle.outcome.name.lower()}"
        state = replace(state, residual=cycle.residual)
        state = replace(
            state,
            level=cycle.level,
            earlier=cycle.earlier,
            layers=state.layers + cycle.layers,
            cycles=state.cycles + 1,
            note=note,
        )
        if cycle.outcome == Outcome.CONVERGED and is_newton:
            return replace(
                state, phase=Phase.STABILITY if self.is_leader and self._may_be_unstable(jacobian) else Phase.STEADY
            )
        if cycle.outcome == Outcome.FAILED:
            state = replace(state, phase=Phase.IMPLICIT, pseudo_step=state.pseudo_step / 4, failures=state.failures + 1)
        elif not is_newton:
            is_near = (
                cycle.distance < _NEAR / (1 + state.failures) and state.pseudo_step >= self.first_step
            ) or state.pseudo_step >= self.longest_step
            growth = float(np.clip(0.4 / max(cycle.distance, 1e-9), 0.7, 3.0))
            state = replace(
                state, phase=Phase.NEWTON if is_near else Phase.IMPLICIT, pseudo_step=growth * state.pseudo_step
            )
        if (
            state.failures > _MOST_FAILURES
            or state.cycles > _MOST_CYCLES
            or state.layers > most_layers / 2
            or state.pseudo_step < self.dt
        ):
            return self._marching(state, "Newton's method has not converged")
        return state

    def _may_be_unstable(self, jacobian: Jacobian) -> bool:
        return self.speed * self.scales.width > _STABLE_REYNOLDS * self.stepper.flow.nu or jacobian.has_feedback

    def judge_stability(self, state: Relaxation) -> Relaxation:
        fields, coarse, index = state.level.fields, self._coarse(), self.run.level.index
        jacobian, norm = self._jacobian(fields), self.norm(fields)
        if state.unstable is not None and norm.between(fields, state.unstable) < _DISTURBANCE:
            return self._unsteady(state, state.swing, "Newton's method has returned to the unstable state")
        smallest = max(float(self.scales.feature.min(initial=self.scales.width)), 0.2 * self.scales.width)
        shift = max(self.speed / min(smallest, self.scales.width), 20 * self.stepper.flow.nu / self.scales.width**2)
        mode = least_stable_mode(jacobian, shift, norm.scales[[quantity for quantity, _ in jacobian.unknowns]])
        frequency = abs(mode.rate.imag) / (2 * math.pi)
        note = f"the least stable mode grows at the rate {mode.rate.real:.2g}, with the frequency {frequency:.2g}"
        cell_reynolds = self.speed * self.run.level.cell_size * coarse.coarsening / self.stepper.flow.nu
        is_trusted = (
            index < 2 or coarse.coarsening < max(1.5, 2 ** ((index - 1) / 2)) or cell_reynolds < _TRUSTED_CELL_REYNOLDS
        )
        if mode.rate.real <= 0 and is_trusted:
            return replace(state, phase=Phase.STEADY, note=note)
        shape = coarse.prolong(mode.shape, jacobian)
        disturbed = fields + _DISTURBANCE / max(norm.between(shape, 0.0), 1e-300) * shape
        crossing = self.diagonal / max(self.speed, shift * self.scales.width)
        duration = (
            float(np.clip(5 / max(mode.rate.real, 1e-300), crossing, 10 * crossing))
            if mode.rate.real > 0
            else 3 * crossing
        )
        window = Window(max(math.ceil(duration / self.dt), 16), fields, 0 * fields)
        level = TimeLevel(disturbed, disturbed, state.level.potential)
        return replace(
            state,
            phase=Phase.DISTURBED,
            level=level,
            window=window,
            note=f"{note}; marching a disturbance for {window.length} layers",
        )

    def _marching(self, state: Relaxation, why: str) -> Relaxation:
        time = relaxation_time(self.workspace.problem, self.scales.width, self.diagonal, self.speed)
        window = Window(max(math.ceil(time / self.dt / 2), 8), state.level.fields, 0 * state.level.fields)
        return replace(state, phase=Phase.MARCHING, window=window, note=f"marching, because {why}")

    def march(self, state: Relaxation, most_layers: float) -> Relaxation:
        assert state.window is not None
        level, window = state.level, replace(state.window, deviations=list(state.window.deviations))
        norm, layers = (
            self.norm(window.mark, level.fields),
            min(layers_in_a_task(self.stepper, self.run), window.length - window.done),
        )
        for layer in range(state.layers, state.layers + layers):
            step = replace(
                self.step, time=self.scales.start + (layer + 1) * self.dt, ratio=1.0, tolerance=0.3 * STEADY_TOLERANCE
            )
            level = self.stepper.advance(level, step)[0]
            check_bounded(level.fields, self.run, self.stepper.on.volumes)
            window.total, window.done = window.total + level.fields, window.done + 1
            window.deviations.append(norm.between(level.fields, window.mark))
            if state.phase == Phase.DISTURBED and window.deviations[-1] < 0.1 * _DISTURBANCE:
                break
        state = replace(
            state, level=level, window=window, layers=state.layers + window.done - state.window.done, note=""
        )
        return (
            self._after_disturbance(state, window)
            if state.phase == Phase.DISTURBED
            else self._after_window(state, window, most_layers)
        )

    def _after_disturbance(self, state: Relaxation, window: Window) -> Relaxation:
        has_vanished = window.deviations[-1] < 0.1 * _DISTURBANCE
        if window.done < window.length and not has_vanished:
            return state
        quarters = [max(each, default=0.0) for each in np.array_split(window.deviations, 4)]
        if has_vanished or quarters[3] < 0.7 * quarters[2] or quarters[3] < 0.5 * min(quarters[1], 2 * _DISTURBANCE):
            return replace(
                state,
                phase=Phase.STEADY,
                level=TimeLevel.at_rest(window.mark),
                window=None,
                note="the disturbance decays",
            )
        swing = [window.total / window.done, state.level.fields]
        if state.unstable is not None:
            return self._unsteady(state, swing, "a second steady state is unstable too")
        restart = replace(
            state,
            unstable=window.mark,
            swing=swing,
            window=None,
            cycles=0,
            pseudo_step=self.turnover,
            start=state.level.fields,
        )
        return replace(
            restart,
            phase=Phase.IMPLICIT,
            pseudo_step=self.first_step,
            note="the disturbance grows; looking for another steady state",
        )

    def _after_window(self, state: Relaxation, window: Window, most_layers: float) -> Relaxation:
        if window.done < window.length:
            return state
        change, changes = max(window.deviations), [*state.changes, max(window.deviations)]
        # A small change may be a slow drift, unless far larger ones have died away.
        if change < 1e-7 or change < min(_LOOSEST * 0.5**self.run.level.index, 0.02 * max(changes)):
            return replace(
                state,
                phase=Phase.STEADY,
                earlier=window.mark,
                window=None,
                note=f"the flow has settled to {change:.1e}",
            )
        is_decaying = len(changes) > 1 and change < 0.7 * changes[-2]
        is_endless = (
            len(changes) > _MOST_WINDOWS + 4 * is_decaying or state.layers > most_layers or self.scales.keeps_changing
        )
        if is_endless and len(changes) > 2:
            return self._unsteady(
                state, [window.total / window.done, state.level.fields], f"the flow still changes by {change:.2g}"
            )
        following = Window(
            window.length * (1 if is_decaying and change < 0.3 * changes[-2] else 2),
            state.level.fields,
            0 * window.total,
        )
        return replace(
            state, window=following, changes=changes, note=f"the flow changed by {change:.2g} in {window.length} layers"
        )

    def _unsteady(self, state: Relaxation, swing: list[np.ndarray], why: str) -> Relaxation:
        mean, last = swing
        return replace(
            state,
            phase=Phase.UNSTEADY,
            level=TimeLevel.at_rest(mean),
            earlier=last,
            window=None,
            note=f"no steady state: {why}",
        )
