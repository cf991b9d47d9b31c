"""The triangles of a wall that meet each leaf of a grid."""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inner
from ..model.facets import Facets
from ..threads import spans
from .grid import Grid
from .polygons import AXES, cross, dot, minus, row

MARGIN = 2e-3  # of the finest cell, by which a triangle may miss a leaf and still be listed
_STACK = 256  # blocks; each halving of one adds another
_LEAST_CELLS = 1024  # in a batch


class Bins(NamedTuple):
    """The leaves that the wall meets, in rising order. Each has the `triangles` from its start to the next."""

    cells: np.ndarray
    starts: np.ndarray
    triangles: np.ndarray

    @property
    def most(self) -> int:
        """The most triangles in one leaf."""
        return int(np.diff(self.starts).max(initial=0))

    def among(self, cells: np.ndarray) -> "Bins":
        """Those of some leaves, which are in rising order."""
        places = np.searchsorted(self.cells, cells)
        places = places[places < len(self.cells)]
        own = places[self.cells[places] == cells[: len(places)]]
        counts = self.starts[own + 1] - self.starts[own]
        starts = np.append(0, np.cumsum(counts))
        pairs = np.arange(starts[-1]) + (self.starts[own] - starts[:-1]).repeat(counts)
        return Bins(self.cells[own], starts, self.triangles[pairs])

    def batches(self) -> list["Bins"]:
        ranges = spans(len(self.cells), _LEAST_CELLS, most=4096)
        return [Bins(self.cells[first:last], self.starts[first : last + 1], self.triangles) for first, last in ranges]


class _Cells(NamedTuple):
    """A grid as arrays. `split` has the numbers of the cells that are halved."""

    knots: np.ndarray
    shape: np.ndarray
    offsets: np.ndarray
    split: np.ndarray
    margin: float


def binned(grid: Grid, wall: Facets) -> Bins:
    knots = np.full((3, max(grid.shape) + 1), np.inf)
    for axis, edges in enumerate(grid.knots):
        knots[axis, : len(edges)] = edges
    split = np.concatenate([offset + cells for offset, cells in zip(grid.offsets, grid.split, strict=True)])
    tables = _Cells(knots, np.array(grid.shape), grid.offsets, split, MARGIN * grid.finest)
    stack = np.empty((_STACK, 7), np.int64)
    cells, triangles = [], []
    done, room = 0, 2**18
    while done < len(wall.cells):
        found = np.empty(room, np.int64), np.empty(room, np.int32)
        reached, count = _list_pairs(tables, wall.vertices, wall.cells, done, stack, *found)
        cells.append(found[0][:count])
        triangles.append(found[1][:count])
        room *= 4 if reached == done else 1
        done = reached
    cell = np.concatenate(cells)
    order = np.argsort(cell, kind="stable")
    cell = cell[order]
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    return Bins(cell[starts], np.append(starts, len(cell)), np.concatenate(triangles)[order])


@entry
def _list_pairs(
    grid: _Cells, vertices: np.ndarray, corners: np.ndarray, first: int,
    stack: np.ndarray, cells: np.ndarray, triangles: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Lists whole triangles from `first` while there is room. Returns the next one, and the number of pairs.

    A block on the stack has its first index along each axis, its last ones, and its number of halvings.
    """
    count = 0
    for triangle in range(first, len(corners)):
        a, b = row(vertices, corners[triangle, 0]), row(vertices, corners[triangle, 1])
        c = row(vertices, corners[triangle, 2])
        listed, height = count, 1
        for axis in range(3):
            low, high = min(a[axis], b[axis], c[axis]), max(a[axis], b[axis], c[axis])
            inner_knots = grid.knots[axis, 1 : grid.shape[axis]]
            stack[0, axis] = _count_below(inner_knots, low - grid.margin)
            stack[0, 3 + axis] = _count_below(inner_knots, high + grid.margin)
        stack[0, 6] = 0
        while height:
            height -= 1
            block = stack[height]
            if not _meets(grid, block, a, b, c):
                continue
            longest, cell = 0, 0
            for axis in range(3):
                cell = cell * (grid.shape[axis] << block[6]) + block[axis]
                if block[3 + axis] - block[axis] > block[3 + longest] - block[longest]:
                    longest = axis
            cell += grid.offsets[block[6]]
            if block[3 + longest] > block[longest]:
                for column in range(7):
                    stack[height + 1, column] = block[column]
                block[3 + longest] = (block[longest] + block[3 + longest]) // 2
                stack[height + 1, longest] = block[3 + longest] + 1
                height += 2
            elif _count_below(grid.split, cell + 1) > _count_below(grid.split, cell):
                for axis in range(3):
                    block[axis] *= 2
                    block[3 + axis] = block[axis] + 1
                block[6] += 1
                height += 1
            elif count == len(cells):
                return triangle, listed
            else:
                cells[count], triangles[count] = cell, triangle
                count += 1
    return len(corners), count


@inner
def _count_below(rising: Any, value: Any) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inner
def _extent(grid: Any, block: Any, axis: int) -> Any:
    """The middle of a block along an axis, and half its width with the margin."""
    halvings, knots = block[6], grid.knots[axis]
    first, last, part = block[axis] >> halvings, block[3 + axis] >> halvings, 1 / (1 << halvings)
    low = knots[first] + (knots[first + 1] - knots[first]) * (block[axis] * part - first)
    high = knots[last] + (knots[last + 1] - knots[last]) * ((block[3 + axis] + 1) * part - last)
    return (low + high) / 2, (high - low) / 2 + grid.margin


@inner
def _meets(grid: Any, block: Any, a: Any, b: Any, c: Any) -> bool:
    """Whether none of the thirteen directions that could part a box from a triangle does so."""
    x, y, z = _extent(grid, block, 0), _extent(grid, block, 1), _extent(grid, block, 2)
    middle, half = (x[0], y[0], z[0]), (x[1], y[1], z[1])
    a, b, c = minus(a, middle), minus(b, middle), minus(c, middle)
    sides = minus(b, a), minus(c, b), minus(a, c)
    is_parted = _parts(cross(sides[0], sides[1]), half, a, b, c)
    for axis in AXES:
        is_parted |= _parts(axis, half, a, b, c)
        for side in sides:
            is_parted |= _parts(cross(axis, side), half, a, b, c)
    return not is_parted


@inner
def _parts(direction: Any, half: Any, a: Any, b: Any, c: Any) -> Any:
    radius = abs(direction[0]) * half[0] + abs(direction[1]) * half[1] + abs(direction[2]) * half[2]
    u, v, w = dot(direction, a), dot(direction, b), dot(direction, c)
    return (min(u, v, w) > radius) | (max(u, v, w) < -radius)
