"""Quadratic finite elements on segments or triangles that lie in the space of the flow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from math import factorial

import numpy as np


def local_edges(corners: int) -> np.ndarray:
    return np.array(list(combinations(range(corners), 2)), int).reshape(-1, 2)


def shape_functions(barycentric: np.ndarray) -> np.ndarray:
    """The values of a cell's functions: one for each corner, then one for each edge."""
    first, second = local_edges(barycentric.shape[-1]).T
    of_edges = 4 * barycentric[..., first] * barycentric[..., second]
    return np.concatenate([barycentric * (2 * barycentric - 1), of_edges], axis=-1)


def shape_slopes(barycentric: np.ndarray) -> np.ndarray:
    """The derivatives of `shape_functions`, with the shape (point, function, barycentric coordinate)."""
    steps = np.eye(barycentric.shape[-1])
    # A central difference is exact for a quadratic.
    slopes = [(shape_functions(barycentric + step) - shape_functions(barycentric - step)) / 2 for step in steps]
    return np.stack(slopes, axis=-1)


def quadrature(corners: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and weights that sum to 1, exact to degree 4: Gauss's, or on a triangle Dunavant's."""
    if corners == 1:
        return np.ones((1, 1)), np.ones(1)
    if corners == 2:
        nodes, weights = np.polynomial.legendre.leggauss(3)
        return np.column_stack([1 - nodes, 1 + nodes]) / 2, weights / 2
    points = [sorted(set(permutations([a, a, 1 - 2 * a]))) for a in (0.445948490915965, 0.091576213509771)]
    return np.vstack(points), np.repeat([0.223381589678011, 0.109951743655322], 3)


def measures(corners: np.ndarray) -> np.ndarray:
    """The length or area of each simplex, and 1 for a point."""
    legs = corners[:, 1:] - corners[:, :1]
    return np.asarray(np.sqrt(np.linalg.det(legs @ legs.swapaxes(1, 2))) / factorial(legs.shape[1]))


@dataclass(frozen=True, eq=False)
class Elements:
    """A mesh, with the number of the face of each cell. Its nodes are the vertices, then the middles of the edges."""

    vertices: np.ndarray
    cells: np.ndarray
    face: np.ndarray

    @cached_property
    def edges(self) -> np.ndarray:
        return np.column_stack(np.divmod(self._edge_keys, len(self.vertices)))

    @cached_property
    def node_points(self) -> np.ndarray:
        return np.vstack([self.vertices, self.vertices[self.edges].mean(axis=1)])

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        return self.nodes_of(self.cells)

    @cached_property
    def areas(self) -> np.ndarray:
        return measures(self.vertices[self.cells])

    @cached_property
    def gradients(self) -> np.ndarray:
        """The gradients of the barycentric coordinates, with the shape (cell, corner, axis)."""
        corners = self.vertices[self.cells]
        legs = corners[:, 1:] - corners[:, :1]
        duals = np.linalg.solve(legs @ legs.swapaxes(1, 2), legs)
        return np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)

    @cached_property
    def rim(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sides that only one cell has: their vertices, that cell, and their outward unit normals."""
        count = self.cells.shape[1]
        sides = np.stack([np.delete(self.cells, corner, axis=1) for corner in range(count)], axis=1)
        sides = sides.reshape(-1, count - 1)
        _, first, uses = np.unique(self._keys(sides), return_index=True, return_counts=True)
        cell, opposite = np.divmod(first[uses == 1], count)
        inward = self.gradients[cell, opposite]
        return sides[first[uses == 1]], cell, -inward / np.linalg.norm(inward, axis=1, keepdims=True)

    def nodes_of(self, simplices: np.ndarray) -> np.ndarray:
        """The nodes of cells, sides or edges, in the order of `shape_functions`."""
        edges = np.searchsorted(self._edge_keys, self._keys(simplices[:, local_edges(simplices.shape[1])]))
        return np.hstack([simplices, len(self.vertices) + edges])

    def mean_size(self, values: np.ndarray) -> float:
        """The mean over the area of the absolute value of a function."""
        points, weights = quadrature(self.cells.shape[1])
        return float(np.abs(values[self.cell_nodes] @ shape_functions(points).T) @ weights @ self.areas) / float(
            self.areas.sum()
        )

    def split(self, is_marked: np.ndarray) -> tuple["Elements", np.ndarray]:
        """The mesh with the marked edges halved, and the parent of each cell. A cell's longest is halved first."""
        ends = local_edges(self.cells.shape[1])
        vertices = np.vstack([self.vertices, self.vertices[self.edges[is_marked]].mean(axis=1)])
        keys = self.edges[is_marked] @ [len(vertices), 1]
        lengths = np.linalg.norm(np.subtract(*self.vertices[self.edges[is_marked].T]), axis=1)
        cells = self.cells.copy()
        parents = np.arange(len(cells))
        for _ in ends:
            cell_keys = np.sort(cells[:, ends], axis=2) @ [len(vertices), 1]
            marked = np.searchsorted(keys, cell_keys).clip(max=len(keys) - 1)
            priority = np.where(keys[marked] == cell_keys, lengths[marked], 0.0)
            cut = np.flatnonzero(priority.any(axis=1))
            edge = priority[cut].argmax(axis=1)
            middles = len(self.vertices) + marked[cut, edge]
            halves = cells[cut]
            cells[cut, ends[edge, 0]] = middles
            halves[np.arange(len(cut)), ends[edge, 1]] = middles
            cells = np.vstack([cells, halves])
            parents = np.append(parents, parents[cut])
        return Elements(vertices, cells, self.face[parents]), parents

    def prolonged(self, values: np.ndarray, finer: "Elements", parents: np.ndarray) -> np.ndarray:
        """The same function at the nodes of a mesh that `split` gave."""
        offsets = finer.node_points[finer.cell_nodes] - self.vertices[self.cells[parents, :1]]
        barycentric = offsets @ self.gradients[parents].swapaxes(1, 2)
        barycentric[..., 0] += 1
        result = np.empty(len(finer.node_points))
        result[finer.cell_nodes] = (shape_functions(barycentric) @ values[self.cell_nodes[parents], None])[..., 0]
        return result

    @cached_property
    def _edge_keys(self) -> np.ndarray:
        return np.unique(self._keys(self.cells[:, local_edges(self.cells.shape[1])]))

    def _keys(self, ends: np.ndarray) -> np.ndarray:
        return np.asarray(ends.min(axis=-1).astype(np.int64) * len(self.vertices) + ends.max(axis=-1))
