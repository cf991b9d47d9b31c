"""BLAS on one thread during a run, whose own threads already fill the cores that it may use."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_VARIABLE = "OPENBLAS_NUM_THREADS"
_lock, _limit = threading.Lock(), ExitStack()
_runs = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so of runs that overlap the first sets it and the last lifts it."""
    global _runs
    with _lock:
        if not _runs:
            _limit.enter_context(_one_thread())
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            if not _runs:
                _limit.close()


@contextmanager
def _one_thread() -> Iterator[None]:
    """SciPy's own OpenBLAS may load in mid-run, and is too slow to import first. It reads the variable then."""
    before = {library.filepath: library.num_threads for library in _libraries(len(sys.modules))}
    setting = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = "1"
    try:
        for library in _libraries(len(sys.modules)):
            library.set_num_threads(1)
        yield
    finally:
        if setting is None:
            os.environ.pop(_VARIABLE, None)
        else:
            os.environ[_VARIABLE] = setting
        for library in _libraries(len(sys.modules)):
            library.set_num_threads(before.get(library.filepath) or max(before.values(), default=1))


@lru_cache(maxsize=1)
def _libraries(module_count: int) -> list[Any]:
    """The search takes milliseconds, so it is repeated only after an import."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
