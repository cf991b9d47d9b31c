"""The time that counts against max_seconds: all of a run's, but for compiling."""

import time
from typing import Any

from numba.core import event


class _Compiling(event.Listener):
    """numba compiles under one lock, which a thread may take again. Others wait, and are not counted twice."""

    def __init__(self) -> None:
        self.depth, self._began, self._total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self._began = time.perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self._total, self.depth = self.seconds if self.depth == 1 else self._total, self.depth - 1

    @property
    def seconds(self) -> float:
        return self._total + (time.perf_counter() - self._began if self.depth else 0.0)


_compiling = _Compiling()
event.register("numba:compile", _compiling)


class Clock:
    """A first run, which compiles, gets as far as the next."""

    def __init__(self, elapsed: float = 0.0) -> None:
        self._began = time.perf_counter() - _compiling.seconds - elapsed

    @property
    def seconds(self) -> float:
        return time.perf_counter() - _compiling.seconds - self._began

    @property
    def is_compiling(self) -> bool:
        return _compiling.depth > 0
