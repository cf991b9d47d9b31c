"""Where cells are halved, and how often. Marks belong to no grid, so one set serves cells of any size."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MOST_HALVINGS = 6
_MARGIN = 0.3  # of a cell, which a box may cover without marking it


@dataclass(frozen=True, eq=False)
class Marks:
    """Boxes from `low` to `high`, of shape (dimension, n). The cells that one overlaps have its `halvings`."""

    low: np.ndarray
    high: np.ndarray
    halvings: np.ndarray

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(b"".join(each.tobytes() for each in (self.low, self.high, self.halvings))).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Marks) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def marks_around(centre: np.ndarray, radius: np.ndarray, halvings: np.ndarray) -> Marks | None:
    is_used = halvings > 0
    low, high = (centre - radius)[:, is_used], (centre + radius)[:, is_used]
    return Marks(low, high, np.minimum(halvings[is_used], MOST_HALVINGS).astype(np.int64)) if is_used.any() else None


def union(*sets: Marks | None) -> Marks | None:
    parts = [(each.low, each.high, each.halvings) for each in sets if each is not None]
    return Marks(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))) if parts else None


def split_cells(marks: Marks, knots: Sequence[list[np.ndarray]], periodic: tuple[int, ...]) -> list[np.ndarray]:
    """For the `knots` after each number of halvings, the flat indices of the cells that are halved again.

    Every neighbour of a halved cell exists at its size, so cells that touch differ by one halving at most.
    """
    split: list[np.ndarray] = []
    needed = np.zeros((len(marks.low), 0), int)
    for count in reversed(range(len(knots))):
        shape, is_finer = tuple(len(each) - 1 for each in knots[count]), marks.halvings > count
        ranges = map(_overlapped, knots[count], marks.low[:, is_finer], marks.high[:, is_finer])
        first, last = map(np.array, zip(*ranges, strict=True))
        split.insert(0, np.union1d(_in_ranges(first, last, shape), np.ravel_multi_index(tuple(needed), shape)))
        index, modes = np.array(np.unravel_index(split[0], shape)), _modes(len(shape), periodic)
        around = [
            np.ravel_multi_index(tuple(index + np.array(shift)[:, None]), shape, modes)
            for shift in itertools.product((-1, 1), repeat=len(shape))
        ]
        needed = np.array(np.unravel_index(np.unique(around), shape)) // 2
    return split


def _overlapped(knots: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, the first and the last cell of each box. It always has the one at its middle."""
    margin, middle = _MARGIN * np.diff(knots), np.searchsorted(knots[1:-1], (low + high) / 2)
    first, last = np.searchsorted(knots[1:] - margin, low), np.searchsorted(knots[:-1] + margin, high) - 1
    return np.minimum(first, middle), np.maximum(last, middle)


def _modes(dimension: int, periodic: tuple[int, ...]) -> tuple:
    return tuple("wrap" if axis in periodic else "clip" for axis in range(dimension))


def _in_ranges(first: np.ndarray, last: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The cells from each index in `first` to that in `last`."""
    ends = np.unique(np.array([np.ravel_multi_index(tuple(each), shape) for each in (first, last)]), axis=1)
    first, last = (np.array(np.unravel_index(each, shape)) for each in ends)
    for axis in range(len(shape)):
        counts = last[axis] - first[axis] + 1
        first, last = first.repeat(counts, axis=1), last.repeat(counts, axis=1)
        first[axis] += np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
    return np.asarray(np.ravel_multi_index(tuple(first), shape))
