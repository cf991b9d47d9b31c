"""The one calling convention of compiled fields.

    status = function(count, time, data, inputs, outputs)

`inputs` and `outputs` are blocks of rows, `STRIDE` doubles apart, with one column for each point.
"""

import ctypes
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .graph import Node, as_node, node

LANES = 1024
STRIDE = LANES + 48  # rows nearly a multiple of 4 KiB apart compete for cache sets, and loads wait for stores
OK, NOT_FINITE, RAISED = 0, 1, 2

SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p
)

_pending = threading.local()


def hold_exception(error: BaseException) -> int:
    """Keep an exception while the compiled frames above it return."""
    _pending.error = error
    return RAISED


def raise_held_exception() -> None:
    error = _pending.__dict__.pop("error", None)
    if error is not None:
        raise error


def new_rows(count: int) -> np.ndarray:
    """A zeroed block whose rows start on cache lines."""
    flat = np.zeros(count * STRIDE + 8)
    start = -flat.ctypes.data % 64 // 8
    return flat[start : start + count * STRIDE].reshape(count, STRIDE)


def rows_at(address: int, count: int) -> np.ndarray:
    block = (ctypes.c_double * (count * STRIDE)).from_address(address)
    return np.frombuffer(memoryview(block)).reshape(count, STRIDE)


@dataclass(frozen=True, eq=False)
class Native:
    """A compiled function with its data. `owns` keeps alive whatever the data points to."""

    address: int
    data: np.ndarray
    outputs: int
    owns: Any = None

    def __call__(self, inputs: Sequence[Any], time: float = 0.0) -> np.ndarray:
        """Evaluate at any number of points. The result has one row for each output."""
        columns = np.broadcast_arrays(*(np.asarray(row, float) for row in inputs))
        shape, flat = columns[0].shape, [column.reshape(-1) for column in columns]
        source, target = new_rows(len(flat)), new_rows(self.outputs)
        result = np.empty((self.outputs, flat[0].size))
        function = SIGNATURE(self.address)
        blocks = self.data.ctypes.data, source.ctypes.data, target.ctypes.data
        for start in range(0, flat[0].size, LANES):
            count = min(LANES, flat[0].size - start)
            for row, column in enumerate(flat):
                source[row, :count] = column[start : start + count]
            if function(count, time, *blocks) == RAISED:
                raise_held_exception()
            result[:, start : start + count] = target[:, :count]
        return result.reshape(self.outputs, *shape)


class Routine(ABC):
    """Code that a formula calls without seeing inside it."""

    outputs: int

    @abstractmethod
    def native(self, uniform: tuple[bool, ...]) -> Native:
        """The compiled routine. An input that is `uniform` is given only in the first column of its row."""

    def nodes(self, *args: Any) -> list[Node]:
        call = node("call", *map(as_node, args), payload=self)
        return [node("output", call, payload=row) for row in range(self.outputs)]
