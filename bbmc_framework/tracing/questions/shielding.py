"""Fluid that leaks in through a wall lifts particles off it. Then none may land on any level, which hides the error."""

import numpy as np

from ...running.problem import Problem
from ..laws import Laws, wall_inputs
from ..openings import openings_of
from ..tiles import Spots, WallTiles
from ..walk import lanes as at
from ..walker import Walker

_SEEN = 0.25  # of what a leak could hold off; the levels' differences measure the error of a larger share


def solid_spots(problem: Problem, count: int, random: np.random.Generator) -> Spots | None:
    if not (solid := tuple(np.flatnonzero(problem.built(openings_of).kinds == at.SOLID).tolist())):
        return None
    tiles = problem.built(WallTiles, solid)
    return tiles.drawn(np.ones(tiles.count), count, random)


def wall_flows(walker: Walker, laws: Laws, spots: Spots | None, time: float) -> np.ndarray:
    """For each patch, what leaks in through it, and then what settling and forces could bring to it."""
    patches = len(walker.problem.flow.domain.patches)
    if spots is None or not spots.area.size:
        return np.zeros(2 * patches)
    push = laws.natives[at.FORCE](wall_inputs(spots.x, time, spots.patch))[: len(spots.x)]
    speeds = (np.fmax((each * spots.normal).sum(axis=0), 0) for each in (-walker.velocity(spots.x, time), push))
    return np.concatenate([np.bincount(spots.patch, spots.area * speed, patches) for speed in speeds])


def shielded(flows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The share that each patch may be missing. Its `flows` are over all that enters."""
    return np.asarray(np.maximum(flows.reshape(2, -1).min(axis=0) - shares / _SEEN, 0))
