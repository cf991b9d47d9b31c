"""The lanes whose flag is set, found eight at a time and without a branch."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..fields.jit import inner

GROUP = 8
# For each pattern of eight flags, the places of those that are set, one to a byte, and their number.
_SET = [[place for place in range(GROUP) if pattern >> place & 1] for pattern in range(2**GROUP)]
_PLACES = np.array([sum(place << 8 * slot for slot, place in enumerate(places)) for places in _SET], np.uint64)
_COUNTS = np.array([len(places) for places in _SET], np.uint8)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, array).data, [index]), target.as_pointer()
    )


@intrinsic
def _eight_flags(context: Any, flags: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, signature.args[0], args[0], args[1].type(0), ir.IntType(GROUP))
        return builder.load(builder.gep(first, [args[1]]))

    return types.uint8(flags, types.int64), generate


@intrinsic
def _store_places(context: Any, lanes: Any, slot: Any, places: Any, first: Any) -> Any:
    """lanes[slot + k] = first + byte k of `places`"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, GROUP)
        offsets = builder.zext(builder.bitcast(args[2], ir.VectorType(ir.IntType(8), GROUP)), vector)
        first = builder.insert_element(ir.Constant(vector, None), args[3], word(0))
        first = builder.shuffle_vector(first, first, ir.Constant(vector, None))
        builder.store(
            builder.add(first, offsets),
            _address(context, builder, signature.args[0], args[0], args[1], vector),
            align=4,
        )

    return types.void(lanes, types.int64, types.uint64, types.int32), generate


@inner
def list_flagged(flags: np.ndarray, count: int, lanes: np.ndarray) -> int:
    """`flags` is a row that holds one bit a lane. Both arrays need room for a group beyond `count`."""
    found = 0
    for group in range((count + GROUP - 1) // GROUP):
        pattern = _eight_flags(flags, group)
        _store_places(lanes, found, _PLACES[pattern], group * GROUP)
        found += _COUNTS[pattern]
    while found and lanes[found - 1] >= count:
        found -= 1
    return found
