"""Compiling in other processes, ahead of need. numba's lock lets one process use only one core.

They fill the disk cache from a list of functions and signatures. An entry that is out of date costs only time.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import types
from numba.core import event

from .cache import cache_folder

WAITING = "bbmc:waiting_for_compiler"
_active: list["_Compilers"] = []


def described(kind: Any) -> Any:
    """A numba type as JSON."""
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}"
    if isinstance(kind, types.BaseNamedTuple):
        return {name_of(kind.instance_class): [described(each) for each in kind]}
    return [described(each) for each in kind] if isinstance(kind, types.BaseTuple | tuple) else str(kind)


def _type(description: Any) -> Any:
    if isinstance(description, dict):
        ((name, fields),) = description.items()
        return types.BaseTuple.from_types([_type(each) for each in fields], _named(name))
    if isinstance(description, list):
        return types.BaseTuple.from_types([_type(each) for each in description])
    name, *shape = description.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(scalar, int(shape[0]), shape[1]) if shape else scalar


def name_of(value: Any) -> str:
    return f"{value.__module__}:{value.__qualname__}"


def _named(name: str) -> Any:
    module, attribute = name.split(":")
    return getattr(import_module(module), attribute)


def _read(listing: Path) -> dict[str, list[Any]]:
    return dict(map(json.loads, listing.read_text(encoding="utf-8").splitlines()))


def is_cold(listing: Path) -> bool:
    """Whether the first function of the list has yet to be compiled."""
    name, (signature, *_) = next(iter(_read(listing).items()))
    function = _named(name)
    return hasattr(function, "is_compiled") and not function.is_compiled(tuple(map(_type, signature)))


class _Compilers:
    def __init__(self, listing: Path, count: int) -> None:
        self._waiting, self._lock, self._begun = list(_read(listing)), threading.Lock(), dict[str, threading.Event]()
        command = [sys.executable, "-c", f"import {__name__} as ahead; ahead.serve()", str(listing)]
        settings = os.environ | {"BBMC_CACHE_DIR": str(cache_folder()), "PYTHONPATH": os.pathsep.join(sys.path)}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._processes = []
        with suppress(OSError):  # then this process compiles all by itself
            for _ in range(count):
                self._processes.append(subprocess.Popen(command, env=settings, bufsize=0, **pipes))
                threading.Thread(target=self._feed, args=self._processes[-1:], daemon=True).start()

    def _feed(self, process: Any) -> None:
        with process, suppress(OSError):
            while True:
                with self._lock:
                    if not self._waiting:
                        return
                    name = self._waiting.pop(0)
                    done = self._begun[name] = threading.Event()
                try:
                    process.stdin.write(f"{name}\n".encode())
                    if not process.stdout.readline():
                        return
                finally:
                    done.set()

    def claim(self, name: str) -> bool:
        with self._lock:
            self._waiting = [each for each in self._waiting if each != name]
            done = self._begun.get(name)
        if done:
            with event.trigger_event(WAITING):
                while not done.wait(0.1):  # in short waits, which a signal can end on any system
                    pass
        return done is not None

    def close(self) -> None:
        for process in self._processes:
            process.kill()


@contextmanager
def compiling_ahead(listing: Path, processes: int) -> Iterator[None]:
    """`listing` has a line of JSON for each function: its name, and its signatures as they are `described`."""
    _active.append(compilers := _Compilers(listing, processes))
    try:
        yield
    finally:
        _active.remove(compilers)
        compilers.close()


def was_compiled_ahead(function: Any) -> bool:
    """Waits if another process has begun it. Otherwise it is left to the caller."""
    return any(each.claim(name_of(function)) for each in _active.copy())


def serve() -> None:
    signatures = _read(Path(sys.argv[1]))
    for line in sys.stdin:
        for signature in signatures[name := line.strip()]:
            _named(name).compile(tuple(map(_type, signature)))
        print(flush=True)
