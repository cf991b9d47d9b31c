"""Triangles or segments as a file lists them, before any repair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bbmc_framework import InputError

MAX_CELLS = 30_000_000
UNNAMED = "wall"


@dataclass(frozen=True)
class Soup:
    """`cells` indexes `vertices`, with as many corners as there are dimensions. `labels` indexes `names`."""

    vertices: np.ndarray
    cells: np.ndarray
    labels: np.ndarray
    names: tuple[str, ...]
    units: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return int(self.cells.shape[1])

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    def keep(self, which: np.ndarray) -> Soup:
        return self if which.all() else replace(self, cells=self.cells[which], labels=self.labels[which])

    def add(self, cells: np.ndarray, labels: np.ndarray) -> Soup:
        cells = np.concatenate([self.cells, cells.astype(np.int32)])
        return replace(self, cells=cells, labels=np.concatenate([self.labels, labels.astype(np.int32)]))

    def noting(self, note: str) -> Soup:
        return replace(self, notes=(*self.notes, note))

    def compacted(self) -> Soup:
        """Without unused vertices or names, and with equal names joined."""
        used = np.zeros(len(self.vertices), bool)
        used[self.cells] = True
        soup = self
        if not used.all():
            soup = replace(self, vertices=self.vertices[used], cells=(np.cumsum(used, dtype=np.int32) - 1)[self.cells])
        present = np.bincount(self.labels, minlength=len(self.names)) > 0
        names = tuple(dict.fromkeys(name for name, kept in zip(self.names, present, strict=True) if kept))
        index = {name: label for label, name in enumerate(names)}
        relabel = np.array([index.get(name, 0) for name in self.names], np.int32)
        return replace(soup, labels=relabel[self.labels], names=names)


def check_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{count} triangles are more than the limit of {MAX_CELLS}")


def check_indices(vertices: np.ndarray, cells: np.ndarray) -> None:
    if not np.isfinite(vertices).all():
        raise InputError(f"vertex {np.argmin(np.isfinite(vertices).all(axis=1)) + 1} is not finite")
    if cells.size and not 0 <= cells.min() <= cells.max() < len(vertices):
        raise InputError(f"a face uses a vertex beyond the {len(vertices)} that the file has; is it truncated?")


def make_soup(
    vertices: np.ndarray,
    cells: np.ndarray,
    labels: np.ndarray | None = None,
    names: Sequence[str] = (UNNAMED,),
    units: str | None = None,
) -> Soup:
    """Check what a reader found. Segments must lie in a plane of constant x, y or z."""
    if len(cells) == 0:
        raise InputError("the file has no faces or segments")
    check_count(len(cells))
    check_indices(vertices, cells)
    labels = np.zeros(len(cells), np.int32) if labels is None else labels
    soup = Soup(vertices, cells.astype(np.int32), labels, tuple(name or UNNAMED for name in names), units).compacted()
    if soup.dimension == 3 or vertices.shape[1] == 2:
        return soup
    axis = flat_axis(soup.vertices)
    if axis is None:
        raise InputError("the outline does not lie in a plane of constant x, y or z")
    soup = replace(soup, vertices=np.delete(soup.vertices, axis, axis=1))
    return soup if axis == 2 else soup.noting(f"the outline has constant {'xy'[axis]}; its other axes are x and y")


def from_arrays(vertices: Any, faces: Any, patches: Any = None) -> Soup:
    """Faces are segments, triangles or flat quadrilaterals. `patches` has a name or a number for each."""
    try:
        points, cells = np.array(vertices, float), np.array(faces)
    except (ValueError, TypeError):
        raise InputError("vertices and faces must be arrays of numbers, with rows of equal length") from None
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"vertices must have the shape (n, 2) or (n, 3), not {points.shape}")
    if cells.ndim != 2 or not 2 <= cells.shape[1] <= 2 * points.shape[1] - 2 or cells.dtype.kind not in "iu":
        raise InputError("faces must be rows of 2 vertex numbers in 2D, or of 3 or 4 in 3D, counted from 0")
    names = np.full(len(cells), UNNAMED) if patches is None else np.asarray(patches).astype(str)
    if names.shape != (len(cells),):
        raise InputError(f"patches must have one name for each of the {len(cells)} faces")
    check_indices(points, cells)
    unique, first, labels = np.unique(names, return_index=True, return_inverse=True)
    labels = np.argsort(np.argsort(first))[labels]
    if cells.shape[1] == 4:  # along the diagonal that lies inside
        halves = [area_vectors(points[cells[:, corners]]) for corners in ([0, 1, 2], [0, 2, 3])]
        cells = np.where((halves[0] * halves[1]).sum(axis=1, keepdims=True) < 0, np.roll(cells, 1, axis=1), cells)
        cells, labels = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), labels.repeat(2)
    return make_soup(points, cells, labels, unique[np.argsort(first)].tolist())


def flat_axis(vertices: np.ndarray) -> int | None:
    extent = np.ptp(vertices, axis=0)
    return next((axis for axis in (2, 1, 0) if extent[axis] <= 1e-9 * extent.max()), None)


def joined(soups: Sequence[Soup]) -> Soup:
    if len(soups) == 1:
        return soups[0]
    if len({soup.dimension for soup in soups}) > 1:
        raise InputError("the files mix 2D outlines and 3D surfaces")
    check_count(sum(len(soup.cells) for soup in soups))
    first_vertex = np.cumsum([0] + [len(soup.vertices) for soup in soups]).tolist()
    first_label = np.cumsum([0] + [len(soup.names) for soup in soups]).tolist()
    return Soup(
        np.concatenate([soup.vertices for soup in soups]),
        np.concatenate([soup.cells + first for soup, first in zip(soups, first_vertex, strict=False)]),
        np.concatenate([soup.labels + first for soup, first in zip(soups, first_label, strict=False)]),
        tuple(name for soup in soups for name in soup.names),
        ", ".join(sorted({soup.units for soup in soups if soup.units})) or None,
        tuple(note for soup in soups for note in soup.notes),
    ).compacted()


def loop_cells(count: int, first: int = 0) -> np.ndarray:
    """The segments that join `count` consecutive vertices into a loop."""
    index = first + np.arange(count)
    return np.column_stack([index, np.roll(index, -1)])


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Normals as long as each cell is large. An anticlockwise loop has them pointing out."""
    side = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        return np.column_stack([side[:, 1], -side[:, 0]])
    return np.cross(side, corners[:, 2] - corners[:, 0]) / 2
