"""One piece of a data set, whatever its file."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError

MAX_POINTS = 15_000_000
MAX_LATTICE_POINTS = 4_000_000  # which a file need not list, so its size is no bound
VERTICES, LINES, STRIP, POLYGON, PIXEL, VOXEL, POLYHEDRON = 2, 4, 6, 7, 8, 11, 42
POLY_TYPES = {"verts": VERTICES, "lines": LINES, "polys": POLYGON, "strips": STRIP}  # in the order of their cell data
_DIMENSIONS = {0: (0, 1, 2), 1: (3, 4, 21, 35, 68, 75), 2: (5, 6, 7, 8, 9, 22, 23, 28, 30, 34, 36, 69, 70, 76, 77)}
Arrays = dict[str, np.ndarray]


class Cells(NamedTuple):
    """`corners` lists the points of all cells one after another."""

    types: np.ndarray
    sizes: np.ndarray
    corners: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*(np.concatenate([np.zeros(0, int), *(each[row] for each in parts)]) for row in range(3)))

    @property
    def dimensions(self) -> np.ndarray:
        return np.select([np.isin(self.types, each) for each in _DIMENSIONS.values()], list(_DIMENSIONS), 3)


class Piece(NamedTuple):
    """Arrays have a row for each point or cell. `name` is that of its block in a collection."""

    points: np.ndarray
    cells: Cells
    point_data: Arrays
    cell_data: Arrays
    name: str = ""

    def checked(self) -> "Piece":
        types, sizes, corners = self.cells
        if len(types) != len(sizes) or (sizes < 0).any() or sizes.sum() != len(corners):
            raise InputError("it is truncated or damaged: its cells do not add up")
        if corners.size and not 0 <= corners.min() <= corners.max() < len(self.points):
            raise InputError("a cell uses a point that the file does not have")
        for data, count in ((self.point_data, len(self.points)), (self.cell_data, len(types))):
            for name, values in data.items():
                if len(values) != count:
                    raise InputError(f"it is truncated or damaged: {name!r} has {len(values)} values, not {count}")
        return self

    def centres(self) -> np.ndarray:
        _, sizes, corners = self.cells
        cell = np.arange(len(sizes)).repeat(sizes)
        sums = [np.bincount(cell, row[corners], len(sizes)) for row in self.points.T]
        return np.asarray(np.column_stack(sums) / np.maximum(sizes, 1)[:, None])

    def is_shown(self, of_cells: bool) -> np.ndarray:
        """False for what is blanked, and for the copies of a neighbouring piece's cells."""
        if not of_cells:
            return np.asarray(self.point_data.get("vtkGhostType", np.zeros(len(self.points))).ravel() < 2)
        is_ghost = self.cell_data.get("vtkGhostType", np.zeros(len(self.cells.sizes))).ravel() != 0
        return np.asarray(~is_ghost & (self.cells.sizes > 0))


def check_lattice(shape: Sequence[int]) -> None:
    if len(shape) != 3 or min(shape) < 0:
        raise InputError("a grid needs three counts that are not negative")
    if math.prod(shape) > MAX_LATTICE_POINTS or max(shape) > MAX_LATTICE_POINTS:
        raise InputError(
            f"its grid of {' x '.join(map(str, shape))} is beyond the limit of {MAX_LATTICE_POINTS} points"
        )


def lattice_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """With x running fastest."""
    return np.stack(
        np.meshgrid(*(np.ravel(each).astype(float) for each in axes[::-1]), indexing="ij")[::-1], -1
    ).reshape(-1, 3)


def lattice_cells(shape: Sequence[int]) -> Cells:
    index = np.arange(math.prod(shape), dtype=np.int32).reshape(shape[::-1]).squeeze()
    views = itertools.product((slice(-1), slice(1, None)), repeat=index.ndim)
    corners = np.stack([np.ravel(index[view]) for view in views], axis=1)
    kind = (VERTICES, LINES, PIXEL, VOXEL)[index.ndim]
    return Cells(np.full(len(corners), kind), np.full(len(corners), corners.shape[1]), corners.ravel())
