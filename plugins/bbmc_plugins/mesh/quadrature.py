"""Wall points of a surface: its cells are split until small, then pooled, so that areas and fluxes are exact."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bbmc_framework import WallPoints, jit

from .soup import Soup, area_vectors

_BLOCK = 2**16
_SLIVER = 8.0  # times as long as it is high, and as the pieces


@jit
def _longest_edges(corners: Any, size: float) -> Any:
    """The corner at which each piece's longest edge starts, or -1 if none exceeds `size`."""
    starts, count = np.full(len(corners), -1, np.int8), corners.shape[1]
    for piece in range(len(corners)):
        longest = size
        for start in range(count):
            end, squared = start + 1 if start + 1 < count else 0, 0.0
            for axis in range(corners.shape[2]):
                side = corners[piece, end, axis] - corners[piece, start, axis]
                squared += max(side * side, 1e-300)  # no fused multiply-add, so equal edges tie alike everywhere
            if math.sqrt(squared) > longest:
                starts[piece], longest = start, math.sqrt(squared)
    return starts


@jit
def _halves(corners: Any, pieces: Any, starts: Any) -> Any:
    """The first halves of `pieces`, then their second halves."""
    count, dimension = corners.shape[1], corners.shape[2]
    halves = np.empty((2 * len(pieces), count, dimension))
    for first, piece in enumerate(pieces):
        second, start = first + len(pieces), starts[piece]
        end = start + 1 if start + 1 < count else 0
        for axis in range(dimension):
            for corner in range(count):
                halves[first, corner, axis] = halves[second, corner, axis] = corners[piece, corner, axis]
            middle = (corners[piece, start, axis] + corners[piece, end, axis]) / 2
            halves[first, end, axis] = halves[second, start, axis] = middle
    return halves


def _across_slivers(corners: np.ndarray, labels: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Long thin triangles cut into short ones. Halving their edges would give pieces by the square of their length."""
    lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    heights = 2 * np.linalg.norm(area_vectors(corners), axis=1) / np.maximum(lengths.max(axis=1), 1e-300)
    is_thin = lengths.max(axis=1) > _SLIVER * np.maximum(heights, size)
    order = (lengths[is_thin].argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(corners[is_thin], order[:, :, None], axis=1).swapaxes(0, 1)
    foot = a + (b - a) * (((c - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1))[:, None]
    parts, names = [corners[~is_thin]], [labels[~is_thin]]
    for tip, left, right in ((a, foot, c), (b, c, foot)):
        counts = np.ceil(np.linalg.norm(foot - tip, axis=1) / (0.7 * np.maximum(heights[is_thin], size))).astype(int)
        own = np.arange(len(tip)).repeat(counts)
        strip = np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        near, far = (
            [tip[own] + (end - tip)[own] * ((strip + k) / counts[own])[:, None] for end in (left, right)]
            for k in (0, 1)
        )
        parts += [np.stack([near[0], *far], axis=1), np.stack([near[0], far[1], near[1]], axis=1)[strip > 0]]
        names += [labels[is_thin][own], labels[is_thin][own][strip > 0]]
    return np.concatenate(parts), np.concatenate(names)


def _small_pieces(corners: np.ndarray, labels: np.ndarray, size: float) -> tuple[np.ndarray, ...]:
    """The centres and area vectors, a row for each axis, and the labels after halving longest edges to `size`."""
    pieces: list[tuple[np.ndarray, ...]] = []
    if corners.shape[1] == 3:
        corners, labels = _across_slivers(corners, labels, size)
    while len(corners) or not pieces:
        starts = _longest_edges(corners, float(size))
        small, large = corners.compress(starts < 0, axis=0), np.flatnonzero(starts >= 0)
        centres = sum(small[:, corner] for corner in range(small.shape[1])) / small.shape[1]
        pieces.append((np.transpose(centres), area_vectors(small).T, labels[starts < 0]))
        corners, labels = _halves(corners, large, starts), np.tile(labels[large], 2)
    return tuple(np.ascontiguousarray(np.concatenate(parts, axis=-1)) for parts in zip(*pieces, strict=True))


def _pooled(keys: np.ndarray, rows: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    unique, group = np.unique(keys, return_inverse=True)
    return unique, np.array([np.bincount(group, row) for row in rows])


def surface_points(soup: Soup, spacing: float, patches: Sequence[int] | None = None) -> WallPoints:
    """Pieces pool if they share a cell, a patch and roughly a normal. `patches` leaves out all others."""
    dimension, low = soup.dimension, soup.vertices.min(axis=0) - 0.318 * spacing
    shape = (len(soup.names), *(np.ptp(soup.vertices, axis=0) // spacing + 2).astype(int), *[5] * dimension)
    blocks = []
    for start in range(0, len(soup.cells), _BLOCK):
        some = np.arange(start, min(start + _BLOCK, len(soup.cells)))
        if patches is not None:
            some = some[np.isin(soup.labels[some], patches)]
        centres, normals, labels = _small_pieces(soup.vertices[soup.cells[some]] - low, soup.labels[some], spacing)
        areas = np.linalg.norm(normals, axis=0)
        facing = np.rint(2 * normals / np.maximum(areas, 1e-300)).astype(int) + 2
        keys = np.ravel_multi_index((labels, *(centres // spacing).astype(int), *facing), shape)
        blocks.append(_pooled(keys, [areas, *areas * centres, *normals]))
    keys, sums = _pooled(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))
    sums = np.ascontiguousarray(sums.T)
    area = np.linalg.norm(sums[:, 1 + dimension :], axis=1)
    keys, sums, area = (each[area > 1e-9 * spacing ** (dimension - 1)] for each in (keys, sums, area))
    x = low + sums[:, 1 : 1 + dimension] / sums[:, :1]
    return WallPoints(x.T, sums[:, 1 + dimension :].T / area, area, np.unravel_index(keys, shape)[0])
