"""Python code behind the native calling convention."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .native import OK, SIGNATURE, Native, Routine, hold_exception, rows_at


class Callback(Routine):
    """Calls `function(*rows)` once a batch. It returns one array or number for each output."""

    def __init__(self, function: Callable[..., Sequence[Any]], outputs: int) -> None:
        self.function, self.outputs = function, outputs

    def native(self, uniform: tuple[bool, ...]) -> Native:
        def batch(count: int, time: float, data: int, source: int, target: int) -> int:
            try:
                rows, result = rows_at(source, len(uniform)), rows_at(target, self.outputs)
                args = [rows[row, 0] if same else rows[row, :count] for row, same in enumerate(uniform)]
                with np.errstate(all="ignore"):
                    for row, values in enumerate(self.function(*args)):
                        result[row, :count] = values
            except BaseException as error:
                return hold_exception(error)
            return OK

        pointer = SIGNATURE(batch)
        return Native(ctypes.cast(pointer, ctypes.c_void_p).value or 0, np.zeros(1), self.outputs, pointer)
