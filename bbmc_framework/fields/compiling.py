"""The time that this process spends on compiling, or on waiting for another that compiles for it."""

import gc
import time
from typing import Any

from numba.core import event

from .ahead import WAITING

_OBJECTS = 200_000  # between two collections of garbage while compiling, which saves a tenth of its time


class _Compiling(event.Listener):
    """numba compiles under one lock, which a thread may take again. Others wait, and are not counted twice."""

    def __init__(self) -> None:
        self.depth, self._began, self._total, self._thresholds = 0, 0.0, 0.0, gc.get_threshold()

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self._began, self._thresholds = time.perf_counter(), gc.get_threshold()
            gc.set_threshold(_OBJECTS)
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self._total, self.depth = self.seconds if self.depth == 1 else self._total, self.depth - 1
        if not self.depth:
            gc.set_threshold(*self._thresholds)

    @property
    def seconds(self) -> float:
        return self._total + (time.perf_counter() - self._began if self.depth else 0.0)


compiling = _Compiling()
event.register("numba:compile", compiling)
event.register(WAITING, compiling)
