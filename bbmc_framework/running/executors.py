"""Where tasks run. A task is `function(problem, *args)`, and gives the same result anywhere."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..checks import whole
from .problem import Problem

_worker = threading.local()


def stop_flag() -> np.ndarray:
    """An array that compiled loops watch: they give up when its one entry is set."""
    flag: np.ndarray = getattr(_worker, "stop", np.zeros(1, np.uint8))
    return flag


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

    @abstractmethod
    def close(self) -> None:
        """Abandon whatever is unfinished, without waiting."""


class Threads(Executor):
    task_seconds = 0.03

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self._problem, self._stop = problem, np.zeros(1, np.uint8)
        self._workers = usable_cores() if threads is None else whole("threads", threads, 1, 4096)
        self._pool = ThreadPoolExecutor(self._workers, "bbmc", setattr, (_worker, "stop", self._stop))

    @property
    def workers(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        return self._pool.submit(function, self._problem, *args)

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(wait=False, cancel_futures=True)
