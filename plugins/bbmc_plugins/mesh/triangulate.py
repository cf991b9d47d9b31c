"""Polygons to triangles."""

from collections.abc import Sequence

import numpy as np

from .soup import check_count, check_indices


def polygon_normal(points: np.ndarray) -> np.ndarray:
    """The area vector of each polygon, whose corners are on the second to last axis."""
    centred = points - points.mean(axis=-2, keepdims=True)
    return np.asarray(np.cross(centred, np.roll(centred, -1, axis=-2)).sum(axis=-2) / 2)


def in_plane(points: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """2D coordinates, anticlockwise about `normal`."""
    first = np.cross(normal, np.eye(3)[np.argmin(np.abs(normal))])
    basis = np.array([first, np.cross(normal, first)])
    return np.asarray(points @ (basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-300)).T)


def fill(vertices: np.ndarray, rings: Sequence[np.ndarray]) -> np.ndarray:
    """Triangles for a polygon of any shape: its outer ring of vertex indices, then those of its holes."""
    import mapbox_earcut

    index, outer = np.concatenate(rings), vertices[rings[0]]
    flat = in_plane(vertices[index] - outer[0], polygon_normal(outer))
    ends = np.cumsum([len(ring) for ring in rings]).astype(np.uint32)
    corners = mapbox_earcut.triangulate_float64(np.ascontiguousarray(flat), ends).reshape(-1, 3)
    a, b = flat[corners[:, 1]] - flat[corners[:, 0]], flat[corners[:, 2]] - flat[corners[:, 0]]
    if (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum() < 0:
        corners = corners[:, ::-1]
    return np.asarray(index[corners])


def triangulate(vertices: np.ndarray, sizes: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangles, and the polygon of each. `corners` lists the vertices of all polygons one after another."""
    check_indices(vertices, corners)
    check_count(int(np.maximum(sizes - 2, 0).sum()))
    starts = np.cumsum(sizes) - sizes
    triangles, owners = [np.zeros((0, 3), int)], [np.zeros(0, int)]
    for size in np.unique(sizes[sizes >= 3]):
        which = np.flatnonzero(sizes == size)
        polygons = corners[starts[which, None] + np.arange(size)]
        fans = np.stack([np.repeat(polygons[:, :1], size - 2, axis=1), polygons[:, 1:-1], polygons[:, 2:]], axis=-1)
        folded = np.zeros(len(which), bool)
        if size > 3:  # a fan of a concave polygon can reach outside it, and would be a wall in the fluid
            a, b, c = np.moveaxis(vertices[fans], 2, 0)
            folded = ((np.cross(b - a, c - a) * polygon_normal(vertices[polygons])[:, None]).sum(-1) < 0).any(axis=1)
        for row in np.flatnonzero(folded):
            ears = fill(vertices, [polygons[row]])
            triangles.append(ears)
            owners.append(np.full(len(ears), which[row]))
        triangles.append(fans[~folded].reshape(-1, 3))
        owners.append(np.repeat(which[~folded], size - 2))
    return np.concatenate(triangles), np.concatenate(owners)
