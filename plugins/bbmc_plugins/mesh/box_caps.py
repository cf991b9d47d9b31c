"""Closing a sample that was cut out of something larger along the faces of its box."""

import itertools
from dataclasses import replace

import numpy as np

from .planar import triangles_of
from .soup import Soup, area_vectors
from .topology import Ridges, connect, first_equal_rows

_ON_FACE = 1e-5  # of the diagonal
_NOTE = "it is capped along the faces of its box, on the side that needs less area; `inside` chooses the other"


def box_capped(soup: Soup, ridges: Ridges, rings: list[np.ndarray]) -> Soup | None:
    """None, unless all `rings` lie on the box and one runs around an edge of it."""
    box, dimension = np.array([soup.vertices.min(axis=0), soup.vertices.max(axis=0)]), soup.dimension
    is_on = np.abs(soup.vertices[:, None] - box) <= _ON_FACE * soup.diagonal
    on_one = [is_on[each].all(axis=0).any() for each in rings]
    if all(on_one) or not is_on[ridges.rim].all(axis=1).any(axis=(1, 2)).all():
        return None
    loose, vertices = np.unique(ridges.rim), soup.vertices.copy()
    vertices[loose] = np.where(is_on[loose, 0], box[0], np.where(is_on[loose, 1], box[1], vertices[loose]))
    known = np.vstack([vertices[loose], list(itertools.product(*box.T))])
    numbers = np.append(loose, len(vertices) + np.arange(2**dimension))
    vertices = np.vstack([vertices, known[len(loose) :]])
    faces = list(itertools.product(range(dimension), (0, 1)))
    filled = [_filling(known, vertices[ridges.rim], box, *face).reshape(-1, dimension) for face in faces]
    cells = numbers[first_equal_rows(np.vstack([known, *filled]))[len(known) :]].reshape(-1, dimension)
    labels = np.repeat(range(len(faces)), [len(each) // dimension for each in filled])
    is_kept = _one_side(cells, ridges.rim, np.linalg.norm(area_vectors(vertices[cells]), axis=1))
    names = (*soup.names, *(f"cap_{'xyz'[axis]}{('min', 'max')[side]}" for axis, side in faces))
    capped = replace(soup, vertices=vertices).add(cells[is_kept], labels[is_kept] + len(soup.names))
    return replace(capped, names=names).compacted().noting(_NOTE)


def _filling(known: np.ndarray, rim: np.ndarray, box: np.ndarray, axis: int, side: int) -> np.ndarray:
    """The corners of cells that cover one face, and that the rim does not cross."""
    import shapely

    points = np.delete(known[known[:, axis] == box[side, axis]], axis, axis=1)
    if len(box.T) == 2:
        ordered = np.unique(points)
        return np.insert(np.column_stack([ordered[:-1], ordered[1:]])[:, :, None], axis, box[side, axis], axis=2)
    lines = [np.delete(rim[(rim[:, :, axis] == box[side, axis]).all(axis=1)], axis, axis=2)]
    for along, ends in enumerate(np.delete(box, axis, axis=1).T):
        for end in ends:
            border = np.unique(points[points[:, along] == end], axis=0)
            lines.append(np.stack([border[:-1], border[1:]], axis=1))
    unique = shapely.get_parts(shapely.union_all(shapely.linestrings(np.concatenate(lines))))
    return np.insert(triangles_of(shapely.polygonize(unique)), axis, box[side, axis], axis=2)


def _one_side(cells: np.ndarray, rim: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The fluid changes sides across the rim, and nowhere else."""
    ridges, dimension = Ridges(cells), cells.shape[1]
    second = np.flatnonzero(ridges.first != np.arange(len(ridges.first))).astype(np.int32)
    is_rim = first_equal_rows(np.vstack([rim, ridges.ends[second]]).astype(np.int64))[len(rim) :] < len(rim)
    side: np.ndarray = connect(len(cells), ridges.first[second] // dimension, second // dimension, is_rim)[1]
    return side if areas @ side < areas.sum() / 2 else ~side
