"""Plain marching toward a steady state: the judge of a disturbed state, and of a flow that may never settle."""

import math
from dataclasses import replace

import numpy as np

from .floating import Floating
from .relaxation import LOOSEST_RESIDUAL, Phase, Relaxation, SteadyRun, Window
from .workspace import layers_in_a_task

DISTURBANCE = 0.02  # of the flow
_FADED = 0.01  # of the largest change in a layer, or in a window
_DECAY = 0.7  # from one stretch to the next, of a change that is dying away
_MOST_WINDOWS, _FEWEST_LAYERS = 8, 8
_GROWN = 2.0  # times the disturbance
_STILL = 0.8  # the ratio of two stretches' deviations, within which a march has reached a state or a cycle
_MOST_EXTENSIONS = 5
_AT_REST = 0.05  # of the first fields: what dies away is not judged by what is left of it
_ROUNDING = 1e-7


def begin_marching(run: SteadyRun, state: Relaxation, why: str) -> None:
    has_common_step = run.scales.couplings.is_buoyant or not run.step.scalar_steps
    dt = run.resolution.step if has_common_step else max(row[-1] for row in run.resolution.local_steps)
    length, fields = max(math.ceil(run.relaxation_time / dt / 2), _FEWEST_LAYERS), state.level.fields
    state.enter(Phase.MARCHING, f"marching, because {why}", Window(length, fields, 0 * fields))


def march(run: SteadyRun, state: Relaxation, most_layers: float) -> None:
    """One task's layers. After `most_layers` in all, the flow is taken not to settle."""
    assert state.window is not None
    state.window = window = replace(
        state.window, deviations=[*state.window.deviations], changes=[*state.window.changes]
    )
    norm, is_disturbed = (
        run.norm(window.mark, state.level.fields, _AT_REST * state.start),
        state.phase == Phase.DISTURBED,
    )
    floating = Floating(run.stepper, run.scales.couplings.inert, run.step.time)
    for _ in range(layers_in_a_task(run.stepper, run.run)):
        state.layers += 1
        step = replace(
            run.step, time=run.scales.start + state.layers * run.dt, ratio=1.0, tolerance=run.step.tolerance / 3
        )
        step = replace(step, scalar_steps=()) if run.scales.couplings.is_buoyant else step
        state.level = level = run.stepper.advance(state.level, step)[0]
        run.run.check_bounded(level.fields, run.stepper.on.volumes)
        window.total = window.total + level.fields
        window.deviations.append(norm.between(floating.levelled(level.fields, window.mark), window.mark))
        window.changes.append(norm.between(floating.levelled(level.fields, level.earlier), level.earlier))
        if len(window.changes) == window.length or (is_disturbed and (_has_faded(window) or _has_grown(window))):
            if is_disturbed:
                return _after_disturbance(run, state, window)
            return _after_window(run, state, window, floating, most_layers)
    return None


def _has_faded(window: Window) -> bool:
    """The first layers only smooth the disturbance, so their changes do not count."""
    return (
        window.changes[-1] < _FADED * max(window.changes[_FEWEST_LAYERS // 2 :], default=0.0)
        or window.deviations[-1] < 0.05 * DISTURBANCE
    )


def _has_grown(window: Window) -> bool:
    """As foretold. A mode that does not swing is marched to its end, since it leads to another steady state."""
    early = window.deviations[: len(window.deviations) // 2]
    is_late = len(window.deviations) > window.length / 4
    return window.expects_swings and is_late and window.deviations[-1] > 1.5 * max([*early, _GROWN * DISTURBANCE])


def _quarters(values: list[float]) -> list[float]:
    return [max(each, default=0.0) for each in np.array_split(values, 4)]


def _after_disturbance(run: SteadyRun, state: Relaxation, window: Window) -> None:
    """Only a disturbance that has grown and stayed condemns a state. One that passes downstream grows and leaves."""
    (_, second, _, fourth), (*_, before, late) = _quarters(window.changes), _quarters(window.deviations)
    is_small, is_last = late < _GROWN * DISTURBANCE, window.extensions >= (1 if state.was_damped else _MOST_EXTENSIONS)
    is_back = window.deviations[-1] < DISTURBANCE and (_has_faded(window) or fourth < _DECAY * second)
    is_moving = not (_has_faded(window) or _has_grown(window) or _STILL * before < late < before / _STILL)
    if is_back or (is_small and (is_last or _has_faded(window))):
        state.level = replace(state.level, fields=window.mark, earlier=window.mark)
        state.enter(Phase.STEADY, "the disturbance decays" if is_back else "the disturbance does not grow")
    elif (is_small or is_moving) and not is_last:
        window.length, window.extensions = window.length * 3 // 2, window.extensions + 1
    elif state.was_damped:
        state.level, state.is_unstable = replace(state.level, fields=window.mark, earlier=window.mark), True
        state.enter(Phase.STEADY, "the disturbance has grown")
    elif state.unstable is not None:
        state.end_unsteady(window, "a second steady state is unstable too")
    else:
        state.unstable, state.start, state.pseudo_step = window, state.level.fields, run.first_step
        state.enter(Phase.IMPLICIT, "the disturbance has grown, so another steady state is sought")


def _after_window(run: SteadyRun, state: Relaxation, window: Window, floating: Floating, most_layers: float) -> None:
    change = max(window.deviations)
    state.windows = windows = [*state.windows, change]
    is_decaying = len(windows) > 1 and change < _DECAY * windows[-2]
    is_endless = len(windows) > _MOST_WINDOWS * (1 + is_decaying / 2) or state.layers > most_layers
    # A small change may be a slow drift, unless far larger ones have died away.
    is_small = change < min(LOOSEST_RESIDUAL * 0.5**run.resolution.index, 2 * _FADED * max(windows))
    if change < _ROUNDING or is_small:
        _settle(run, state, window, floating)
        state.residual = change
        state.enter(Phase.STEADY, f"the flow has settled to {change:.1e}")
    elif is_endless and len(windows) > 2:
        state.end_unsteady(window, f"the flow still changes by {change:.2g}")
    else:
        length = window.length * (1 if is_decaying and change < _DECAY**3 * windows[-2] else 2)
        following = Window(length, state.level.fields, 0 * window.total)
        state.enter(Phase.MARCHING, f"the flow changed by {change:.2g} in {window.length} layers", following)


def _settle(run: SteadyRun, state: Relaxation, window: Window, floating: Floating) -> None:
    """Floating scalars lose what their last rate would have added since the start."""
    rise = floating.means(state.level.fields - window.mark) / window.length
    fields = floating.raised(state.level.fields, -state.layers * rise)
    state.level = replace(state.level, fields=fields)
    state.earlier = 2 * floating.levelled(window.mark, fields) - fields
    for name, rates, is_free in zip(run.stepper.flow.scalars, rise[1:] / run.dt, floating.is_free[1:], strict=True):
        if is_free.any():
            state.warming = state.warming | {name: float(rates[np.abs(rates).argmax()])}
