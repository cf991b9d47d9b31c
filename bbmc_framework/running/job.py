"""A run in progress, as a method sees it."""

import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..results.result import Result
from .clock import Clock
from .executors import Executor, Threads
from .problem import Problem
from .progress import Progress
from .solution import Solution

MAX_LOST_SHARE = 1e-5  # of path steps
_POLL_SECONDS = 0.05


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or the loss of a cluster stopped a run. `result` is the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__("the run was interrupted")
        self.result = result


class Stopped(Exception):
    """Unwinds a method, between two tasks, when a signal arrives or the time is up."""


class Job:
    """Runs a method's tasks. Between two tasks it may save `state`, or stop and use `best`.

    A method that keeps all its progress in `state`, and decides nothing by the clock, can be resumed.
    """

    def __init__(self, problem: Problem, executor: Executor, progress: bool | None) -> None:
        self.problem, self.executor = problem, executor
        self.state: dict[str, Any] = {}
        self.method_name: str | None = None
        self.best: Callable[[], Solution | None] = lambda: None
        self.between_tasks: Callable[[], None] = lambda: None
        self.deadline = float("inf")
        self.interrupted = False
        self.sampling_began: float | None = None
        self.clock = Clock()
        self._progress = Progress(progress)

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, Any]]:
        """Each task with `function(problem, *task)`, in the order given, wherever they ran."""
        running: deque[tuple[Any, Future[Any]]] = deque()
        waiting = iter(tasks)
        while True:
            while len(running) < 4 * self.executor.workers and (task := next(waiting, None)) is not None:
                running.append((task, self.executor.submit(function, *task)))
            if not running:
                return
            task, future = running.popleft()
            self._check()
            while not wait([future], _POLL_SECONDS).done:
                self._check()
            yield task, self.executor.result(future)

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """One task. Set-up runs this way too, so that it can be interrupted."""
        return next(self.map(function, [args]))[1]

    def hint(self, function: Callable[..., Any], *args: Any) -> None:
        """A task that only fills `Problem.built`, for a local thread that would be idle. Nothing waits for it."""
        if isinstance(self.executor, Threads) and self.executor.workers > 1:
            self.executor.submit(function, *args)

    def begin_set_up(self, label: str) -> None:
        """Show a stage that takes no path step."""
        self._progress.begin(label)

    def begin_stage(self, label: str, total: float | None, seconds: float | None = None) -> None:
        """Start a progress bar, for `total` units of work or else about `seconds` of one core.

        The first stage ends the set-up.
        """
        if self.sampling_began is None:
            self.sampling_began = time.perf_counter()
        self._progress.begin(label, total, seconds and seconds / self.executor.workers)

    def advance(self, amount: float) -> None:
        self._progress.advance(amount)

    def end_stage(self) -> None:
        self._progress.end()

    def count_steps(self, report: np.ndarray) -> None:
        """Add a task's path steps, lost paths and the position of one of those."""
        tally = self.state.setdefault("tally", np.zeros(5))
        if report[1] and not tally[1]:
            tally[2:] = report[2:5]
        tally[:2] += report[:2]
        if tally[1] > max(MAX_LOST_SHARE * tally[0], 10):
            raise InputError(f"{self.losses()}, more than one in {1 / MAX_LOST_SHARE:.0f} steps; the wall leaks")

    def losses(self) -> str | None:
        tally = self.state.get("tally", np.zeros(5))
        position = show_point(tally[2 : 2 + self.problem.flow.dimension])
        return f"{tally[1]:.0f} paths left the fluid unseen, one at {position}" if tally[1] else None

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """A signal only sets a flag, so that it cannot tear an update of `state`."""

        def note(number: int, frame: Any) -> None:
            self.interrupted = True

        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        previous = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _check(self) -> None:
        if self.interrupted or self.clock.seconds > self.deadline:
            raise Stopped
        self._progress.refresh(self.clock.is_compiling)
        self.between_tasks()
        self.executor.watch()
