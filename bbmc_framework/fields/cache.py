"""Where compiled code is kept, and the keys that keep it from going stale."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from ..files.atomic import try_folder

_CHECKSUM_BYTES = 32


@cache
def cache_folder() -> Path:
    """A writable folder outside the installation; a temporary one if the user has none."""
    folder = Path(os.environ.get("BBMC_CACHE_DIR") or user_cache_path("bbmc"))
    try:
        try_folder(folder)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="bbmc-"))
        atexit.register(partial(shutil.rmtree, folder, ignore_errors=True))
    return folder


def cached(key: str) -> bytes | None:
    """What was stored under a key, unless it is missing or damaged."""
    with suppress(OSError):
        stored = _path_of(key).read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    return None


def store(key: str, content: bytes) -> None:
    """A file is named by its key alone, so processes that share the folder need no index and no lock."""
    draft = cache_folder() / f".{uuid.uuid4().hex}"
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(_path_of(key))
    except OSError:  # a full cache costs time, not the run
        with suppress(OSError):
            draft.unlink()


def _path_of(key: str) -> Path:
    return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.bin"


def fingerprint(function: Any) -> str:
    """A hash of a function's code and of every global, helper and constant that numba would compile in."""
    digest = hashlib.sha256()
    for part in _parts(function, (), set()):
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:24]


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    if isinstance(value, ModuleType):
        yield from _module_parts(value, names, seen)
    elif isinstance(value, FunctionType):
        yield from _function_parts(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape
        yield value.tobytes()
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _parts(item, names, seen)
    elif hasattr(value, "__wrapped__") and not getattr(value, "__module__", "").startswith("numpy"):
        yield sorted(map(str, getattr(value, "targetoptions", {}).items()))
        yield from _parts(value.__wrapped__, names, seen)
    elif isinstance(value, type):
        members = getattr(value, "__members__", {})
        yield value.__qualname__, getattr(value, "_fields", None), list(members.items())
    else:
        yield value


def _is_library(module: str) -> bool:
    root = module.partition(".")[0]
    return root in sys.stdlib_module_names or root in ("numpy", "numba", "llvmlite")


def _module_parts(module: ModuleType, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    yield module.__name__
    if not _is_library(module.__name__) and (module, names) not in seen:
        seen.add((module, names))
        for name in names:
            if name in vars(module):
                yield from _parts(vars(module)[name], names, seen)


def _function_parts(function: FunctionType, seen: set[Any]) -> Iterator[Any]:
    yield function.__qualname__
    if function in seen or _is_library(function.__module__ or ""):
        return
    seen.add(function)
    names = _names(function.__code__)
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    yield from _parts([function.__code__, function.__defaults__, captured, used], names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    nested = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return sum(nested, code.co_names)
