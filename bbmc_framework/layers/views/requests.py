"""The whole field and the streamlines, as arrays of a result."""

import numpy as np

from ...model.facets import fitted_lattice
from ...running.problem import Problem
from .stored_levels import StoredLevels
from .tracing import streamline_arrays

_NODES_IN_A_CELL, _MOST_NODES = 1.5, 2e6  # along each axis; and at all times together


def view_arrays(problem: Problem, arrays: dict[str, np.ndarray], cell_size: float, cells: int) -> dict[str, np.ndarray]:
    """`arrays` hold the levels, whose finest has so many `cells` of this size."""
    levels, output, found = StoredLevels(arrays, problem.formulas(0)), problem.output, dict[str, np.ndarray]()
    if output.streamlines:
        found |= streamline_arrays(problem, levels, output.streamlines)
    if output.volume:
        finest = (_MOST_NODES / len(problem.times) / cells) ** (1 / problem.flow.dimension)
        found |= _volume(problem, levels, cell_size / min(_NODES_IN_A_CELL, finest))
    return found


def _volume(problem: Problem, levels: StoredLevels, spacing: float) -> dict[str, np.ndarray]:
    nodes, cells, _ = fitted_lattice(problem.flow.domain, spacing)
    by_level = list(zip(*map(levels.snapshots, problem.times), strict=True))
    values = {"velocity": [np.array([each.velocity(nodes.T).T for each in own]) for own in by_level]}
    if by_level[0][0].has_pressure:
        values["pressure"] = [np.array([each.pressure(nodes.T) for each in own]) for own in by_level]
    for name in problem.flow.scalars:
        values[f"scalars/{name}"] = [np.array([each.scalar(name, nodes.T) for each in own]) for own in by_level]
    found = {"volume.vertices": nodes, "volume.cells": cells.astype(np.int32)}
    for key, own in values.items():
        value, _, error = levels.estimate(key, own)
        found |= {f"volume/{key}": value.astype(np.float32), f"volume.error/{key}": error.astype(np.float32)}
    return found
