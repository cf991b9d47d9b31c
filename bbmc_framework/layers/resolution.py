"""The cells and the time step of each rung of the ladder of resolutions."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..running.problem import Problem
from .discretisation import Knots
from .grading import edges
from .survey import Survey, diffusivities, reach

REFINEMENT = math.sqrt(2)
_FIRST_CELLS_ACROSS = {1: 6.0, 2: 6.0, 3: 4.0}
_FIRST_PECLET = 250.0  # beyond which the first cells shrink with its square root
_MOST_FIRST_CELLS = {1: 4000, 2: 4000, 3: 3000}
_MOST_CELLS, _MOST_BOX_CELLS = {1: 1e6, 2: 1e6, 3: 1e5}, 1e8
# A path's spread and its drift in one layer, in cells. Longer steps pay in 3D, where cells are dear.
_SPREAD, _COURANT = {1: 0.6, 2: 0.6, 3: 0.75}, {1: 1.0, 2: 1.0, 3: 1.4}
_FIRST_LAYERS = 4.0  # before the first probe time, and in the time that the data take to change


@dataclass(frozen=True)
class Level:
    """`step` is the longest time between layers. `layers` is the fewest before the first probe time."""

    knots: Knots
    cell_size: float
    step: float
    layers: float
    rung: int


def _wanted_cell_size(problem: Problem, found: Survey, speed: float) -> float:
    peclet = speed * found.length / min(diffusivities(problem.flow))
    return found.length / _FIRST_CELLS_ACROSS[problem.flow.dimension] / math.sqrt(max(peclet / _FIRST_PECLET, 1))


def _cell_size_for(problem: Problem, found: Survey, speed: float, cells: float) -> float:
    box = reach(problem, speed, 4.0, found.periodic)
    return float((np.prod(box[1] - box[0]) * found.filled / cells) ** (1 / problem.flow.dimension))


def first_cell_size(problem: Problem, found: Survey, speed: float) -> float:
    """Where the data ask for too much at once, start coarser: comparing the rungs shows whether it matters."""
    dimension = problem.flow.dimension
    affordable = _cell_size_for(problem, found, speed, _MOST_FIRST_CELLS[dimension])
    coarsest = found.width / _FIRST_CELLS_ACROSS[dimension]
    return max(_wanted_cell_size(problem, found, speed), min(affordable, coarsest))


def is_out_of_reach(problem: Problem, found: Survey, speed: float) -> bool:
    """Whether boundary layers would be thinner than the finest cells that a run could afford."""
    return 4 * _wanted_cell_size(problem, found, speed) < first_cell_size(problem, found, speed)


def check_cell_size(problem: Problem, found: Survey, chosen: float | None) -> None:
    dimension = problem.flow.dimension
    least = _cell_size_for(problem, found, found.speed, min(_MOST_CELLS[dimension], _MOST_BOX_CELLS * found.filled))
    if chosen is None and first_cell_size(problem, found, found.speed) < least:
        raise InputError(
            f"solver: the fluid is about {found.width:.3g} wide, which is too thin beside its extent for layers; "
            'give the pressure, and use the method "picard" or "branching"'
        )
    if chosen is not None and chosen < least:
        raise InputError(f"solver.cell_size: cells below about {least:.2g} would need too much memory")
    if chosen is not None and chosen > 0.26 * found.width:  # coarser rungs would be alike, and hide the error
        raise InputError(f"solver.cell_size: it must be at most {found.width / 4:.3g}, a quarter of the fluid's width")


def level(
    problem: Problem, found: Survey, speed: float, cell_size: float, rung: int, longest: float, at_walls: float
) -> Level:
    """`at_walls` is the size of cells at flat walls, relative to `cell_size`."""
    box = reach(problem, speed, 4.0 + 0.3 * max(rung, 0), found.periodic)
    for flow in problem.members[1:]:
        if flow.domain is not problem.flow.domain and flow.domain.bounded:
            box = np.array([np.minimum(box[0], flow.domain.bounds[0]), np.maximum(box[1], flow.domain.bounds[1])])
    dimension, layers = problem.flow.dimension, _FIRST_LAYERS * REFINEMENT ** max(rung, 0)
    knots, plain = (
        Knots(tuple(edges(found, axis, box[:, axis], cell_size, share) for axis in range(dimension)), found.periodic)
        for share in (at_walls, 1.0)
    )
    diffusive = (_SPREAD[dimension] * knots.smallest) ** 2 / (2 * max(diffusivities(problem.flow)))
    # The flow runs along a wall, so the thinness of the cells there does not limit the drift.
    step = min(
        diffusive, _COURANT[dimension] * plain.smallest / speed if speed else math.inf, found.period / layers, longest
    )
    return Level(knots, cell_size, step, layers, rung)


def layer_times(start: float, times: np.ndarray, level: Level) -> np.ndarray:
    """From the start to the last probe time. Steps grow from the first probe time until they reach `step`."""
    durations = times[times > start] - start
    if not len(durations):
        return np.array([start])
    ages = [0.0]
    while ages[-1] < durations[-1] and (step := max(durations[0], ages[-1]) / level.layers) < level.step:
        ages.append(ages[-1] + step)
    rest = math.ceil(max(durations[-1] - ages[-1], 0) / level.step - 1e-9)
    every = np.concatenate([ages, ages[-1] + level.step * np.arange(1, rest + 1)])
    result = start + every * (durations[-1] / every[-1])
    result[-1] = times[-1]
    return np.asarray(result)
