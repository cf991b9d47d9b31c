"""The nearest point of some patches of a wall, which may lie across a periodic face."""

import itertools
from typing import NamedTuple

import numpy as np

from .geometry import Geometry

_SEEDS_ACROSS = {1: 10, 2: 2000, 3: 150}
_SLIDES = 60  # each goes at least half of the way, or halves its step


class NearestWalls(NamedTuple):
    """At an edge, the `normal` is the direction from the point that was asked about."""

    x: np.ndarray
    normal: np.ndarray


def nearest_walls(geometry: Geometry, x: np.ndarray, is_chosen: np.ndarray, periodic: tuple[int, ...]) -> NearestWalls:
    """`is_chosen` marks patches."""
    length = geometry.domain.length
    wall = geometry.nearest_wall(x)
    wall = np.where(np.abs(geometry.distance(wall)) < 1e-6 * length, wall, geometry.wall_near(x))
    origin = x.copy()
    # A patch that is nearer than any chosen one also hides those beyond it, if it is periodic.
    is_hidden = ~is_chosen[geometry.patch(wall)]
    # A mesh follows the slope of its distance grid, which may lead to a wall that is only nearly the nearest.
    is_hidden |= np.linalg.norm(wall - x, axis=0) > np.abs(geometry.distance(x)) + 1e-4 * length
    if is_hidden.any():
        origin[:, is_hidden], seeds = _seeds(geometry, x[:, is_hidden], is_chosen, periodic)
        wall[:, is_hidden] = _slid(geometry, origin[:, is_hidden], seeds, is_chosen)
    normal, gap = geometry.normal(wall), np.linalg.norm(wall - origin, axis=0)
    is_edge = (gap > 1e-3 * length) & (((wall - origin) * normal).sum(axis=0) < 0.9 * gap)
    return NearestWalls(wall, np.where(is_edge, (wall - origin) / np.maximum(gap, 1e-300), normal))


def _seeds(
    geometry: Geometry, x: np.ndarray, is_chosen: np.ndarray, periodic: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The image of each point that is nearest to a sample of the chosen patches, and that sample."""
    from scipy.spatial import KDTree

    domain = geometry.domain
    wall = domain.wall_points(domain.length / _SEEDS_ACROSS[len(x)])
    samples = wall.x[:, is_chosen[wall.patch]]
    periods = np.ptp(domain.bounds, axis=0)
    turns = [(0, -period, period) if axis in periodic else (0,) for axis, period in enumerate(periods)]
    images = x.T + np.array(list(itertools.product(*turns)))[:, None]
    gaps, nearest = KDTree(samples.T).query(images)
    best = gaps.argmin(axis=0), np.arange(x.shape[1])
    return images[best].T, samples[:, nearest[best]]


def _slid(geometry: Geometry, x: np.ndarray, wall: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Along the wall toward the foot of each point, as far as the chosen patches go."""
    share = np.full(x.shape[1], 0.5)
    for _ in range(_SLIDES):
        normal, offset = geometry.normal(wall), x - wall
        trial = geometry.nearest_wall(wall + share * (offset - normal * (offset * normal).sum(axis=0)))
        is_nearer = np.linalg.norm(x - trial, axis=0) < np.linalg.norm(offset, axis=0)
        is_better = is_nearer & is_chosen[geometry.patch(trial)] & ((geometry.normal(trial) * normal).sum(axis=0) > 0.5)
        wall = np.where(is_better, trial, wall)
        share = np.where(is_better, share, share / 2)
    return wall
