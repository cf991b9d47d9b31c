"""Where a drag jumps, as at the faces of a membrane. Points that straddle such a front would miss or miscount it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Field = Callable[[np.ndarray], np.ndarray]
"""From points of shape (dimension, ...) to a number at each."""

_LINES = {1: 1, 2: 48, 3: 16}  # along each other axis
PLACES = 4096  # on each line
_LEAST_JUMP = 0.3  # of the larger of the two values
_BISECTIONS = 40


@dataclass(frozen=True)
class Fronts:
    """`planes` has, for each axis, the places of those that are square to it, and `gaps` each one's way to the next.

    The others were met at the points `x`, on lines `spacing` apart, where the next lay a `thickness` away.
    """

    planes: tuple[np.ndarray, ...]
    gaps: tuple[np.ndarray, ...]
    x: np.ndarray
    spacing: np.ndarray
    thickness: np.ndarray

    def __bool__(self) -> bool:
        return bool(self.x.size or any(map(len, self.planes)))

    @property
    def thinnest(self) -> float:
        return float(np.concatenate([*self.gaps, self.thickness]).min(initial=np.inf))


def no_fronts(dimension: int) -> Fronts:
    nothing = np.zeros(0)
    return Fronts((nothing,) * dimension, (nothing,) * dimension, np.zeros((dimension, 0)), np.ones(dimension), nothing)


def fronts_of(field: Field, box: np.ndarray, is_fluid: Field) -> Fronts:
    planes, gaps, others, thickness = [], [], [], []
    for axis, (low, high) in enumerate(box.T):
        x, line = _crossings(field, box, axis)
        is_inside = is_fluid(x) if x.size else np.zeros(0, bool)
        steps = np.where(np.diff(line) == 0, np.diff(x[axis]), np.inf)
        gap = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[: len(line)]
        keys = np.rint((x[axis] - low) / (high - low) * 1e6)
        _, first, plane, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        # A round front meets two lines at one place, or eight in 3D, but never two that are neighbours as well.
        is_plane = (counts > (0, 2, 8)[len(box.T) - 1]) & (np.bincount(plane, is_inside, len(first)) > 0)
        narrowest = np.full(len(first), np.inf)
        np.minimum.at(narrowest, plane, gap)
        planes.append(x[axis, first[is_plane]])
        gaps.append(narrowest[is_plane])
        others.append(x[:, is_inside & ~is_plane[plane]])
        thickness.append(gap[is_inside & ~is_plane[plane]])
    spacing = np.ptp(box, axis=0) / _LINES[len(box.T)]
    return Fronts(tuple(planes), tuple(gaps), np.hstack(others), spacing, np.concatenate(thickness))


def _crossings(field: Field, box: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the fronts with a lattice of lines along an axis, in their order. Also the line of each."""
    counts = [PLACES if other == axis else _LINES[len(box.T)] for other in range(len(box.T))]
    nodes = [
        low + (high - low) * (np.arange(count) + 0.487) / count
        for (low, high), count in zip(box.T, counts, strict=True)
    ]
    x = np.moveaxis(np.array(np.meshgrid(*nodes, indexing="ij")), 1 + axis, -1).reshape(len(nodes), -1, PLACES)
    values = field(x)
    line, place = np.nonzero(_jumps(values[:, :-1], values[:, 1:]))
    before, after = x[:, line, place], x[:, line, place + 1]
    for _ in range(_BISECTIONS if len(line) else 0):
        middle = (before + after) / 2
        first, between, last = map(field, (before, middle, after))
        is_past = np.abs(between - first) > np.abs(last - between)
        before, after = np.where(is_past, before, middle), np.where(is_past, middle, after)
    is_sharp = _jumps(field(before), field(after)) if len(line) else np.zeros(0, bool)
    return before[:, is_sharp], line[is_sharp]


def _jumps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(first - second) > _LEAST_JUMP * np.maximum(np.abs(first), np.abs(second)))
