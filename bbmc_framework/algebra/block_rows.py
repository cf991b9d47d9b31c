"""A sparse matrix of 4 x 4 blocks. Its vectors have the shape (n, 4), in single precision."""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry
from .blocks import add_sums, load_block, new_blocks, plus_block, plus_terms, zero_block
from .quads import CHANNELS, PRESSURE


class BlockRows(NamedTuple):
    """The columns of each row are sorted, and include the row itself."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def times(self, x: np.ndarray) -> np.ndarray:
        product = np.zeros((self.size, CHANNELS), np.float32)
        _multiply(*self, x, product)
        return product

    def only(self, is_kept: np.ndarray) -> "BlockRows":
        """These rows."""
        counts = np.diff(self.starts)
        entries = np.flatnonzero(is_kept.repeat(counts))
        values = self.values.take(entries, 0, new_blocks(len(entries)), "clip")
        return BlockRows(np.append(0, np.cumsum(counts[is_kept])), self.columns[entries], values)

    def add_to_diagonal(self, is_chosen: np.ndarray) -> None:
        """Add 1 for these unknowns, which have the shape of a vector."""
        rows = np.flatnonzero(is_chosen.any(axis=1))
        _add_ones(*self, rows, is_chosen)

    def equilibrate(self) -> np.ndarray:
        """Scale rows and columns alike, until each unknown's own coefficient is about 1. Returns the factors."""
        factors = np.empty((self.size, CHANNELS), np.float32)
        _find_factors(*self, factors)
        _scale(*self, factors)
        return factors


@entry
def _multiply(starts: Any, columns: Any, values: Any, x: np.ndarray, product: np.ndarray) -> None:
    for row in range(len(product)):
        even = odd = zero_block()  # two sums, so that each does not wait for the last
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            even, odd = odd, plus_terms(even, load_block(values, at), x, columns[at])
        add_sums(product, row, 1.0, plus_block(even, 1.0, odd))


@entry
def _add_ones(starts: Any, columns: Any, values: Any, rows: np.ndarray, is_chosen: np.ndarray) -> None:
    for row in rows:
        for at in range(starts[row], starts[row + 1]):
            for channel in range(CHANNELS if columns[at] == row else 0):
                values[at, (CHANNELS + 1) * channel] += is_chosen[row, channel]


@entry
def _find_factors(starts: Any, columns: Any, values: Any, factors: np.ndarray) -> None:
    """A pressure has hardly a coefficient of its own, so it counts what it does through the other channels."""
    for row in range(len(factors)):
        for at in range(starts[row], starts[row + 1]):
            for channel in range(CHANNELS if columns[at] == row else 0):
                factors[row, channel] = abs(values[at, (CHANNELS + 1) * channel])
    for row in range(len(factors)):
        for at in range(starts[row], starts[row + 1]):
            for channel in range(PRESSURE):
                coupling = values[at, CHANNELS * PRESSURE + channel]
                factors[row, PRESSURE] += coupling * coupling / factors[np.uint32(columns[at]), channel]
    for row in range(len(factors)):
        for channel in range(CHANNELS):
            factors[row, channel] = 1 / np.sqrt(factors[row, channel])


@entry
def _scale(starts: Any, columns: Any, values: Any, factors: np.ndarray) -> None:
    for row in range(len(factors)):
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint32(columns[at])
            for i in range(CHANNELS):
                for j in range(CHANNELS):
                    values[at, CHANNELS * i + j] *= factors[row, i] * factors[column, j]
