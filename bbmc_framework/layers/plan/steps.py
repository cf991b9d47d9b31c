"""The steps of each level: those of layers, or long ones that follow the data."""

import math

import numpy as np

from ..parameters import COURANT, SPREAD, STEADY_COURANT, STEADY_SPREAD
from ..scheme.operators import diffusivities
from .cells import Cells
from .resolution import LEVELS_TO_ASSESS, REFINEMENT
from .scales import shortest_wait

FIRST_LAYERS = 4.0  # before the first probe time, and in the time that the data take to change
LONG_GROWTH = 3.0  # times as many long steps after a start, whose error would otherwise call for finer cells
_MOST_TURN = 0.3  # radians by which a source turns the velocity in a step of the first level
_LONG_SHARE = 0.5  # of the time in which the data change, for a first level's long step: 13 to a wave
# Layers that a long step must replace on average, by dimension. It costs about half as many, and is less accurate.
_WORTH_LONG_STEPS = {1: 6.0, 2: 6.0, 3: 15.0}
_STIFF = 0.1  # of a drag's rate times the step


def layer_steps(cells: Cells, index: int) -> np.ndarray:
    """The longest that a layer could take, after each number of halvings."""
    problem, timing, speed, grid = cells.problem, cells.scales.timing, cells.plan.speed, cells.grid(index)
    spread, courant = (STEADY_SPREAD, STEADY_COURANT) if cells.is_implicit else (SPREAD, COURANT)
    shares, layers = 0.5 ** np.arange(grid.most_halvings + 1), FIRST_LAYERS * REFINEMENT**index
    widest = max(diffusivities(problem.flow, cells.viscosities and cells.viscosities.stepped))
    diffusive = (spread * grid.smallest.min() * shares) ** 2 / (2 * widest)
    # The flow runs along a wall, so the thinness of the cells there does not limit the drift.
    advective = courant * cells.along_walls(index).smallest.min() * shares / speed if speed else math.inf
    steps = np.minimum(np.minimum(diffusive, advective), min(timing.period / layers, _longest(cells, index)))
    if cells.scales.medium.rates(speed)[0] * steps.min() > _STIFF:  # the pressure equation is made for one step
        steps = np.minimum(steps, shortest_wait(problem.times, [problem.flow.initial_time, *timing.jumps]) / layers)
    return np.asarray(steps)


def long_step(cells: Cells, index: int) -> float:
    duration = cells.problem.times[-1] - cells.scales.start
    return float(min(_LONG_SHARE * cells.scales.timing.period / REFINEMENT**index, _longest(cells, index), duration))


def are_long_steps_better(cells: Cells) -> bool:
    """Than layers on these `cells`. It is alike on all levels."""
    scales, times, third = cells.scales, cells.problem.times, LEVELS_TO_ASSESS - 1
    is_coupled = scales.couplings.is_buoyant or scales.couplings.is_reacting
    if is_coupled or not (scales.is_whole and cells.plan.may_step_long and times[-1] > scales.start):
        return False
    if scales.fronts.thinnest < cells.first_size:  # which the cells of layers would miss
        return True
    starts, duration = [scales.start, *scales.timing.jumps], times[-1] - scales.start
    wait, longest = shortest_wait(np.append(times, scales.timing.jumps), starts), long_step(cells, third)
    after_start = LONG_GROWTH * FIRST_LAYERS * REFINEMENT**third
    # Steps grow from a share of the wait after each start.
    growing = after_start * (1 + math.log(max(min(duration / len(starts), after_start * longest) / wait, 1)))
    count = duration / longest + len(starts) * growing
    return bool(duration / layer_steps(cells, third).min() > _WORTH_LONG_STEPS[cells.problem.flow.dimension] * count)


def _longest(cells: Cells, index: int) -> float:
    """What the user allows, and a source that turns the velocity."""
    given = (cells.choices.step or math.inf) / 2.0 ** (index - LEVELS_TO_ASSESS + 1)
    turning = cells.scales.medium.rates(cells.plan.speed)[1]
    return float(min(given, _MOST_TURN / turning / REFINEMENT ** max(index, 0)) if turning else given)
