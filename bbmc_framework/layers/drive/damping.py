"""Selective frequency damping (Akervik and others, 2006), for flows whose coarse correction fails.

A long jet amplifies any wave that a correction adds. So it is marched, and drawn toward a running mean of itself,
which damps waves and leaves a steady state as it is. That state may be unstable, so it is disturbed afterwards.
"""

import math
from dataclasses import replace

import numpy as np

from ...algebra.quads import PRESSURE
from ..scheme.state import TimeLevel
from .marching import DISTURBANCE
from .relaxation import Phase, Relaxation, SteadyRun, Window
from .workspace import layers_in_a_task

_GAIN, _MEMORY = (
    0.4,
    1.5,
)  # in the time in which the flow crosses its width; about the growth and period of a jet's wave
_WINDOW, _FEWEST_LAYERS = 1 / 3, 8  # of the relaxation time
_RATIOS = 0.4, 0.9  # from one window's change to the next, between which the rest is foretold
_REPLICA_WINDOWS = 3  # in which its own noise has crossed the fluid
_SHARE, _LIMITS = 0.15, (1e-4, 5e-3)  # of the way that a run has come, and the bounds of that
_CALM = 1e-2  # a change that may go on in slow eddies, once the probes have settled
_MOST_WINDOWS, _PATIENCE, _PROGRESS = 60, 6, 0.8  # in all, and without that much progress
_CROSSINGS = 1.5  # of the domain, in which a disturbance that only passes through has left


def begin_damping(run: SteadyRun, state: Relaxation, why: str) -> None:
    layers, fields = _WINDOW * run.relaxation_time / run.resolution.local_step, state.level.fields
    window = Window(max(math.ceil(layers), _FEWEST_LAYERS), fields, 0 * fields, in_true_time=False)
    state.earlier, state.was_damped = fields, True
    state.enter(Phase.DAMPED, f"marching with damping, because {why}", window)


def march_damped(run: SteadyRun, state: Relaxation, most_layers: float) -> None:
    """One task's layers. Meanwhile `state.earlier` is the running mean."""
    assert state.window is not None
    state.window = window = replace(state.window, changes=[*state.window.changes])
    norm, share = run.norm(window.mark, state.level.fields), run.resolution.local_step * run.speed / run.scales.width
    step = replace(run.step, tolerance=run.step.tolerance / 3)
    for _ in range(min(layers_in_a_task(run.stepper, run.run), window.length - len(window.changes))):
        level, state.layers = run.stepper.advance(state.level, step)[0], state.layers + 1
        run.run.check_bounded(level.fields, run.stepper.on.volumes)
        wave = level.fields - state.earlier
        wave[0, :, PRESSURE] = 0.0
        state.level, state.earlier = (
            replace(level, fields=level.fields - _GAIN * share * wave),
            state.earlier + share / _MEMORY * wave,
        )
        window.total = window.total + level.fields
        window.changes.append(norm.between(level.fields, window.mark))
    if len(window.changes) == window.length:
        _after_window(run, state, window, most_layers, norm.between(state.level.fields, state.start))


def _after_window(run: SteadyRun, state: Relaxation, window: Window, most_layers: float, way: float) -> None:
    change, fields = max(window.changes), state.level.fields
    state.windows = windows = [*state.windows, change]
    ratio = float(np.clip(change / windows[-2], *_RATIOS)) if len(windows) > 1 else _RATIOS[1]
    rest, goal = ratio / (1 - ratio), np.clip(_SHARE * way, *_LIMITS)
    has_stalled = len(windows) >= 2 * _PATIENCE and max(windows[-_PATIENCE // 2 :]) > _PROGRESS * max(
        windows[-_PATIENCE * 3 // 2 : -_PATIENCE]
    )
    is_noise = run.run.replica and not run.workspace.problem.original.twins and len(windows) >= _REPLICA_WINDOWS
    at_probes = run.stepper.on.space.at(fields[0] - window.mark[0], run.workspace.problem.points.T)[:, 0, :PRESSURE]
    is_calm = change < _CALM and at_probes.size > 0 and rest * np.abs(at_probes).max() < goal * run.speed
    if is_noise or is_calm or rest * change < goal or (has_stalled and change < _LIMITS[1]):
        state.earlier, state.residual = (
            fields + 2 * rest * (window.mark - fields),
            min(rest * change, max(change, goal)),
        )
        state.enter(Phase.STEADY, f"the flow has settled to {state.residual:.1e}")
        if run.run.is_leader and run.resolution.index >= 1 and not run.run.is_cleared:
            _disturb(run, state, way)
    elif has_stalled or len(windows) > _MOST_WINDOWS or (state.layers > most_layers and len(windows) > 2):
        state.end_unsteady(window, f"the flow still changes by {change:.2g}")
    else:
        following = Window(window.length, fields, 0 * window.total, in_true_time=False)
        state.enter(Phase.DAMPED, f"the flow changed by {change:.2g} in {window.length} layers", following)


def _disturb(run: SteadyRun, state: Relaxation, way: float) -> None:
    """Back toward where the run began, which is as rough and as lopsided as the errors of coarser cells."""
    fields, layers = state.level.fields, _CROSSINGS * run.diagonal / run.speed / run.resolution.local_step
    disturbed = fields + DISTURBANCE / 4 / max(way, 1e-300) * (state.start - fields)
    state.level, state.was_disturbed = TimeLevel(disturbed, disturbed, state.level.potential), True
    window = Window(math.ceil(layers), fields, 0 * fields, in_true_time=False)
    state.enter(Phase.DISTURBED, f"marching a disturbance for up to {window.length} layers", window)
