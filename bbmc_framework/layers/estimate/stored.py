"""The fields of the last levels as a result's arrays, which every release reads, and back."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...running.problem import Problem
from ...splines.field import PREFIX, STATES, SolvedField, field_arrays
from ...splines.grid import Grid
from ...splines.space import START, Space
from ..observe.instant import Instant
from ..observe.level import Fields, Level, monitors_of
from ..plan.alignment import aligned
from ..plan.resolution import LEVELS_TO_ASSESS, REFINEMENT
from ..plan.scales import scales_of
from .error_model import observed_ratio

_COARSER, _ERROR_MODEL = "coarser{}/", "error_model"


def stored_arrays(problem: Problem, levels: Sequence[Level], has_errors: bool) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for age, level in enumerate(reversed(levels[-LEVELS_TO_ASSESS:])):
        assert level.fields is not None
        instants = level.fields.mean
        times = np.array([instant.time for instant in instants]) if np.isfinite(problem.times[-1]) else np.zeros(1)
        snapshots = [instant.fields for instant in instants]
        field = field_arrays(problem.flow, aligned(problem).frame, level.fields.space, times, snapshots)
        for patch in instants[0].states:
            field[PREFIX + STATES + patch] = np.array([instant.states[patch] for instant in instants])
        arrays |= {(_COARSER.format(age) if age else "") + key: values for key, values in field.items()}
    if has_errors:
        floor = levels[-1].residual + problem.formulas(0).wall_error
        arrays[_ERROR_MODEL] = np.array([observed_ratio(levels, 0), floor])
    return arrays


def stored_levels(problem: Problem, arrays: Mapping[str, np.ndarray], cell_size: float) -> list[Level]:
    """Of a result that has lost its runs, by merging or by its age. If they cannot be compared, only the finest."""
    prefixes = [_COARSER.format(age) for age in range(LEVELS_TO_ASSESS - 1, 0, -1)]
    coarser = [{key.removeprefix(one): arrays[key] for key in arrays if key.startswith(one)} for one in prefixes]
    has_errors = _ERROR_MODEL in arrays and all(coarser)
    fields = [SolvedField(one) for one in (*coarser * has_errors, arrays)]
    residual = float(arrays[_ERROR_MODEL][1]) if has_errors else 0.0
    return [
        _level(problem, field, cell_size * REFINEMENT ** (len(fields) - 1 - index), index, residual)
        for index, field in enumerate(fields)
    ]


def _level(problem: Problem, field: SolvedField, cell_size: float, index: int, residual: float) -> Level:
    space, scales = field._space, scales_of(problem)
    times = field.times if len(field.times) > 1 else [np.nextafter(scales.start, np.inf)]
    instants = [Instant(float(time), field._tables[:, place]) for place, time in enumerate(times)]
    points = field._frame.to_cells(aligned(problem).frame.to_user(scales.points))
    monitors = monitors_of(space, instants[-1:], points)
    grid = _base_grid(space, scales.periodic)
    cells = len(space.pieces)
    return Level(index, grid, cell_size, 0.0, 0.0, cells, 0, monitors, Fields(space, instants), residual=residual)


def _base_grid(space: Space, periodic: tuple[int, ...]) -> Grid:
    counts = space.lookup.shape[: space.dimension]
    edges = ((*space.cells[axis, :count, START].tolist(), space.box[axis, 1]) for axis, count in enumerate(counts))
    return Grid(tuple(edges), periodic)
