"""The one place that sets numba's options and its disk cache."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .cache import cache_folder, fingerprint

# No flag here assumes that values are finite, so a NaN always reaches the checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NATIVE = types.int32(types.int64, types.float64, types.voidptr, types.voidptr, types.voidptr)


@contextmanager
def _cache_keyed_on(function: Any) -> Iterator[None]:
    with global_compiler_lock:
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / f"numba-{numba.__version__}-{fingerprint(function)}")
        try:
            yield
        finally:
            numba.config.CACHE_DIR = previous


class _KeyedCache:
    """numba's cache, in a folder chosen at the first call, when all the function's helpers exist."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _cache(self) -> Any:
        with _cache_keyed_on(self._function), suppress(RuntimeError):  # code typed at a prompt has no file
            return FunctionCache(self._function)
        return NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, **OPTIONS, **options)(function)
    dispatcher._cache = _KeyedCache(function)
    return dispatcher


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit` that releases the GIL, with a disk cache that notices edits to helpers and globals."""
    return _cached(function)


def entry(function: Callable[..., Any]) -> Any:
    """`jit` for a function that allocates nothing, and so pays for no reference counting."""
    return _cached(function, _nrt=False)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A helper of an `entry`."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is called for each point, where a call would cost more than its work."""
    return inner(function, forceinline=True)


def native_function(function: Callable[..., Any]) -> Any:
    """Compile a function that follows the convention in `native`."""
    with _cache_keyed_on(function):
        return numba.cfunc(_NATIVE, cache=True, **OPTIONS)(function)


@intrinsic
def call_native(context: Any, function: Any, count: Any, time: Any, data: Any, source: Any, target: Any) -> Any:
    """Call a `Native` from compiled code. The function and the three blocks are given as addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(64)
        kind = ir.FunctionType(ir.IntType(32), [whole, ir.DoubleType(), whole, whole, whole])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    whole = types.int64
    return types.int32(whole, whole, types.float64, whole, whole, whole), generate


@intrinsic
def as_pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.IntType(8).as_pointer())

    return types.voidptr(types.int64), generate
