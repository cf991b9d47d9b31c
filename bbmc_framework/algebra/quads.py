"""Four doubles in one register. numba would otherwise work on the channels of a field one at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

CHANNELS = 4
PRESSURE = 3  # the channel after the velocity's
NOTHING = (0.0, 0.0, 0.0, 0.0)
_QUAD = types.UniTuple(types.float64, CHANNELS)
_VECTOR = ir.VectorType(ir.DoubleType(), CHANNELS)
_INDEX = ir.IntType(32)


def _packed(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(CHANNELS):
        value = values if values.type == ir.DoubleType() else builder.extract_value(values, lane)
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _unpacked(context: Any, builder: Any, vector: Any) -> Any:
    return context.make_tuple(
        builder, _QUAD, [builder.extract_element(vector, _INDEX(lane)) for lane in range(CHANNELS)]
    )


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [builder.shl(args[1], args[1].type(2))]), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, table: Any, row: Any) -> Any:
    """A row of a C-contiguous array of shape (n, 4)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unpacked(context, builder, builder.load(_row_pointer(context, builder, signature, args), align=8))

    return _QUAD(table, types.int64), generate


@intrinsic
def store(context: Any, table: Any, row: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(_packed(builder, args[2]), _row_pointer(context, builder, signature, args), align=8)

    return types.void(table, types.int64, _QUAD), generate


@intrinsic
def plus(context: Any, total: Any, factor: Any, quad: Any) -> Any:
    """total + factor * quad"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, factor, quad = (_packed(builder, arg) for arg in args)
        product = builder.fmul(factor, quad, flags=["contract"])
        return _unpacked(context, builder, builder.fadd(total, product, flags=["contract"]))

    return _QUAD(_QUAD, types.float64, _QUAD), generate
