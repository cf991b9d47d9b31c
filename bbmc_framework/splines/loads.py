"""Linear forms on a spline space: sums over points of values times each function."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..algebra.quads import CHANNELS, NOTHING, load, new_quads, plus, quad, store
from ..fields.jit import entry, inlined
from ..ranks import ALONE, current_ranks
from ..threads import parallel, spans
from .space import COEFFICIENTS, Space, field_in, padded, weights_at

_LEAST_POINTS = 2000  # for a thread
Span = tuple[int, int]
Fill = Callable[[int, int, np.ndarray], None]


class Rule(NamedTuple):
    """Points of shape (3, n), in the order of their pieces. Those of a piece run from its start to the next."""

    x: np.ndarray
    weight: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, weight: np.ndarray, piece: np.ndarray, space: Space) -> "Rule":
        return cls(padded(x), weight, np.append(0, np.cumsum(np.bincount(piece, minlength=len(space.pieces)))))


class Loads:
    """Each piece sums its own moments, and each function then gathers those of its pieces in a fixed order.

    Spans share the pieces among ranks and threads. `spans` are those of this rank, and `tiers` has them for
    each number of `halvings`. A function belongs to the rank of its first piece.
    """

    def __init__(self, space: Space, fluid: Rule, halvings: np.ndarray) -> None:
        from scipy.sparse import csr_array

        self.space, functions = space, space.pieces[:, COEFFICIENTS:].ravel()
        self.size, self.width = space.size, len(functions) // len(space.pieces)
        slots = np.arange(len(functions) + 1, dtype=np.int32)
        by_function = csr_array((np.ones(len(functions), bool), functions, slots), (len(functions), self.size)).tocsc()
        self._starts, self._slots = (
            by_function.indptr.astype(np.int64),
            by_function.indices.astype(np.int32, copy=False),
        )
        tiers = []
        for start, end in pairwise(fluid.starts[np.searchsorted(halvings, np.arange(halvings[-1] + 2))].tolist()):
            bounds = np.searchsorted(fluid.starts, np.add(start, spans(end - start, _LEAST_POINTS))).tolist()
            tiers.append([(first, last) for first, last in bounds if last > first])
        every = [span for tier in tiers for span in tier]
        self.ranks = current_ranks() if len(every) > len(tiers) else ALONE
        self.tiers = [self.ranks.own(tier) for tier in tiers]
        self.spans = [span for tier in self.tiers for span in tier]
        owners = np.concatenate([self.ranks.owners(len(tier)) for tier in tiers])
        self._find_borders(owners.repeat([last - first for first, last in every]))
        self._function_spans = spans(self.size, 50 * _LEAST_POINTS // self.width, most=64)

    def _find_borders(self, piece_owner: np.ndarray) -> None:
        """The pieces whose moments go to each rank, and those whose moments come from each."""
        ranks, owner = self.ranks, piece_owner[self._slots[self._starts[:-1]] // self.width].astype(np.int32)
        self._is_own, self._sent = owner == ranks.rank, [np.zeros(0, int)] * ranks.size
        if ranks.size > 1:
            own = np.flatnonzero(piece_owner == ranks.rank)
            wanted_by = owner[self.space.pieces[own, COEFFICIENTS:]]
            for other in set(np.unique(wanted_by).tolist()) - {ranks.rank}:
                self._sent[other] = own[(wanted_by == other).any(axis=1)]
        self._received = ranks.exchange(self._sent)

    def new_moments(self, kind: Any = np.float32) -> np.ndarray:
        """Single precision serves for residuals, which vanish with the error."""
        return np.empty((len(self._slots), CHANNELS), kind)

    def total(self, fill: Fill, moments: np.ndarray) -> np.ndarray:
        """The loads, where `fill(first, last, sums)` adds the moments of those pieces to `sums`."""
        with self.ranks.agreeing():
            self.fill(fill, moments, self.spans)
        return self.gathered(moments)

    def fill(self, fill: Fill, moments: np.ndarray, chosen: list[Span]) -> None:
        def run(span: Span) -> None:
            sums = new_quads((span[1] - span[0]) * self.width)
            fill(*span, sums)
            moments[span[0] * self.width : span[1] * self.width] = sums

        parallel(run, chosen)

    def gathered(self, moments: np.ndarray, is_wanted: np.ndarray | bool = True) -> np.ndarray:
        if self.ranks.size > 1:
            by_piece = moments.reshape(-1, self.width, CHANNELS)
            incoming = self.ranks.exchange([by_piece[pieces] for pieces in self._sent])
            for pieces, theirs in zip(self._received, incoming, strict=True):
                by_piece[pieces] = theirs
        loads, slots = np.empty((self.size, CHANNELS)), (self._starts, self._slots, self._is_own & is_wanted)
        parallel(lambda span: _gather(*slots, moments, *span, loads), self._function_spans)
        return self.ranks.merge(loads)

    def of(self, rule: Rule, values: np.ndarray) -> np.ndarray:
        """For `values` of shape (channel, n) at the rule's points."""

        def fill(first: int, last: int, sums: np.ndarray) -> None:
            quads = np.zeros((rule.starts[last] - rule.starts[first], CHANNELS))
            quads[:, : len(values)] = values[:, rule.starts[first] : rule.starts[last]].T
            add_values(self.space, rule, quads, first, last, sums)

        return self.total(fill, self.new_moments(float))


@inlined
def spread(space: Any, sums: np.ndarray, index: int, weights: Any, values: Any) -> None:
    """Add `values` times each function at a point to the moments of the piece number `index` of `sums`."""
    (x, y, z), width = weights, space.pieces.shape[1] - COEFFICIENTS
    for k in range(3):
        for j in range(3):
            if 9 * k + 3 * j < width:
                line, row = plus(NOTHING, z[0][k] * y[0][j], values), index * width + 9 * k + 3 * j
                for i in range(3):
                    store(sums, row + i, plus(load(sums, row + i), x[0][i], line))


@inlined
def spread_slopes(space: Any, sums: np.ndarray, index: int, weights: Any, direction: Any, values: Any) -> None:
    """Likewise for each function's derivative along `direction`."""
    (x, y, z), width = weights, space.pieces.shape[1] - COEFFICIENTS
    for k in range(3):
        for j in range(3):
            if 9 * k + 3 * j < width:
                level, row = (
                    direction[1] * z[0][k] * y[1][j] + direction[2] * z[1][k] * y[0][j],
                    index * width + 9 * k + 3 * j,
                )
                sloped = direction[0] * z[0][k] * y[0][j]
                for i in range(3):
                    store(sums, row + i, plus(load(sums, row + i), level * x[0][i] + sloped * x[1][i], values))


@entry
def add_values(space: Space, rule: Rule, values: np.ndarray, first: int, last: int, sums: np.ndarray) -> None:
    """`values` has a row for each point of these pieces."""
    for piece in range(first, last):
        for point in range(rule.starts[piece], rule.starts[piece + 1]):
            weights = weights_at(space, piece, rule.x[0, point], rule.x[1, point], rule.x[2, point])
            weighted = plus(NOTHING, rule.weight[point], load(values, point - rule.starts[first]))
            spread(space, sums, piece - first, weights, weighted)


@entry
def add_field(space: Space, rule: Rule, table: np.ndarray, first: int, last: int, sums: np.ndarray) -> None:
    for piece in range(first, last):
        for point in range(rule.starts[piece], rule.starts[piece + 1]):
            weights = weights_at(space, piece, rule.x[0, point], rule.x[1, point], rule.x[2, point])
            weighted = plus(NOTHING, rule.weight[point], field_in(space, table, piece, weights)[0])
            spread(space, sums, piece - first, weights, weighted)


@entry
def add_misfits(
    space: Space, rule: Rule, table: np.ndarray, targets: np.ndarray, first: int, last: int, sums: np.ndarray
) -> None:
    """The moments of `targets`, which has a row for every point of the rule, less the field."""
    for piece in range(first, last):
        for point in range(rule.starts[piece], rule.starts[piece + 1]):
            if rule.weight[point] != 0:
                weights = weights_at(space, piece, rule.x[0, point], rule.x[1, point], rule.x[2, point])
                misfit = plus(load(targets, point), -1.0, field_in(space, table, piece, weights)[0])
                spread(space, sums, piece - first, weights, plus(NOTHING, rule.weight[point], misfit))


@entry
def _gather(starts: Any, slots: Any, is_own: Any, moments: np.ndarray, first: int, last: int, loads: Any) -> None:
    for function in range(first, last):
        a = b = c = d = 0.0
        for at in range(np.uint64(starts[function]), np.uint64(starts[function + is_own[function]])):
            slot = np.uint32(slots[at])
            a, b, c, d = a + moments[slot, 0], b + moments[slot, 1], c + moments[slot, 2], d + moments[slot, 3]
        store(loads, function, quad(a, b, c, d))
