"""Cells along an axis: smaller at small features and thin boundary layers, longer where nothing changes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .scales import Scales

_FINEST_AT_FEATURES, _FINEST_AT_WALLS = {1: 0.25, 2: 0.2, 3: 0.5}, {1: 0.35, 2: 0.35, 3: 0.5}  # of the usual cell
_WORTH_GRADING = 0.7
_FEATURE_GROWTH, _WALL_GROWTH = 1.5, 3.0  # of a cell's share, over one width
_THICK_LAYER_PECLET = 50.0
_FLAT, _LARGE_WALL = 0.9999, 0.03  # the normal's part along an axis, and a share of all the wall
_PROFILE_POINTS = 4096
_AT_FRONTS = 2.0  # the share of the usual cell, for each usual width between two fronts: about two cells
_LEAST_CELLS = 0.2  # between a front and the box, for it to get a face
# Long cells. A creeping flow forgets a disturbance within a width, and a fast one only over many.
_LONGEST_PECLET, _LONGEST = 2000.0, (4.0, 64.0)
_GROWTH_PECLET, _GROWTH = 15.0, (0.5, 2.0)
_CHANGE_OVER_A_WIDTH = 0.3  # of a field's range or of the width itself, which cells of the usual size follow


def wall_share(peclet: float, dimension: int) -> float:
    """Thinner cells shorten the step where diffusion limits it, so they pay only for thin boundary layers."""
    share = (_THICK_LAYER_PECLET / max(peclet, _THICK_LAYER_PECLET)) ** (1 / 3)
    return max(share, _FINEST_AT_WALLS[dimension]) if share < _WORTH_GRADING else 1.0


class Grading(NamedTuple):
    """`at_walls` is the share of `cell_size` at flat walls. With no `peclet`, no cell is stretched.

    If it `has_fronts`, each flat one gets a face. If it `may_widen`, cells are wide where the fluid is shallow.
    """

    cell_size: float
    at_walls: float
    peclet: float | None
    has_fronts: bool
    may_widen: bool


def edges(scales: Scales, axis: int, ends: np.ndarray, grading: Grading) -> tuple[float, ...]:
    aspect = scales.aspects[axis] if grading.may_widen else 1.0
    x = np.linspace(ends[0], ends[1], _PROFILE_POINTS + 1)
    share, widths = np.ones(_PROFILE_POINTS), (x[1:] - x[0]) / scales.length / aspect
    is_graded = len(scales.feature) and axis not in scales.periodic
    places = np.searchsorted(x[1:-1], scales.wall.x[axis])
    if is_graded:
        share = np.minimum(
            _graded(_at_features(scales, axis, places, aspect), _FEATURE_GROWTH * widths),
            _graded(np.where(_has_flat_wall(scales, axis, places), grading.at_walls, 1.0), _WALL_GROWTH * widths),
        )
    planes, gaps = (
        rows[axis][: None if grading.has_fronts else 0] for rows in (scales.fronts.planes, scales.fronts.gaps)
    )
    at_fronts = np.ones(_PROFILE_POINTS)
    np.minimum.at(at_fronts, np.searchsorted(x[1:-1], planes), _AT_FRONTS * gaps / scales.length / aspect)
    share = np.minimum(share, _graded(at_fronts, _FEATURE_GROWTH * widths))
    if is_graded and grading.peclet is not None and axis in scales.variation:
        share *= _stretch(scales, axis, x, places, share, grading.peclet, aspect)
    cells = np.concatenate([[0], np.cumsum(np.diff(x) / (share * aspect * grading.cell_size))])
    faces = np.interp(planes, x, cells)
    faces = np.concatenate([[0], faces[(faces > _LEAST_CELLS) & (faces < cells[-1] - _LEAST_CELLS)], cells[-1:]])
    least = math.ceil((3 if axis in scales.periodic else 2) / (len(faces) - 1))
    parts = [np.linspace(a, b, max(round(b - a), least) + 1)[1:] for a, b in pairwise(faces)]
    return tuple(np.interp(np.concatenate([[0], *parts]), cells, x).tolist())


def _stretch(
    scales: Scales, axis: int, x: np.ndarray, places: np.ndarray, share: np.ndarray, peclet: float, aspect: float
) -> np.ndarray:
    """By how much cells are longer, away from all that changes along the axis: walls, patches and given fields."""
    longest, wall = np.clip(_LONGEST_PECLET / max(peclet, 1e-9), *_LONGEST), scales.wall
    stretch = np.where(share < 1, 1.0, max(longest / aspect, 1.0))
    where, change = scales.variation[axis]
    for at, amount in ((places, np.abs(wall.normal[axis])), (np.searchsorted(x[1:-1], where), change)):
        np.minimum.at(stretch, at, np.maximum(_CHANGE_OVER_A_WIDTH / np.maximum(amount, 1e-9), 1.0))
    for patch in np.unique(wall.patch):
        stretch[[places[wall.patch == patch].min(), places[wall.patch == patch].max()]] = 1.0
    growth = np.clip(_GROWTH_PECLET / np.sqrt(max(peclet, 1e-9)), *_GROWTH)
    return _graded(stretch, growth * (x[1:] - x[0]) / scales.width / aspect)


def _at_features(scales: Scales, axis: int, places: np.ndarray, aspect: float) -> np.ndarray:
    wall, share = scales.wall, np.ones(_PROFILE_POINTS)
    wanted = np.clip(scales.feature / scales.length / aspect, _FINEST_AT_FEATURES[len(wall.x)], 1)
    wanted = wanted / np.maximum(np.abs(wall.normal[axis]), 1e-9) ** 0.5
    np.minimum.at(share, places, np.where(wanted < _WORTH_GRADING, wanted, 1.0))
    return share


def _has_flat_wall(scales: Scales, axis: int, places: np.ndarray) -> np.ndarray:
    """A grid that is graded along its axes can follow only a wall that is square to one of them."""
    wall = scales.wall
    facing = wall.area * scales.is_solid * (np.abs(wall.normal[axis]) > _FLAT)
    return np.asarray(np.bincount(places, facing, _PROFILE_POINTS) > _LARGE_WALL * wall.area.sum())


def _graded(share: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The largest profile that is nowhere above `share`, and nowhere steeper than `growth`."""
    rising = np.minimum.accumulate(share - growth) + growth
    falling = np.minimum.accumulate((share + growth)[::-1])[::-1] - growth
    return np.round(np.minimum(rising, falling), 9)
