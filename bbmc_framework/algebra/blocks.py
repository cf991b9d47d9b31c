"""A 4 x 4 matrix of single precision in one register, by rows. It joins the quads of two nodes."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .quads import CHANNELS

ENTRIES = CHANNELS * CHANNELS
_INDEX = ir.IntType(32)
_VECTOR, _ROW = (ir.VectorType(ir.FloatType(), count) for count in (ENTRIES, CHANNELS))
_BYTES = ir.VectorType(ir.IntType(8), ENTRIES)
_PLACES = [divmod(entry, CHANNELS) for entry in range(ENTRIES)]


def new_blocks(*shape: int) -> np.ndarray:
    """Zeros of this shape and 16 entries, each block on a cache line of its own."""
    size = math.prod(shape) * ENTRIES
    flat = np.zeros(size + ENTRIES, np.float32)
    start = -flat.__array_interface__["data"][0] % 64 // 4
    return flat[start : start + size].reshape(*shape, ENTRIES)


class _BlockType(types.Type):
    pass


_BLOCK = _BlockType("block")
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any, vector: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(vector.count))]), vector.as_pointer())


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    return _picked(builder, builder.insert_element(ir.Constant(_ROW, ir.Undefined), value, _INDEX(0)), [0] * count)


def _added(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])


@intrinsic
def zero_block(context: Any) -> Any:
    return _BLOCK(), lambda context, builder, signature, args: ir.Constant(_VECTOR, None)


@intrinsic
def load_block(context: Any, table: Any, row: Any) -> Any:
    """A row of a C-contiguous array of shape (n, 16)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], args[0], args[1], _VECTOR), align=4)

    return _BLOCK(table, types.int64), generate


@intrinsic
def store_block(context: Any, table: Any, row: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature.args[0], args[0], args[1], _VECTOR), align=4)

    return types.void(table, types.int64, _BLOCK), generate


@intrinsic
def load_bytes(context: Any, table: Any, row: Any, unit: Any) -> Any:
    """A block that is stored as whole numbers of a `unit`, in a row of an array of bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = builder.load(_pointer(context, builder, signature.args[0], args[0], args[1], _BYTES), align=1)
        return builder.fmul(builder.sitofp(stored, _VECTOR), _repeated(builder, args[2], ENTRIES))

    return _BLOCK(table, types.int64, types.float32), generate


@intrinsic
def plus_block(context: Any, total: Any, factor: Any, block: Any) -> Any:
    """total + factor * block"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _added(builder, args[0], _repeated(builder, args[1], ENTRIES), args[2])

    return _BLOCK(_BLOCK, types.float32, _BLOCK), generate


@intrinsic
def plus_product(context: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left @ right"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, left, right = args
        for k in range(CHANNELS):
            column = _picked(builder, left, [CHANNELS * i + k for i, _ in _PLACES])
            total = _added(builder, total, column, _picked(builder, right, [CHANNELS * k + j for _, j in _PLACES]))
        return total

    return _BLOCK(_BLOCK, _BLOCK, _BLOCK), generate


@intrinsic
def plus_terms(context: Any, total: Any, block: Any, vectors: Any, row: Any) -> Any:
    """Adds the terms of `block` times a row of `vectors`, of shape (n, 4). `add_sums` completes the product."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.load(_pointer(context, builder, signature.args[2], args[2], args[3], _ROW), align=4)
        return _added(builder, args[0], args[1], _picked(builder, vector, [j for _, j in _PLACES]))

    return _BLOCK(_BLOCK, _BLOCK, vectors, types.int64), generate


@intrinsic
def add_sums(context: Any, vectors: Any, row: Any, factor: Any, terms: Any) -> Any:
    """Add `factor` times the sum of each row of `terms` to a row of `vectors`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (_picked(builder, args[3], list(range(j, ENTRIES, CHANNELS))) for j in range(CHANNELS))
        sums = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        target = _pointer(context, builder, signature.args[0], args[0], args[1], _ROW)
        total = _added(builder, builder.load(target, align=4), _repeated(builder, args[2], CHANNELS), sums)
        builder.store(total, target, align=4)

    return types.void(vectors, types.int64, types.float32, _BLOCK), generate


@intrinsic
def squared_size(context: Any, block: Any) -> Any:
    """The sum of the squares of the entries."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = builder.fmul(args[0], args[0])
        while (half := terms.type.count // 2) >= 1:
            lower, upper = (_picked(builder, terms, list(range(first, first + half))) for first in (0, half))
            terms = builder.fadd(lower, upper)
        return builder.extract_element(terms, _INDEX(0))

    return types.float32(_BLOCK), generate
