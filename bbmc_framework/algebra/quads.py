"""Four doubles in one register. numba would otherwise work on the channels of a field one at a time."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_constant
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable, typeof_impl

CHANNELS = 4
PRESSURE = 3  # the channel after the velocity's
_VECTOR = ir.VectorType(ir.DoubleType(), CHANNELS)
_INDEX = ir.IntType(32)


def new_quads(*shape: int, zeroed: bool = True) -> np.ndarray:
    """An array of this shape and four channels. NumPy's own would have every other quad across two cache lines."""
    size = math.prod(shape) * CHANNELS
    flat = (np.zeros if zeroed else np.empty)(size + 8)
    start = -flat.__array_interface__["data"][0] % 64 // 8
    return flat[start : start + size].reshape(*shape, CHANNELS)


def copy_of(quads: np.ndarray) -> np.ndarray:
    copy = new_quads(*quads.shape[:-1], zeroed=False)
    copy[:] = quads
    return copy


def as_quads(rows: np.ndarray) -> np.ndarray:
    """From the shape (channel, n) to (n, 4)."""
    quads = np.zeros((rows.shape[1], CHANNELS))
    quads[:, : len(rows)] = rows.T
    return quads


class _QuadType(types.Type):
    """Not a tuple, which would be taken apart and put together again at every turn of a loop."""


class _Zeros:
    def __repr__(self) -> str:
        return "NOTHING"


NOTHING: Any = _Zeros()
_QUAD = _QuadType("quad")
typeof_impl.register(_Zeros)(lambda value, context: _QUAD)
lower_constant(_QuadType)(lambda context, builder, kind, value: ir.Constant(_VECTOR, None))
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@type_callable(operator.getitem)
def _type_channel(context: Any) -> Any:
    return lambda values, index: types.float64 if values == _QUAD and isinstance(index, types.Integer) else None


@lower_builtin(operator.getitem, _QuadType, types.Integer)
def _channel(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_element(*args)


def _packed(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [builder.shl(args[1], args[1].type(2))]), _VECTOR.as_pointer())


@intrinsic
def quad(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _QUAD(*[types.float64] * CHANNELS), lambda context, builder, signature, args: _packed(builder, args)


@intrinsic
def load(context: Any, table: Any, row: Any) -> Any:
    """A row of a C-contiguous array of shape (n, 4)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return _QUAD(table, types.int64), generate


@intrinsic
def store(context: Any, table: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)

    return types.void(table, types.int64, _QUAD), generate


@intrinsic
def plus(context: Any, total: Any, factor: Any, values: Any) -> Any:
    """total + factor * values"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_packed(builder, [args[1]] * CHANNELS), args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return _QUAD(_QUAD, types.float64, _QUAD), generate
