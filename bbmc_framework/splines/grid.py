"""The cells of a box: graded along its axes, and halved where they are marked."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .marks import Marks, marks_around, split_cells


@dataclass(frozen=True)
class Grid:
    """`edges` are those of the base cells along each axis. A leaf is a cell that is not halved.

    A cell is known by its flat index among those of its size, after the numbers of all larger cells.
    """

    edges: tuple[tuple[float, ...], ...]
    periodic: tuple[int, ...] = ()
    marks: Marks | None = None

    @cached_property
    def knots(self) -> list[np.ndarray]:
        return [np.array(each) for each in self.edges]

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) - 1 for each in self.edges)

    @property
    def box(self) -> np.ndarray:
        return np.array([[each[0], each[-1]] for each in self.edges]).T

    @property
    def most_halvings(self) -> int:
        return 0 if self.marks is None else int(self.marks.halvings.max())

    @cached_property
    def smallest(self) -> np.ndarray:
        """The shortest side of a base cell along each axis."""
        return np.array([np.diff(each).min() for each in self.knots])

    @property
    def finest(self) -> float:
        """No cell has a shorter side."""
        return float(self.smallest.min() / 2**self.most_halvings)

    @cached_property
    def split(self) -> list[np.ndarray]:
        """For each number of halvings, the flat indices of the cells that are halved again."""
        knots = [self.halved(count).knots for count in range(self.most_halvings)]
        return [*(split_cells(self.marks, knots, self.periodic) if self.marks else ()), np.zeros(0, int)]

    @cached_property
    def offsets(self) -> np.ndarray:
        """The number of the first cell of each size."""
        counts = np.prod(self.shape) << (self.dimension * np.arange(self.most_halvings))
        return np.append(0, np.cumsum(counts))

    @property
    def added_cells(self) -> int:
        """How many more leaves there are than base cells."""
        return int((2**self.dimension - 1) * sum(map(len, self.split)))

    def with_marks(self, marks: Marks | None) -> "Grid":
        return replace(self, marks=marks)

    def stretched(self, old: np.ndarray, new: np.ndarray) -> "Grid":
        """As the bounds `old` are to `new`. Each has the shape (2, dimension), and may be infinite along an axis."""
        old, new = (np.where(np.isfinite(old).all(axis=0), bounds, [[0], [1]]) for bounds in (old, new))
        factor = np.ptp(new, axis=0) / np.ptp(old, axis=0)
        shift = new[0] - factor * old[0]
        edges = tuple(tuple((a + b * knots).tolist()) for a, b, knots in zip(shift, factor, self.knots, strict=True))
        if not self.marks:
            return replace(self, edges=edges)
        low, high = (shift[:, None] + factor[:, None] * corner for corner in (self.marks.low, self.marks.high))
        return replace(self, edges=edges, marks=replace(self.marks, low=low, high=high))

    def snapped_marks(self) -> Marks | None:
        """Those of the cells that are halved here. Any finer grid then halves all of their region too."""
        cells = np.concatenate([offset + split for offset, split in zip(self.offsets, self.split, strict=True)])
        corner, size = self.corner_and_size(cells)
        return marks_around(corner + size / 2, size / 2, self.halvings_of(cells) + 1)

    def halved(self, times: int) -> "Grid":
        """With every base cell halved so often."""
        return self._with_counts([count << times for count in self.shape], None)

    def coarsened(self, factor: float) -> "Grid":
        """The same grading, with base cells about `factor` times as large, which are halved once less."""
        marks = self.marks and marks_around(
            (self.marks.low + self.marks.high) / 2, (self.marks.high - self.marks.low) / 2, self.marks.halvings - 1
        )
        return self._with_counts([max(round(count / factor), min(count, 2)) for count in self.shape], marks)

    def _with_counts(self, counts: list[int], marks: Marks | None) -> "Grid":
        edges = (
            np.interp(np.linspace(0, len(each) - 1, count + 1), np.arange(len(each)), each)
            for each, count in zip(self.knots, counts, strict=True)
        )
        return replace(self, edges=tuple(tuple(each.tolist()) for each in edges), marks=marks)

    def leaves(self) -> np.ndarray:
        present, leaves = np.arange(np.prod(self.shape)), []
        for count, split in enumerate(self.split):
            leaves.append(self.offsets[count] + present[~np.isin(present, split)])
            present = np.sort(self.children(count, split).ravel())
        return np.concatenate(leaves)

    def children(self, halvings: int, flat: np.ndarray) -> np.ndarray:
        """Flat indices of shape (cell, child). In a child's number, the first axis has the lowest bit."""
        shape, axes = np.array(self.shape) << halvings, np.arange(self.dimension)
        sides = (np.arange(2**self.dimension) >> axes[:, None]) & 1
        index = 2 * np.array(np.unravel_index(flat, tuple(shape)))[:, :, None] + sides[:, None]
        return np.asarray(np.ravel_multi_index(tuple(index), tuple(2 * shape)))

    def halvings_of(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(np.searchsorted(self.offsets[1:], cells, "right"))

    def index_of(self, cells: np.ndarray) -> np.ndarray:
        """Along each axis, among the cells of the same size."""
        if self.marks is None:
            return np.array(np.unravel_index(cells, self.shape))
        halvings, index = self.halvings_of(cells), np.empty((self.dimension, len(cells)), int)
        rest = cells - self.offsets[halvings]
        for axis in reversed(range(self.dimension)):
            rest, index[axis] = np.divmod(rest, self.shape[axis] << halvings)
        return index

    def corner_and_size(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index, halvings = self.index_of(cells), self.halvings_of(cells) if self.marks else 0
        pairs = list(zip(self.knots, index >> halvings, strict=True))
        corner, size = np.array([each[i] for each, i in pairs]), np.array([np.diff(each)[i] for each, i in pairs])
        if self.marks is None:
            return corner, size
        size /= 1 << halvings
        return corner + size * (index & ((1 << halvings) - 1)), size

    def cell_of(self, x: np.ndarray) -> np.ndarray:
        """The leaf at each point."""
        cells, waiting = np.empty(x.shape[1], int), np.arange(x.shape[1])
        for count, split in enumerate(self.split):
            grid = self.halved(count) if count else self
            index = [np.searchsorted(each[1:-1], row, "right") for each, row in zip(grid.knots, x, strict=True)]
            flat = np.ravel_multi_index(index, grid.shape)
            cells[waiting], is_split = self.offsets[count] + flat, np.isin(flat, split)
            x, waiting = x[:, is_split], waiting[is_split]
        return cells

    def product_rule(self, cells: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A rule on [0, 1] in each cell: points of shape (dimension, cells, n), and their weights."""
        corner, size = self.corner_and_size(cells)
        index = np.array(list(itertools.product(range(len(nodes)), repeat=self.dimension))).T
        x = corner[:, :, None] + size[:, :, None] * nodes[index][:, None]
        return x, np.outer(size.prod(axis=0), weights[index].prod(axis=0))
