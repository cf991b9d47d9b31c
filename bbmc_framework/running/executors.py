"""Where tasks run. A task is `function(problem, *args)`, and gives the same result anywhere."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..threads import Team, thread_count
from .problem import Problem

_worker = threading.local()


def stop_flag() -> np.ndarray:
    """An array that compiled loops watch: they give up when its one entry is set."""
    flag: np.ndarray = getattr(_worker, "stop", np.zeros(1, np.uint8))
    return flag


class WorkersLost(Exception):
    """No task can run any more. The message says why."""


class Executor(ABC):
    task_seconds: float
    """How long a task should take for its overhead not to matter."""

    @property
    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    @contextmanager
    def splitting(self) -> Iterator[None]:
        """Meanwhile, workers that can do so run each task together, on a part of the cells each."""
        yield

    def watch(self) -> None:  # noqa: B027
        """Called often while a run waits. It may raise `WorkersLost`."""

    @abstractmethod
    def close(self) -> None:
        """Abandon whatever is unfinished, without waiting."""


class Threads(Executor):
    task_seconds = 0.03

    def __init__(self, problem: Problem) -> None:
        self._problem, self._stop = problem, np.zeros(1, np.uint8)
        self._team = Team(thread_count(), partial(setattr, _worker, "stop", self._stop))

    @property
    def workers(self) -> int:
        return self._team.size

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        return self._team.submit(function, self._problem, *args)

    def close(self) -> None:
        self._stop[0] = 1
        self._team.close()
