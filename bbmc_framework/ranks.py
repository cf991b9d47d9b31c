"""The processes that share one layered run.

All run the same code on the same coefficients. Each does its part of the large loops, and keeps only that part of
the matrices. Every number is computed whole by one of them, so none depends on how many there are.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Ranks:
    """A process on its own. In a subclass, all the ranks must make the same calls in the same order."""

    rank, size = 0, 1

    def owners(self, count: int) -> np.ndarray:
        """The rank of each of `count` items. Neighbours stay together."""
        return np.arange(count) * self.size // max(count, 1)

    def own(self, items: list[T]) -> list[T]:
        return [item for item, owner in zip(items, self.owners(len(items)), strict=True) if owner == self.rank]

    def gather(self, own: list[T]) -> list[T]:
        """The items of all ranks, in their order."""
        return own

    def exchange(self, outgoing: list[Any]) -> list[Any]:
        """Send an item to each rank, and get one from each."""
        return outgoing

    def merge(self, part: np.ndarray) -> np.ndarray:
        """Complete an array in place. Each entry is zero on all ranks but one."""
        return part

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """For work that differs among the ranks: if it fails on one, it fails on all."""
        yield


ALONE = Ranks()
_current: ContextVar[Ranks] = ContextVar("bbmc_ranks", default=ALONE)


def current_ranks() -> Ranks:
    return _current.get()


@contextmanager
def among(ranks: Ranks) -> Iterator[None]:
    token = _current.set(ranks)
    try:
        yield
    finally:
        _current.reset(token)
