"""What a level costs, from its size alone. No decision depends on the clock."""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import show_duration
from ...errors import InputError
from ...splines.quadrature import GAUSS_POINTS
from ..scheme.paths import paths_per_round
from .planner import Planner
from .resolution import LEVELS_TO_ASSESS, Resolution
from .schedule import schedule_of
from .subcycling import substep_cells

# Measured by the benchmark sections `layers` and `devices`. A path has its share of the fit and the pressure.
PATH_SECONDS, LAYER_SECONDS = {1: 6e-8, 2: 7e-8, 3: 1.1e-7}, 4e-4
_CELL_BYTES = {1: 2e3, 2: 2.5e3, 3: 7e3}
_FUNCTION_BYTES = {1: 1e3, 2: 4e3, 3: 8.5e3}  # of the steady iteration, with all that its cell holds
STARTING_SECONDS, STARTING_BYTES = 2.0, 3e8  # of any run
_SNAPSHOT_BYTES = 200  # for each cell: four channels on three levels, in the state and in the result
_HANGING_OVERHEAD = 1.3  # of time and memory, where cells are halved
_STEADY_LAYERS = 35.0  # the sweeps of paths, with their corrections and their set-up in the same unit
_LAYERS_IN_A_LONG_STEP = 7.0  # likewise
_INERTIAL_REYNOLDS, _MOST_INERTIAL = 300.0, 3.0  # at which an iteration takes twice as long, and the most
_USUAL_LAPS = 5  # of a flow that repeats, with a Windkessel
MOST_BYTES, _MOST_CHOSEN_BYTES = 4e9, 16e9  # for cells that bbmc chooses, and that the user does
MOST_SECONDS = 3000.0  # of one core, for a level, unless max_seconds is given
_MOST_LAYERS, _MOST_BOX_CELLS = 2e7, 2e8


@dataclass(frozen=True)
class Cost:
    """`seconds` are those of one core."""

    cells: float
    layers: float
    seconds: float
    bytes: float

    def __str__(self) -> str:
        size = f"{self.cells:.2g} cells, {self.layers:.2g} layers, {self.bytes / 1e9:.2g} GB"
        return f"{size} and {show_duration(self.seconds)} of one core"


def cost_of(planner: Planner, index: int) -> Cost:
    """Of one run of a level, without replicas or the runs of sensitivities."""
    problem, scales, resolution = planner.problem, planner.scales, planner.resolution(index)
    grid, dimension, quantities = resolution.grid, problem.flow.dimension, 1 + len(problem.flow.scalars)
    # Cut cells add about half a cell to the fluid's width.
    cut = min((1 + resolution.cell_size / scales.width) ** (dimension - 1), 1 / scales.filled)
    cells = planner.cells.count(grid) + planner.cells.count(grid.with_marks(None)) * (cut - 1)
    layers = _layers(planner, resolution) * (_USUAL_LAPS if problem.output.repeat else 1)
    paths = cells * GAUSS_POINTS[dimension] ** dimension * paths_per_round(dimension) * planner.choices.rounds
    seconds = layers * quantities * (paths * PATH_SECONDS[dimension] + LAYER_SECONDS)
    if subcycling := resolution.subcycling:
        seconds *= 1 + subcycling.substeps * substep_cells(grid, subcycling.halvings) / cells
    overhead = _HANGING_OVERHEAD if grid.marks else 1.0
    size = cells * _CELL_BYTES[dimension] * (1 + quantities) / 2
    if resolution.is_implicit:  # two more functions than cells lie across the fluid
        functions = cells * min(1 + 2 * resolution.cell_size / scales.width, 1 / scales.filled + 0.5) ** (dimension / 3)
        size = functions * _FUNCTION_BYTES[dimension] * (3 + quantities) / 4
    if problem.output.streamlines and not planner.is_steady:
        size += cells * quantities * _SNAPSHOT_BYTES * (problem.times[-1] - scales.start) / resolution.snapshot_interval
    return Cost(cells, layers, float(overhead * seconds), overhead * size)


def _layers(planner: Planner, resolution: Resolution) -> float:
    problem, scales = planner.problem, planner.scales
    slowing = min(1 + planner.reynolds / _INERTIAL_REYNOLDS, _MOST_INERTIAL)
    if planner.is_steady:
        return _STEADY_LAYERS * slowing
    if resolution.long_step:
        return _LAYERS_IN_A_LONG_STEP * slowing * schedule_of(problem, scales, resolution).layers
    return float((problem.times[-1] - scales.start) / resolution.step + resolution.layers)


def refuse_beyond_reach(planner: Planner, is_patient: bool) -> None:
    """The first level with an error bar must be possible. `is_patient` means that max_seconds is given."""
    scales, chosen = planner.scales, planner.choices.cell_size
    # Coarser levels would be alike, and hide the error. Those of a steady state in a wide sample still differ.
    across = np.ptp(planner.problem.flow.domain.bounds, axis=0).min() if planner.is_steady else 0.0
    largest = float(np.clip(across / 8, scales.width / 4, scales.width / 2))
    if chosen is not None and chosen > 1.04 * largest:
        raise InputError(f"solver.cell_size: it must be at most {largest:.3g}, as the fluid is {scales.width:.3g} wide")
    if chosen is not None and chosen < 1e-7 * scales.width:
        raise InputError(
            f"solver.cell_size: cells of {chosen:.2g} would need too much memory; the fluid is {scales.width:.3g} wide"
        )
    grid = planner.resolution(LEVELS_TO_ASSESS - 1).grid
    cost = cost_of(planner, LEVELS_TO_ASSESS - 1)
    excess = max(cost.bytes / _MOST_CHOSEN_BYTES, math.prod(grid.shape) / _MOST_BOX_CELLS)
    if excess > 1 and chosen is not None:
        least = chosen * excess ** (1 / grid.dimension)
        raise InputError(f"solver.cell_size: it needs {cost}. Cells below about {least:.2g} would need too much memory")
    if excess > 1:
        raise InputError(
            f"solver: the fluid is about {scales.width:.3g} wide, which is too thin beside its extent for layers: an "
            f"error bar needs {cost}. Solve a part of it, turn a long channel along an axis, or give the pressure "
            'and use the method "picard" or "branching"'
        )
    if cost.layers > _MOST_LAYERS or (cost.seconds > 10 * MOST_SECONDS and not is_patient):
        raise InputError(
            f"solver: even a coarse run needs {cost}. "
            'Ask for an earlier time or for "steady", or check the units of the lengths, speeds and viscosity'
        )
