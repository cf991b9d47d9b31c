"""The cells of a box, graded along its axes."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Grid:
    """`edges` are those of the cells along each axis. Cells are known by their flat index."""

    edges: tuple[tuple[float, ...], ...]
    periodic: tuple[int, ...] = ()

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

    @cached_property
    def smallest(self) -> np.ndarray:
        """The shortest side along each axis."""
        return np.array([np.diff(each).min() for each in self.knots])

    def coarsened(self, factor: float) -> "Grid":
        """The same grading, with cells about `factor` times as large."""
        counts = [max(round(count / factor), min(count, 2)) for count in self.shape]
        edges = (
            np.interp(np.linspace(0, len(each) - 1, count + 1), np.arange(len(each)), each)
            for each, count in zip(self.knots, counts, strict=True)
        )
        return Grid(tuple(tuple(each.tolist()) for each in edges), self.periodic)

    def corner_and_size(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self.knots, np.unravel_index(cells, self.shape), strict=True))
        return np.array([each[i] for each, i in pairs]), np.array([np.diff(each)[i] for each, i in pairs])

    def cell_of(self, x: np.ndarray) -> np.ndarray:
        index = [np.searchsorted(each[1:-1], row, "right") for each, row in zip(self.knots, x, strict=True)]
        return np.asarray(np.ravel_multi_index(index, self.shape))

    def product_rule(self, cells: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A rule on [0, 1] in each cell: points of shape (dimension, cells, n), and their weights."""
        corner, size = self.corner_and_size(cells)
        index = np.array(list(itertools.product(range(len(nodes)), repeat=self.dimension))).T
        x = corner[:, :, None] + size[:, :, None] * nodes[index][:, None]
        return x, np.outer(size.prod(axis=0), weights[index].prod(axis=0))
