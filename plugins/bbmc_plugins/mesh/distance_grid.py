"""The signed distance on a coarse grid, so that a step's cost does not depend on the triangles.

Cells in which interpolation would be poor, at edges and thin walls, use a few planes or the tree instead.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bbmc_framework import jit, thread_count

from .bounded_search import bounded_nearest, triangle_prisms
from .corners import SMOOTH, fit_corners
from .tree import Tree, winding

_NODES = {2: 2**16, 3: 2**18}
_PADDING = 3.3183  # cells; no round number, so that no node lies on a flat wall
_NEAR = 4.0  # cells
NEAR_SLACK, _FAR_SLACK = 0.01, 0.03
MIXED = -1


class Lattice:
    """The nodes of the grid. Finding a patch needs only these, and not the distances."""

    def __init__(self, tree: Tree) -> None:
        self.tree, dimension = tree, tree.dimension
        sides, self.spacing = 2 * tree.extent[:dimension], 1e-4
        while np.prod(sides / self.spacing + 2 * _PADDING) > _NODES[dimension]:
            self.spacing *= 1.02
        self.shape = (*np.ceil(sides / self.spacing + 2 * _PADDING + 1).astype(int).tolist(), 1)[:3]
        self.origin = np.where(np.arange(3) < dimension, -tree.extent - _PADDING * self.spacing, 0.0)

    @property
    def error(self) -> float:
        """In local units. Interpolation is off by at most half a cell's diagonal, and a node by its slack."""
        return self.spacing * (math.sqrt(self.tree.dimension) / 2 + 0.4)

    def coordinates(self, local: list[Any]) -> list[Any]:
        return [(each - origin) * (1 / self.spacing) for each, origin in zip(local, self.origin, strict=True)]

    def place(self, local: list[Any]) -> list[Any]:
        """The flat index of a cell's first node, or -1 outside the grid, and the share of the cell along each axis.

        As formulas these are vectorised, which a kernel's loop is not.
        """
        node, is_inside, shares = 0, True, []
        for each, count in zip(self.coordinates(local), self.shape, strict=True):
            cell = np.floor(each)
            node, is_inside = node * count + cell, is_inside & (cell >= 0) & (cell < max(count - 1, 1))
            shares.append(each - cell)
        return [np.where(is_inside, node, -1.0), *shares]

    def patch_cells(self) -> np.ndarray:
        """The one patch that each cell can hold, or MIXED."""
        tree, cells = self.tree, np.full(self.shape, -2, np.int32)
        _mark_patches(cells, self.origin, self.spacing, tree.vertices, tree.triangles, tree.labels)
        return np.maximum(cells, MIXED)


class DistanceGrid(Lattice):
    def __init__(self, tree: Tree) -> None:
        super().__init__(tree)
        self.values, tables = np.empty(self.shape, np.float32), list(tree.tables.values())
        search = triangle_prisms(tree.vertices, tree.triangles), *tables
        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(lambda i: _measure(self.values, i, self.origin, self.spacing, *search), range(self.shape[0])))
        self.kinds = np.zeros(self.shape, np.int32)
        self.planes = fit_corners(
            self.kinds, np.argwhere(self._rough_cells()), self.values, self.origin, self.spacing, *tables
        )
        # The last bit of a node's value tells whether its cell is rough, which saves a second cache miss.
        bits = self.values.view(np.int32)
        bits[:] = bits & ~1 | (self.kinds != SMOOTH)

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {"values": self.values, "kinds": self.kinds, "planes": self.planes} | self.tree.tables

    def _rough_cells(self) -> np.ndarray:
        """Those with a node at which second differences, which estimate the error of interpolation, are large."""
        axes = range(self.tree.dimension)
        values, core = self.values / self.spacing, (slice(1, -1),) * len(axes)
        exact, bends = values.astype(float), np.zeros_like(values[core])
        for axis in axes:
            below, above = (exact[(*core[:axis], side, *core[axis + 1 :])] for side in (slice(-2), slice(2, None)))
            bends += np.abs(below + above - 2 * exact[core]).astype(np.float32)
        size, poor = np.abs(values[core]), np.zeros(self.shape, bool)
        poor[core] = (size < _NEAR) & (bends / 8 > 0.02 + 0.02 * size)
        for axis in axes:
            poor |= np.roll(poor, -1, axis)
        return poor


@jit
def _measure(
    values: Any, i: int, origin: Any, spacing: float,
    prisms: Any, vertices: Any, triangles: Any, boxes: Any, links: Any,
) -> None:  # fmt: skip
    """One plane of nodes, in a snake, so that each search starts from its neighbour's answer."""
    guess, previous = 0, 0.0
    for j in range(values.shape[1]):
        for step in range(values.shape[2]):
            k = values.shape[2] - 1 - step if j % 2 else step
            point = origin[0] + i * spacing, origin[1] + j * spacing, origin[2] + k * spacing
            cells = abs(previous) / spacing
            slack = NEAR_SLACK if cells < _NEAR + 1 else min(_FAR_SLACK, 0.39 / (cells + 1))
            guess, squared = bounded_nearest(point, slack, guess, prisms, vertices, triangles, boxes, links)
            distance = math.sqrt(squared)
            # No wall lies between two nodes whose clear balls overlap.
            is_same_side = cells > 1.5 or (cells > 0.01 and cells + distance / spacing > 1.1)
            is_inside = previous < 0 if is_same_side else winding(point, vertices, triangles, boxes, links) > 0
            values[i, j, k] = previous = -distance if is_inside else distance


@jit
def _mark_patches(cells: Any, origin: Any, spacing: float, vertices: Any, triangles: Any, labels: Any) -> None:
    low, high = np.empty(3, np.int64), np.empty(3, np.int64)
    for triangle in range(len(triangles)):
        for axis in range(3):
            a, b, c = [(vertices[index, axis] - origin[axis]) / spacing for index in triangles[triangle]]
            low[axis], high[axis] = max(int(min(a, b, c) - 0.05), 0), min(int(max(a, b, c) + 1.05), cells.shape[axis])
        for i in range(low[0], high[0]):
            for j in range(low[1], high[1]):
                for k in range(low[2], high[2]):
                    is_alone = cells[i, j, k] == -2 or cells[i, j, k] == labels[triangle]
                    cells[i, j, k] = labels[triangle] if is_alone else MIXED


@jit
def is_smooth(nodes: Any, node: int) -> bool:
    return not np.float32(nodes[np.uint64(node)]).view(np.int32) & 1


@jit
def blend(nodes: Any, node: int, shape: Any, a: float, b: float, c: float) -> Any:
    """The value of `interpolate`, for a point that `place` has found."""
    along_u, along_v, along_w = np.uint64(shape[1] * shape[2]), np.uint64(shape[2]), np.uint64(shape[2] > 1)
    first, share = np.uint64(node), np.float32(c)
    v00, v01 = _edge(nodes, first, along_w, share), _edge(nodes, first + along_v, along_w, share)
    v10, v11 = _edge(nodes, first + along_u, along_w, share), _edge(nodes, first + along_u + along_v, along_w, share)
    v0, v1 = v00 + np.float32(b) * (v01 - v00), v10 + np.float32(b) * (v11 - v10)
    return v0 + np.float32(a) * (v1 - v0)


@jit
def _edge(nodes: Any, first: Any, step: Any, share: Any) -> Any:
    return nodes[first] + share * (nodes[first + step] - nodes[first])


@jit
def locate(u: float, count: int) -> Any:
    """The cell along one axis, the share of it, the index of its far node, and how far outside `u` is."""
    inside = min(max(u, 0.0), max(count - 1.000001, 0.0)) if u == u else 0.0
    cell = np.uint64(inside)
    return cell, inside - cell, cell + np.uint64(count > 1), u - inside


@jit
def interpolate(values: Any, u: float, v: float, w: float) -> Any:
    """At grid coordinates: the cell, the value, its slope per cell, and the squared cells outside the grid."""
    i, a, i1, beyond_u = locate(u, values.shape[0])
    j, b, j1, beyond_v = locate(v, values.shape[1])
    k, c, k1, beyond_w = locate(w, values.shape[2])
    d00, d01 = values[i, j, k1] - values[i, j, k], values[i, j1, k1] - values[i, j1, k]
    d10, d11 = values[i1, j, k1] - values[i1, j, k], values[i1, j1, k1] - values[i1, j1, k]
    v00, v01 = values[i, j, k] + c * d00, values[i, j1, k] + c * d01
    v10, v11 = values[i1, j, k] + c * d10, values[i1, j1, k] + c * d11
    v0, v1 = v00 + b * (v01 - v00), v10 + b * (v11 - v10)
    slope_w = (1 - a) * (d00 + b * (d01 - d00)) + a * (d10 + b * (d11 - d10))
    slope = v1 - v0, (1 - a) * (v01 - v00) + a * (v11 - v10), slope_w
    return (i, j, k), v0 + a * (v1 - v0), slope, beyond_u**2 + beyond_v**2 + beyond_w**2
