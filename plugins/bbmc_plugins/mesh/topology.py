"""Which cells meet where. A ridge is an edge of a triangle, or an end of a segment."""

from dataclasses import replace
from typing import Any

import numpy as np

from bbmc_framework import jit

from .soup import Soup


@jit
def _first_equal_rows(rows: np.ndarray, table: np.ndarray, first: np.ndarray) -> None:
    """For each row of integers, the index of the first that equals it. A hash `table` keeps this linear."""
    size = len(table)
    for row in range(len(rows)):
        code = np.uint64(0)
        for column in range(rows.shape[1]):
            code = (code ^ np.uint64(np.uint32(rows[row, column]))) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code & np.uint64(size - 1))
        while table[slot] >= 0:
            same = True
            for column in range(rows.shape[1]):
                same &= rows[table[slot], column] == rows[row, column]
            if same:
                break
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot] = row
        first[row] = table[slot]


def first_equal_rows(rows: np.ndarray) -> np.ndarray:
    if rows.dtype.kind == "f":
        rows = rows + 0.0  # adding zero turns -0 into 0
    first, table = np.empty(len(rows), np.int32), np.full(1 << int(1.5 * len(rows) + 1).bit_length(), -1, np.int32)
    _first_equal_rows(np.ascontiguousarray(rows, float if rows.itemsize < 4 else None).view(np.int32), table, first)
    return first


def merge_vertices(soup: Soup, representative: np.ndarray) -> Soup:
    """Replace vertices, and drop the cells that collapse or that repeat another with the same winding."""
    cells = representative.astype(np.int32, copy=False)[soup.cells]
    whole = (cells != np.roll(cells, 1, axis=1)).all(axis=1)
    if soup.dimension == 3:
        for _ in range(2):  # the lowest corner first
            turn = cells[:, 0] > np.minimum(cells[:, 1], cells[:, 2])
            cells[turn] = np.roll(cells[turn], 1, axis=1)
    first = first_equal_rows(cells if soup.dimension == 3 else np.sort(cells, axis=1))
    return replace(soup, cells=cells).keep(whole & (first == np.arange(len(cells), dtype=np.int32))).compacted()


class Ridges:
    """Entry i is ridge i % dimension of cell i // dimension. `first` is the first entry of the same ridge."""

    def __init__(self, cells: np.ndarray) -> None:
        self.dimension = cells.shape[1]
        if self.dimension == 2:
            self.ends, self.forward = cells.reshape(-1, 1), np.tile([False, True], len(cells))
        else:
            start, end = cells.ravel(), np.roll(cells, -1, axis=1).ravel()
            self.ends, self.forward = np.column_stack([np.minimum(start, end), np.maximum(start, end)]), start < end
        self.first = first_equal_rows(self.ends)
        self.sharing = np.bincount(self.first, minlength=len(self.first)).astype(np.int32)
        self.open = np.flatnonzero(self.sharing % 2)

    @property
    def rim(self) -> np.ndarray:
        """The vertices of the ridges that an odd number of cells share."""
        return self.ends[self.open]


def groups(count: int, links: np.ndarray) -> np.ndarray:
    """For each of `count` items, the lowest one that the pairs in `links` connect it to."""
    links = links.reshape(-1, 2).astype(np.int32)
    root: np.ndarray = connect(count, links[:, 0].copy(), links[:, 1].copy(), np.zeros(len(links), np.bool_))[0]
    return root


@jit
def connect(count: int, left: np.ndarray, right: np.ndarray, opposed: np.ndarray) -> Any:
    """Union-find. Also says which items are opposed to their root, given which links oppose their ends."""
    parent, flipped = np.arange(count).astype(np.int32), np.zeros(count, np.bool_)
    for link in range(len(left)):
        a, b, differ = left[link], right[link], opposed[link]
        while parent[a] != a or parent[b] != b:
            if parent[a] == a:
                a, b = b, a
            above = parent[a]
            flipped[a] ^= flipped[above]
            parent[a] = parent[above]
            differ ^= flipped[a]
            a = parent[a]
        if a != b:
            parent[max(a, b)], flipped[max(a, b)] = min(a, b), differ
    for item in range(count):  # parents are lower, so they are already final
        flipped[item] ^= flipped[parent[item]]
        parent[item] = parent[parent[item]]
    return parent, flipped


def loops(rim: np.ndarray) -> list[np.ndarray]:
    """Open edges as closed chains of vertices. Every vertex has an even number of them."""
    neighbours: dict[int, set[int]] = {}
    for a, b in rim.tolist():
        neighbours.setdefault(a, set()).add(b)
        neighbours.setdefault(b, set()).add(a)
    found = []
    for start in neighbours:
        chain = {start: None}
        while neighbours[last := next(reversed(chain))]:
            following = min(neighbours[last])
            neighbours[last].remove(following)
            neighbours[following].remove(last)
            if following in chain:
                ring = [following]
                while next(reversed(chain)) != following:
                    ring.append(chain.popitem()[0])
                found.append(np.array(ring))
            chain[following] = None
    return found
