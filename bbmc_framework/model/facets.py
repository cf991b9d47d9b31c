"""A domain as cells to draw on: triangles of its wall, and a lattice that is bent to fit its fluid."""

import itertools
from typing import NamedTuple

import numpy as np

from .region import Region, native_of
from .surface import corners

_OVERHANG = 0.2  # of a cell, by which its centre may lie outside; nodes that move inward find the wall's edges
_MOST_SPLIT = 150_000  # cells, beyond which none is split


class Facets(NamedTuple):
    """`vertices` of shape (n, dimension), `cells` of as many vertex numbers, wound outward, and each one's patch."""

    vertices: np.ndarray
    cells: np.ndarray
    patch: np.ndarray

    @property
    def centres(self) -> np.ndarray:
        """Of shape (dimension, n)."""
        return np.asarray(self.vertices[self.cells].mean(axis=1).T)

    @property
    def area_vectors(self) -> np.ndarray:
        first, second = (self.vertices[self.cells[:, k]] - self.vertices[self.cells[:, 0]] for k in (1, -1))
        return np.cross(first, second) / 2 if self.cells.shape[1] == 3 else first[:, ::-1] * [1, -1]

    def select(self, which: np.ndarray) -> "Facets":
        used, cells = np.unique(self.cells[which], return_inverse=True)
        return Facets(self.vertices[used], cells, self.patch[which])

    def split(self, longest: float) -> "Facets":
        """With longer edges halved, so that a map shows on the long triangles of a CAD file."""
        vertices, cells, patch = self
        while len(cells) < _MOST_SPLIT:
            ends = np.sort([cells, np.roll(cells, -1, axis=1)], axis=0).astype(np.int64)
            lengths = np.linalg.norm(vertices[ends[0]] - vertices[ends[1]], axis=2)
            own = np.flatnonzero(lengths.max(axis=1) > longest)
            if not len(own):
                break
            edge = lengths[own].argmax(axis=1) * (cells.shape[1] == 3)
            keys, middle = np.unique(ends[0, own, edge] * len(vertices) + ends[1, own, edge], return_inverse=True)
            cells, halves = cells.copy(), cells[own]
            cells[own, edge] = halves[np.arange(len(own)), (edge + 1) % cells.shape[1]] = len(vertices) + middle
            vertices = np.vstack([vertices, vertices[np.array(np.divmod(keys, len(vertices)))].mean(axis=0)])
            cells, patch = np.vstack([cells, halves]), np.append(patch, patch[own])
        return Facets(vertices, cells, patch)


def joined(parts: list[Facets]) -> Facets:
    starts = np.cumsum([0, *(len(each.vertices) for each in parts)])
    cells = [each.cells + start for each, start in zip(parts, starts, strict=False)]
    return Facets(
        np.vstack([each.vertices for each in parts]), np.vstack(cells), np.concatenate([each.patch for each in parts])
    )


def fluid_cells(domain: Region, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices of the cells of a lattice that hold fluid, its first corner, and its spacing."""
    (low, high), distance = np.array(domain.bounds, float), native_of(domain, "signed_distance")
    counts = np.maximum(np.ceil((high - low) / spacing), 4).astype(int)[:, None]
    size, block = (high - low)[:, None] / counts, 2 ** int(np.ceil(np.log2(counts.max())))
    index, is_sure = np.zeros((domain.dimension, 1), int), np.zeros(1, bool)
    while block > 1:
        block //= 2
        index = (index[:, :, None] + block * corners(len(index))[:, None, :]).reshape(len(index), -1)
        is_within = (index < counts).all(axis=0)
        index, is_sure = index[:, is_within], is_sure.repeat(2 ** len(index))[is_within]
        depth, reach = np.full(len(is_sure), -np.inf), np.linalg.norm(size) * block / 2
        depth[~is_sure] = distance(list(low[:, None] + size * (index[:, ~is_sure] + block / 2)))[0]
        is_kept = depth < (reach if block > 1 else _OVERHANG * size.min())
        index, is_sure = index[:, is_kept], (depth < -reach)[is_kept]
    return index, low[:, None], size


def fitted_lattice(domain: Region, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its nodes, its cells with their corners in the order of `corners`, and the faces on its boundary."""
    index, low, size = fluid_cells(domain, spacing)
    dimension, shape = len(index), tuple(index.max(axis=1, initial=0) + 3)
    used, cells = np.unique(
        np.ravel_multi_index(tuple(index[:, :, None] + corners(dimension)[:, None]), shape), return_inverse=True
    )
    keys, faces = np.ravel_multi_index(tuple(index + 1), shape), []
    for axis, side in itertools.product(range(dimension), (0, 1)):
        is_open = ~np.isin(keys + (2 * side - 1) * int(np.prod(shape[axis + 1 :])), keys)
        own = np.flatnonzero(corners(dimension)[axis] == side)[[0, 2, 3, 1] if dimension == 3 else [0, 1]]
        faces.append(cells[is_open][:, own[:: 1 if (axis + side) % 2 else -1]])
    nodes, boundary = low + size * np.array(np.unravel_index(used, shape)), np.vstack(faces)
    on_wall = np.unique(boundary)
    for _ in range(2):  # a distance that is only a bound finds one wall of an edge at a time
        nodes[:, on_wall] = native_of(domain, "nearest_wall")(list(nodes[:, on_wall]))
    return nodes.T, cells, boundary


def sampled_facets(domain: Region, spacing: float) -> Facets:
    nodes, _, faces = fitted_lattice(domain, spacing)
    cells = faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if domain.dimension == 3 else faces
    facets = Facets(nodes, cells, np.zeros(len(cells), int))
    facing = (facets.area_vectors * native_of(domain, "normal")(list(facets.centres)).T).sum(axis=1)
    facets = facets._replace(cells=np.where(facing[:, None] < 0, cells[:, ::-1], cells))
    facets = facets._replace(patch=native_of(domain, "patch")(list(facets.centres))[0].astype(int))
    return facets.select(np.abs(facing) > 1e-6 * spacing ** (domain.dimension - 1))


def drawing_spacing(domain: Region, area: float, count: float) -> float:
    """For about `count` cells on a wall of this `area`."""
    return float(min((area / count) ** (1 / (domain.dimension - 1)), domain.length / 20))


def thinned(facets: Facets, most: int) -> tuple[Facets, np.ndarray]:
    """With near vertices merged until there are at most so many cells. Also gives the vertex that each new one was."""
    size, kept = 0.0, np.arange(len(facets.vertices))
    cells, patch = facets.cells, facets.patch
    while len(cells) > most:
        area = np.linalg.norm(facets.area_vectors, axis=1).sum()
        size = 1.3 * size or (2.5 * area / most) ** (1 / (facets.cells.shape[1] - 1))
        bins = ((facets.vertices - facets.vertices.min(axis=0)) / size).astype(np.int64)
        _, kept, vertex = np.unique(np.ravel_multi_index(tuple(bins.T), tuple(bins.max(axis=0) + 1)), True, True)
        is_whole = ((cells := vertex[facets.cells]) != np.roll(cells, 1, axis=1)).all(axis=1)
        cells, patch = cells[is_whole], facets.patch[is_whole]
    return Facets(facets.vertices[kept], cells, patch), kept
