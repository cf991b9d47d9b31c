"""One backward step of a batch of paths: the body of the loop in Algorithm 2. Every method calls it."""

import math
from typing import Any

import numpy as np

from ..fields.jit import inner
from . import layout as at
from .layout import Physics, Workspace, copy_row, evaluate, fill_row
from .passage import find_ends
from .sources import add_sources, source_at_start
from .streams import GAUSSIAN, draw_noise


@inner
def start_paths(physics: Physics, path: np.ndarray, count: int) -> None:
    """Clear the weights of paths whose position, key and clearance are set."""
    for row in range(physics.width + physics.extra_rows):
        fill_row(path[at.VALUE + row], 0.0, count)
    if physics.mirrors:
        for axis in range(physics.dimension):
            fill_row(path[at.VALUE + physics.width + 4 * axis], 1.0, count)


@inner
def measure_clearance(physics: Physics, work: Workspace, path: np.ndarray, count: int) -> None:
    if physics.has_walls:
        evaluate(physics, work, at.DISTANCE, count, 0.0, path, path[at.CLEARANCE :])


@inner
def draw_step_noise(physics: Physics, work: Workspace, path: np.ndarray, count: int, draw: Any) -> None:
    bridge = physics.has_walls and physics.wall_rule == at.BRIDGE
    draw_noise(path[at.KEY], count, draw, physics.dimension, bridge, work.bits, work.noise)


@inner
def take_step(
    physics: Physics, work: Workspace, path: np.ndarray, count: int, time: float, dt: float, draw: Any
) -> int:
    """Move each path from `time` to `time - dt`, with its drift and the noise in the workspace.

    Returns how many paths met a wall. `work.ended` lists them in rising order, `work.ends` says where
    and when, and their value is complete.
    """
    source_at_start(physics, work, path, count, time, dt)
    _move(physics, work, path, count, dt)
    ended = find_ends(physics, work, path, count, time, dt, draw) if physics.has_walls else 0
    for axis in range(physics.dimension):
        for end in range(ended):
            path[at.POSITION + axis, work.ended[end]] = work.ends[at.POINT + axis, end]
    add_sources(physics, work, path, count, ended, time, dt, draw)

    evaluate(physics, work, at.WALL_VALUE, ended, time, work.ends, work.answer)
    for row in range(physics.width):
        for end in range(ended):
            path[at.VALUE + row, work.ended[end]] += work.answer[row, end]

    if physics.has_walls:
        copy_row(work.lanes[at.TARGET_DISTANCE], path[at.CLEARANCE], count)
    work.report[at.STEPS] += count
    return ended


@inner
def _move(physics: Physics, work: Workspace, path: np.ndarray, count: int, dt: float) -> None:
    """r <- r - v dt + dw, where each component of dw has the variance 2 nu dt."""
    spread = math.sqrt(2 * physics.diffusivity * dt)
    for axis in range(physics.dimension):
        position, drift, noise = path[at.POSITION + axis], path[at.DRIFT + axis], work.noise[GAUSSIAN + axis]
        move = work.lanes[at.MOVE + axis]
        for i in range(count):
            move[i] = change = spread * noise[i] - drift[i] * dt
            position[i] += change
