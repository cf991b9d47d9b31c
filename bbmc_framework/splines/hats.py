"""The coarse level of the pressure's solver: hat functions on a lattice of the splines' indices."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..threads import distributed
from .grid import Grid

_STRIDE = 4.0  # functions from one hat to the next; incomplete Cholesky removes the waves shorter than that
_LEAST_STRIDE = 1.5  # below which hats would outnumber the functions of the base cells
_MOST_HATS = {1: 1e5, 2: 1e5, 3: 5e3}  # whose direct factors cost less than a few layers


def _occupied(grid: Grid, places: np.ndarray) -> int:
    return int(np.unique(np.ravel_multi_index(tuple(places.astype(int)), tuple(np.add(grid.shape, 2)))).size)


def hat_basis(grid: Grid, places: np.ndarray, edges: np.ndarray) -> Any:
    """A hat is split where its functions are not joined by `edges`, as across a thin wall."""
    dimension, count = places.shape
    stride = max(_STRIDE, (count / _MOST_HATS[dimension]) ** (1 / dimension))
    if grid.marks:  # the lattice is that of the base cells, and most functions are finer
        cells = _occupied(grid, places)
        stride = max(stride * (cells / count) ** (1 / dimension), _LEAST_STRIDE)
    while _occupied(grid, places / stride) > _MOST_HATS[dimension]:  # among pores, a hat covers few functions
        stride *= 1.1
    lengths = np.array([cells if axis in grid.periodic else cells + 1 for axis, cells in enumerate(grid.shape)])
    intervals = np.ceil(lengths / stride).astype(int)
    intervals[list(grid.periodic)] += intervals[list(grid.periodic)] % 2
    position = places * (intervals / lengths)[:, None]

    def of_parity(parity: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, int]:
        """Hats of one parity do not overlap, so each function has one: its number and its value. Also their count."""
        node = 2 * np.floor((position - np.array(parity)[:, None] + 1) / 2).astype(int) + np.array(parity)[:, None]
        weight = (1 - np.abs(position - node)).prod(axis=0)
        for axis in grid.periodic:
            node[axis] %= intervals[axis]
        key = np.where(weight > 1e-9, np.ravel_multi_index(tuple(node), tuple(intervals + 2)), -1)
        a, b = edges[:, key[edges[0]] == key[edges[1]]]
        part = connected_components(sparse.coo_array((np.ones(len(a)), (a, b)), (count, count)), directed=False)[1]
        is_used = np.bincount(part, key >= 0) > 0
        return (np.cumsum(is_used)[part] - 1).astype(np.int32), weight * (key >= 0), int(is_used.sum())

    numbers, values, counts = zip(*distributed(of_parity, itertools.product((0, 1), repeat=dimension)), strict=True)
    columns, hats = np.maximum(np.array(numbers) + (np.cumsum(counts) - counts)[:, None], 0), sum(counts)
    rows = np.arange(0, (count + 1) * len(values), len(values), dtype=np.int32)
    basis = sparse.csr_array((np.ravel(values, "F"), np.ravel(columns, "F").astype(np.int32), rows), (count, hats))
    basis.eliminate_zeros()
    return basis
