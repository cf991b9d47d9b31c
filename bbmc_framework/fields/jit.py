"""The one place that sets numba's options and its disk cache."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from . import compiling  # noqa: F401  (it listens to numba)
from .ahead import was_compiled_ahead
from .cache import cached, fingerprint, store
from .linking import HelperCompiler, HelperDispatcher

# No flag here assumes that values are finite, so a NaN always reaches the checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NATIVE = types.int32(types.int64, types.float64, types.voidptr, types.voidptr, types.voidptr)


class _KeyedCache(NullCache):
    """In place of numba's, whose index has no lock, and which ties code to the place of an installation."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        """Found at the first call, when all the function's helpers exist."""
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        return *versions, self._function.__module__, fingerprint(self._function)

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr((self._identity, str(signature), codegen.magic_tuple()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = self._key(signature, context.codegen())
        if stored := cached(key) or (was_compiled_ahead(self._function) and cached(key)):
            # Stored code needs only the runtime and the seeds of hashes. All that compiling needs is slow to import.
            rtsys.initialize(context)
            if b"_numba_hashsecret" in stored:
                context.refresh()
            with suppress(ImportError, AttributeError):  # it names a type of a module that is not here
                saved, parts = pickle.loads(stored)
                if saved == signature:  # two types may print alike
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not (compiled.lifted or compiled.library.has_dynamic_globals):  # those hold addresses of this process
            store(self._key(signature, compiled.codegen), serialize.dumps((signature, compiled._reduce())))


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only compiled code calls."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
    dispatcher = numba.njit(**OPTIONS, **options)(function)
    if isinstance(dispatcher, CPUDispatcher):
        dispatcher.__class__ = HelperDispatcher
    return dispatcher


class _Dispatcher(CPUDispatcher):
    """Python calls it, and compiled code calls its `_helper`."""

    _helper: Any

    def is_compiled(self, signature: Any) -> bool:
        return bool(self.overloads or cached(self._cache._key(signature, self.targetctx.codegen())))

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._helper)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, **OPTIONS, **options)(function)
    if isinstance(dispatcher, CPUDispatcher):  # unless numba is switched off
        dispatcher.__class__, dispatcher._helper = _Dispatcher, helper(function, **options)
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
    return helper(function, _nrt=False, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is called for each point, where a call would cost more than its work."""
    return inner(function, forceinline=True)


def native_function(function: Callable[..., Any]) -> Any:
    """Compile a function that follows the convention in `native`."""
    compiled: Any = CFunc(function, (_NATIVE.args, _NATIVE.return_type), locals={}, options=dict(OPTIONS))
    compiled._cache = _KeyedCache(function)
    compiled.compile()
    return compiled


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
