"""How many threads a run may use, and loops that share them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from .checks import whole
from .ranks import ALONE, among, current_ranks

T = TypeVar("T")
R = TypeVar("R")
_limit: ContextVar[int | None] = ContextVar("bbmc_threads", default=None)
_member = threading.local()


class Abandoned(Exception):
    """The team of this thread was closed, so nobody waits for its result."""


def thread_count() -> int:
    """The threads that the present run may use: its `threads`, or else all usable cores."""
    return _limit.get() or len(usable_cores())


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    token = _limit.set(_limit.get() if threads is None else whole("threads", threads, 1, 4096))
    try:
        yield
    finally:
        _limit.reset(token)


class _Loop:
    """The items of a `parallel` call. Its team's lock guards the counts."""

    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function, self.items, self.context = function, items, copy_context()
        self.results: list[Any] = [None] * len(items)
        self.errors: dict[int, BaseException] = {}
        self.begun = self.running = 0


class Team:
    """Threads that run tasks. One that is idle, or waits for the end of a loop, takes items of any open loop."""

    def __init__(self, size: int, on_start: Callable[[], None] = lambda: None) -> None:
        self.size, self._on_start, self._is_closed, self._started = size, on_start, False, 0
        self._changed, self._loops, self._tasks = threading.Condition(threading.Lock()), list[_Loop](), deque[Any]()

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._changed:
            self._tasks.append((future, partial(copy_context().run, function, *args)))
            self._wake()
        return future

    def close(self) -> None:
        """Abandon whatever is unfinished, without waiting."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for future, _ in self._tasks.copy():
            future.cancel()

    def share(self, loop: _Loop) -> None:
        """Returns when all of the loop's items are done, or one has failed."""
        with self._changed:
            self._loops.append(loop)
            self._wake()
            while loop.running or loop in self._loops:
                if self._loops:
                    self._run_item(loop if loop in self._loops else self._loops[-1])
                else:
                    self._changed.wait()

    def _wake(self) -> None:
        while self._started < self.size:
            self._started += 1
            threading.Thread(target=self._serve, name=f"bbmc-{self._started}").start()
        self._changed.notify_all()

    def _serve(self) -> None:
        _member.team = self
        self._on_start()
        with self._changed:
            while not self._is_closed:
                if self._tasks:
                    self._run_task(*self._tasks.popleft())
                elif self._loops:
                    self._run_item(self._loops[0])
                else:
                    self._changed.wait()

    def _run_task(self, future: Future[Any], task: Callable[[], Any]) -> None:
        self._changed.release()
        try:
            if future.set_running_or_notify_cancel():
                future.set_result(task())
        except BaseException as error:
            future.set_exception(error)
        finally:
            self._changed.acquire()

    def _run_item(self, loop: _Loop) -> None:
        index, loop.begun, loop.running = loop.begun, loop.begun + 1, loop.running + 1
        if loop.begun == len(loop.items):
            self._loops.remove(loop)
        self._changed.release()
        try:
            if self._is_closed:
                raise Abandoned
            loop.results[index] = loop.context.copy().run(loop.function, loop.items[index])
        except BaseException as error:
            loop.errors[index] = error
        self._changed.acquire()
        loop.running -= 1
        if loop.errors and loop in self._loops:
            self._loops.remove(loop)
        if not loop.running and loop not in self._loops:
            self._changed.notify_all()


def parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order. Outside a team it runs on the caller alone. An item must take no lock."""
    if current_ranks() is not ALONE:  # threads take items in no fixed order
        with among(ALONE):
            return parallel(function, items)
    team: Team | None = getattr(_member, "team", None)
    work = list(items)
    if team is None or len(work) < 2:
        return list(map(function, work))
    team.share(loop := _Loop(function, work))
    if loop.errors:
        raise loop.errors[min(loop.errors)]
    return loop.results


def distributed(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`parallel`, with the items shared among the ranks too. Each rank gets all the results."""
    ranks, work = current_ranks(), list(items)
    if len(work) < 2:
        return parallel(function, work)
    with ranks.agreeing():
        results = parallel(function, ranks.own(work))
    return ranks.gather(results)


def together(*functions: Callable[[], Any]) -> list[Any]:
    """Among ranks they run in turn, so that each may share its own loops."""
    if current_ranks() is not ALONE:
        return [function() for function in functions]
    return parallel(lambda function: function(), functions)


def spans(length: int, least: int, most: int = 256) -> list[tuple[int, int]]:
    """Equal ranges of at least `least` items. They depend on the work alone, so no sum depends on the threads."""
    parts = min(1 << (max(length // least, 1).bit_length() - 1), most)
    return list(pairwise(length * index // parts for index in range(parts + 1)))
