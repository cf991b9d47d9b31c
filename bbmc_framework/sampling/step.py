"""One backward step of a batch of paths: the body of the loop in Algorithm 2. Every method calls it."""

from typing import Any

import numpy as np

from ..fields.jit import inlined
from . import layout as at
from .euler_maruyama import move_paths
from .first_passage import find_ends
from .layout import Physics, Workspace, evaluate, fill_row
from .sources import complete_sources
from .streams import draw_noise
from .weights import measure_source


@inlined
def start_paths(physics: Physics, path: np.ndarray, count: int) -> None:
    """Clear the values of paths whose position, key and clearance are set."""
    for row in range(physics.width + physics.extra_rows):
        fill_row(path[at.VALUE + row], 0.0, count)
    if physics.weight_row:
        fill_row(path[physics.weight_row], 1.0, count)
    if physics.mirrors:
        for axis in range(physics.dimension):
            fill_row(path[at.VALUE + physics.width + 4 * axis], 1.0, count)


@inlined
def measure_clearance(physics: Physics, work: Workspace, path: np.ndarray, count: int) -> None:
    if physics.has_walls:
        evaluate(physics, work, at.DISTANCE, count, 0.0, path, path[at.CLEARANCE :])


@inlined
def draw_step_noise(physics: Physics, work: Workspace, path: np.ndarray, count: int, draw: Any) -> None:
    bridge = physics.has_walls and physics.wall_rule == at.BRIDGE
    draw_noise(path[at.KEY], count, draw, physics.dimension, bridge, work.bits, work.noise)


@inlined
def take_step(
    physics: Physics, work: Workspace, start: np.ndarray, drift: np.ndarray, path: np.ndarray,
    count: int, time: float, dt: float, draw: Any,
) -> int:  # fmt: skip
    """Move each path from `time` to `time - dt`, with `drift` and the noise in the workspace.

    Its position, key and clearance are read from the block `start`, which may be `path` itself.
    Returns how many paths met a wall. `work.ended` lists them in rising order, `work.ends` says where
    and when, and their value is complete.
    """
    if not move_paths(physics, work, start, drift, path, count, time, dt):
        # Run alone, the field that was not finite reports itself.
        if physics.source_rule == at.INTEGRAL:
            evaluate(physics, work, at.SOURCE, count, time - dt / 2, work.lanes[at.ORIGIN :], work.answer)
        measure_clearance(physics, work, path, count)
    if physics.weight_row:
        measure_source(physics, work, drift, count, time - dt / 2)
    ended = find_ends(physics, work, path, count, time, dt, draw) if physics.has_walls else 0
    for axis in range(physics.dimension):
        for end in range(ended):
            path[at.POSITION + axis, work.ended[end]] = work.ends[at.POINT + axis, end]
    complete_sources(physics, work, path, count, ended, time, dt, draw)

    evaluate(physics, work, at.WALL_VALUE, ended, time, work.ends, work.answer)
    for row in range(physics.width):
        for end in range(ended):
            weight = path[physics.weight_row, work.ended[end]] if physics.weight_row else 1.0
            path[at.VALUE + row, work.ended[end]] += weight * work.answer[row, end]

    work.report[at.STEPS] += count
    return ended
