"""Wall points of a surface: its cells are split until small, then pooled, so that areas and fluxes are exact."""

import numpy as np

from bbmc_framework import WallPoints

from .soup import Soup, area_vectors

_BLOCK = 2**16


def _small_pieces(corners: np.ndarray, labels: np.ndarray, size: float) -> tuple[np.ndarray, ...]:
    """The centres, area vectors and labels after halving longest edges until none exceeds `size`."""
    pieces = []
    while len(corners):
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        is_small = lengths.max(axis=1) <= size
        pieces.append((corners[is_small].mean(axis=1), area_vectors(corners[is_small]), labels[is_small]))
        corners, labels, start = corners[~is_small], labels[~is_small], lengths[~is_small].argmax(axis=1)
        rows, end = np.arange(len(corners)), (start + 1) % corners.shape[1]
        first, second = corners, corners.copy()
        first[rows, end] = second[rows, start] = (corners[rows, start] + corners[rows, end]) / 2
        corners, labels = np.concatenate([first, second]), np.tile(labels, 2)
    return tuple(np.concatenate(parts) for parts in zip(*pieces, strict=True))


def _pooled(keys: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unique, group = np.unique(keys, return_inverse=True)
    return unique, np.column_stack([np.bincount(group, column) for column in rows.T])


def surface_points(soup: Soup, spacing: float) -> WallPoints:
    """Pieces pool if they share a cell, a patch and roughly a normal."""
    dimension, low = soup.dimension, soup.vertices.min(axis=0) - 0.318 * spacing
    shape = (len(soup.names), *(np.ptp(soup.vertices, axis=0) // spacing + 2).astype(int), *[5] * dimension)
    blocks = []
    for start in range(0, len(soup.cells), _BLOCK):
        some = slice(start, start + _BLOCK)
        centres, normals, labels = _small_pieces(soup.vertices[soup.cells[some]] - low, soup.labels[some], spacing)
        areas = np.linalg.norm(normals, axis=1, keepdims=True)
        facing = np.rint(2 * normals / np.maximum(areas, 1e-300)).astype(int) + 2
        keys = np.ravel_multi_index((labels, *(centres // spacing).astype(int).T, *facing.T), shape)
        blocks.append(_pooled(keys, np.hstack([areas, areas * centres, normals])))
    keys, sums = _pooled(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))
    area = np.linalg.norm(sums[:, 1 + dimension :], axis=1)
    keys, sums, area = (each[area > 1e-9 * spacing ** (dimension - 1)] for each in (keys, sums, area))
    x = low + sums[:, 1 : 1 + dimension] / sums[:, :1]
    return WallPoints(x.T, sums[:, 1 + dimension :].T / area, area, np.unravel_index(keys, shape)[0])
