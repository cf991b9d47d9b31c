"""Plugin code written for one point, compiled by numba into a loop over a batch."""

import inspect
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from types import FunctionType
from typing import Any

import numba
import numpy as np

from .cache import fingerprint
from .callback import Callback
from .graph import is_symbolic
from .jit import as_pointer, call_native, helper, native_function
from .native import STRIDE, Native, Routine

# The first two words of the data are a Python twin of the loop, which repeats a failed batch to get
# the traceback that compiled code cannot give.
_SOURCE = """
def loop_{key}(count, words, source, target):
    {setup}
    for i in range(count):
        {results} = point({arguments})

def batch_{key}(count, time, data, source, target):
    words = carray(data, {words}, np.int64)
    source_rows = carray(source, ({inputs}, STRIDE), np.float64)
    target_rows = carray(target, ({outputs}, STRIDE), np.float64)
    try:
        loop_{key}(count, words, source_rows, target_rows)
    except Exception:
        source_address, target_address = source_rows.ctypes.data, target_rows.ctypes.data
        return call_native(words[0], count, time, words[1], source_address, target_address)
    return 0
"""


class Kernel:
    """A function of one point, callable on arrays of points like a NumPy function."""

    def __init__(self, function: Any, outputs: int) -> None:
        self.function = getattr(function, "py_func", function)
        self.outputs = outputs
        self._loops: dict[Any, Any] = {}
        update_wrapper(self, self.function)

    def __reduce__(self) -> Any:
        return Kernel, (self.function, self.outputs)

    def __call__(self, *values: Any, **tables: Any) -> Any:
        """Positional arguments are numbers or one value a point. Keyword arguments are whole arrays."""
        routine = _BoundKernel(self, len(values), tables)
        if is_symbolic(*values):
            results = tuple(routine.nodes(*values))
        else:
            results = tuple(routine.native(tuple(np.ndim(value) == 0 for value in values))(values))
        return results[0] if self.outputs == 1 else results

    @cached_property
    def _key(self) -> str:
        return fingerprint(self.function)

    def loop(self, uniform: tuple[bool, ...], tables: tuple[tuple[str, int], ...]) -> Any:
        """The compiled batch loop, for tables of these element types and numbers of axes."""
        if (uniform, tables) not in self._loops:
            self._loops[uniform, tables] = self._compile(uniform, tables)
        return self._loops[uniform, tables]

    def _compile(self, uniform: tuple[bool, ...], tables: tuple[tuple[str, int], ...]) -> Any:
        setup = [f"u{row} = source[{row}, 0]" for row, same in enumerate(uniform) if same]
        arguments = [f"u{row}" if same else f"source[{row}, i]" for row, same in enumerate(uniform)]
        word = 2
        for index, (dtype, axes) in enumerate(tables):
            shape = "".join(f"words[{word + 1 + axis}], " for axis in range(axes))
            setup.append(f"t{index} = carray(as_pointer(words[{word}]), ({shape}), np.{dtype})")
            arguments.append(f"t{index}")
            word += 1 + axes
        # Cached objects are linked by symbol name, so the names must differ whenever the code does.
        key = fingerprint((self._key, uniform, tables, self.outputs))
        function = self.function
        point = FunctionType(function.__code__, function.__globals__, None, None, function.__closure__)
        point.__qualname__ = f"{function.__name__}_{key}"
        source = _SOURCE.format(
            key=key,
            setup="; ".join(setup),
            results=", ".join(f"target[{row}, i]" for row in range(self.outputs)),
            arguments=", ".join(arguments),
            words=word,
            inputs=len(uniform),
            outputs=self.outputs,
        )
        scope = {"np": np, "carray": numba.carray, "STRIDE": STRIDE, "__name__": __name__}
        scope |= {"as_pointer": as_pointer, "call_native": call_native}
        scope["point"] = helper(point, forceinline=True)
        exec(compile(source, __file__, "exec"), scope)
        scope[f"loop_{key}"] = helper(scope[f"loop_{key}"])
        return native_function(scope[f"batch_{key}"])


class _BoundKernel(Routine):
    def __init__(self, kernel: Kernel, positional: int, tables: dict[str, Any]) -> None:
        self.kernel, self.outputs = kernel, kernel.outputs
        bound = inspect.signature(kernel.function).bind(*range(positional), **tables)
        bound.apply_defaults()
        names = list(bound.arguments)[positional:]
        for name in names:
            if np.ndim(bound.arguments[name]) == 0:
                raise TypeError(f"pass the number {name!r} to a kernel by position; keywords are for arrays")
        self.tables = [np.ascontiguousarray(bound.arguments[name]) for name in names]

    def native(self, uniform: tuple[bool, ...]) -> Native:
        loop = self.kernel.loop(uniform, tuple((table.dtype.name, table.ndim) for table in self.tables))
        twin = Callback(self._repeat_in_python, self.outputs).native(uniform)
        words = [twin.address, twin.data.ctypes.data]
        for table in self.tables:
            words += [table.ctypes.data, *table.shape]
        return Native(loop.address, np.array(words, np.int64), self.outputs, (loop, twin, self.tables))

    def _repeat_in_python(self, *rows: Any) -> Any:
        for point in np.broadcast(*rows, 0.0):
            self.kernel.function(*point[:-1], *self.tables)
        raise RuntimeError(f"the compiled kernel {self.kernel.function.__qualname__} raised an exception")


def kernel(function: Callable[..., Any] | None = None, *, outputs: int = 1) -> Any:
    """Compile a function of one point with numba, for use inside any component's method.

    Write `@kernel`, or `@kernel(outputs=n)` for a function that returns a tuple of n numbers.
    """
    return partial(Kernel, outputs=outputs) if function is None else Kernel(function, outputs)
