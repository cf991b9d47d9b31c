"""The smooth faces of a surface, which sharp edges and the borders of patches bound."""

from typing import Any

import numpy as np

from .soup import Soup, area_vectors
from .topology import Ridges, groups

_SHARP = np.cos(np.radians(35))  # a tube of twelve sides is still round
_FLAT = 0.9995  # a face's projected area over its area
_SLIVER = 1e-6  # a cell's area over that of a square on its longest side, below which its normal means nothing
MOST_LISTED = 50


def smooth_faces(soup: Soup) -> np.ndarray:
    """For each cell, the first cell of its face."""
    corners, ridges = soup.vertices[soup.cells], Ridges(soup.cells)
    normals = area_vectors(corners)
    areas, longest = (
        np.linalg.norm(normals, axis=1),
        np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1),
    )
    second = np.flatnonzero(ridges.first != np.arange(len(ridges.first)))
    a, b = ridges.first[second] // soup.dimension, second // soup.dimension
    is_sliver, is_same_patch = areas <= _SLIVER * longest ** (soup.dimension - 1), soup.labels[a] == soup.labels[b]
    is_smooth = ((normals[a] * normals[b]).sum(axis=1) > _SHARP * areas[a] * areas[b]) & ~(is_sliver[a] | is_sliver[b])
    return groups(len(areas), np.column_stack([a, b])[is_smooth & is_same_patch])


def flat_faces(soup: Soup) -> list[dict[str, Any]]:
    """Largest first, with a point `at` each and the `size` of the ball that holds it. Of very many, the largest."""
    face, corners = smooth_faces(soup), soup.vertices[soup.cells]
    normals, centres = area_vectors(corners), corners.mean(axis=1)
    areas = np.linalg.norm(normals, axis=1)
    area, projected = np.bincount(face, areas), np.column_stack([np.bincount(face, row) for row in normals.T])
    is_flat = (np.linalg.norm(projected, axis=1) > _FLAT * area) & (
        area > (1e-4 * soup.diagonal) ** (soup.dimension - 1)
    )
    found = []
    for index in sorted(np.flatnonzero(is_flat), key=lambda each: -area[each])[:MOST_LISTED]:
        own, normal = face == index, projected[index] / np.linalg.norm(projected[index])
        centre = areas[own] @ centres[own] / area[index]
        size = 2 * np.linalg.norm(corners[own] - centre, axis=2).max()
        at = centre if _holds(corners[own], centre, normal) else centres[own][np.argmax(areas[own])]
        digits = 3 - int(np.floor(np.log10(area[index] / size ** (soup.dimension - 2))))
        facts = {"at": (at.round(digits) + 0.0).tolist(), "normal": (normal.round(6) + 0.0).tolist()}
        found.append(facts | {"area": float(area[index]), "size": float(size), "patch": soup.names[soup.labels[index]]})
    return found


def _holds(corners: np.ndarray, point: np.ndarray, normal: np.ndarray) -> bool:
    """Whether flat cells cover a point and its surroundings, as a ring does not."""
    if len(point) == 2:
        return True
    spokes = corners - point
    turns = np.cross(spokes, np.roll(spokes, -1, axis=1)) @ normal
    slack = 1e-9 * np.abs(turns).sum(axis=1, keepdims=True)
    is_touched = (turns >= -slack).all(axis=1) | (turns <= slack).all(axis=1)
    unit = spokes[is_touched] / np.maximum(np.linalg.norm(spokes[is_touched], axis=2, keepdims=True), 1e-300)
    return bool(is_touched.any() and np.linalg.norm(unit.sum(axis=(0, 1))) < 0.6 * unit.size / 3 + 1)
