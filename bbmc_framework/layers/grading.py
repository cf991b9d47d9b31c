"""Where cells are smaller than usual: near small features, and in the boundary layers of flat walls."""

import numpy as np

from .survey import Survey

_FINEST_AT_FEATURES, _FINEST_AT_WALLS = {1: 0.25, 2: 0.2, 3: 0.5}, {1: 0.35, 2: 0.35, 3: 0.5}  # of the usual cell
_WORTH_GRADING = 0.7
_FEATURE_GROWTH, _WALL_GROWTH = 1.5, 3.0  # of a cell's share, over one width
_THICK_LAYER_PECLET = 50.0
_FLAT, _LARGE_WALL = 0.9999, 0.03  # the normal's part along an axis, and a share of all the wall
_PROFILE_POINTS = 2048


def wall_share(peclet: float, dimension: int) -> float:
    """Thinner cells shorten the step where diffusion limits it, so they pay only for thin boundary layers."""
    share = (_THICK_LAYER_PECLET / max(peclet, _THICK_LAYER_PECLET)) ** (1 / 3)
    return max(share, _FINEST_AT_WALLS[dimension]) if share < _WORTH_GRADING else 1.0


def edges(found: Survey, axis: int, ends: np.ndarray, cell_size: float, at_walls: float) -> tuple[float, ...]:
    x = np.linspace(ends[0], ends[1], _PROFILE_POINTS + 1)
    share = np.ones(_PROFILE_POINTS)
    if len(found.feature) and axis not in found.periodic:
        places, widths = np.searchsorted(x[1:-1], found.wall.x[axis]), (x[1:] - x[0]) / found.length
        share = np.minimum(
            _graded(_at_features(found, axis, places), _FEATURE_GROWTH * widths),
            _graded(np.where(_has_flat_wall(found, axis, places), at_walls, 1.0), _WALL_GROWTH * widths),
        )
    cells = np.concatenate([[0], np.cumsum(np.diff(x) / (share * cell_size))])
    count = max(round(cells[-1]), 3)
    return tuple(np.interp(np.linspace(0, cells[-1], count + 1), cells, x).tolist())


def _at_features(found: Survey, axis: int, places: np.ndarray) -> np.ndarray:
    wall, share = found.wall, np.ones(_PROFILE_POINTS)
    wanted = np.clip(found.feature / found.length, _FINEST_AT_FEATURES[len(wall.x)], 1)
    wanted = wanted / np.maximum(np.abs(wall.normal[axis]), 1e-9) ** 0.5
    np.minimum.at(share, places, np.where(wanted < _WORTH_GRADING, wanted, 1.0))
    return share


def _has_flat_wall(found: Survey, axis: int, places: np.ndarray) -> np.ndarray:
    """A grid that is graded along its axes can follow only a wall that is square to one of them."""
    wall = found.wall
    facing = wall.area * found.is_solid * (np.abs(wall.normal[axis]) > _FLAT)
    return np.asarray(np.bincount(places, facing, _PROFILE_POINTS) > _LARGE_WALL * wall.area.sum())


def _graded(share: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The largest profile that is nowhere above `share`, and nowhere steeper than `growth`."""
    rising = np.minimum.accumulate(share - growth) + growth
    falling = np.minimum.accumulate((share + growth)[::-1])[::-1] - growth
    return np.asarray(np.minimum(rising, falling))
