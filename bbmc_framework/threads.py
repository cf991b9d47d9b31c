"""How many threads a run may use, and loops that share them."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import count, pairwise
from typing import Any, TypeVar

from .checks import whole

T = TypeVar("T")
R = TypeVar("R")
_limit: ContextVar[int | None] = ContextVar("bbmc_threads", default=None)
_member = threading.local()


class Abandoned(Exception):
    """The team of this thread was closed, so nobody waits for its result."""


def thread_count() -> int:
    """The threads that the present run may use: its `threads`, or else all usable cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _limit.get() or cores


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    token = _limit.set(_limit.get() if threads is None else whole("threads", threads, 1, 4096))
    try:
        yield
    finally:
        _limit.reset(token)


class Team:
    """A pool of threads. A task on one of them shares its `parallel` loops with those that are idle."""

    def __init__(self, size: int, on_start: Callable[[], None] = lambda: None) -> None:
        def join() -> None:
            _member.team = self
            for variable, value in context.items():
                variable.set(value)
            on_start()

        context = copy_context()
        self.size, self.is_closed = size, False
        self.pool = ThreadPoolExecutor(size, "bbmc", join)

    def close(self) -> None:
        self.is_closed = True
        self.pool.shutdown(wait=False, cancel_futures=True)


def parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order. Outside a team it runs on the caller alone."""
    team: Team | None = getattr(_member, "team", None)
    work, tickets = list(items), count()
    results: list[Any] = [None] * len(work)

    def drain() -> None:
        while (index := next(tickets)) < len(work):
            if team is not None and team.is_closed:
                raise Abandoned
            results[index] = function(work[index])

    helpers = []
    if team is not None and len(work) > 1:
        with suppress(RuntimeError):  # the pool was closed, which `drain` reports
            helpers = [team.pool.submit(drain) for _ in range(min(team.size, len(work)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


def spans(length: int, least: int, most: int = 256) -> list[tuple[int, int]]:
    """Equal ranges of at least `least` items. They depend on the work alone, so no sum depends on the threads."""
    parts = min(1 << (max(length // least, 1).bit_length() - 1), most)
    return list(pairwise(length * index // parts for index in range(parts + 1)))
