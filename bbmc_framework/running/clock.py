"""The time that counts against max_seconds: all of a run's, but for compiling."""

import time

from ..fields.compiling import compiling


class Clock:
    """A first run, which compiles, gets as far as the next."""

    def __init__(self, elapsed: float = 0.0) -> None:
        self._began = time.perf_counter() - compiling.seconds - elapsed

    @property
    def seconds(self) -> float:
        return time.perf_counter() - compiling.seconds - self._began

    @property
    def is_compiling(self) -> bool:
        return compiling.depth > 0
