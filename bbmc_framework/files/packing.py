"""Nested lists and dicts of numbers and arrays, as one NumPy archive. Reading it runs no code."""

import io
import json
from typing import Any

import numpy as np

_ARRAY = "$array"


def pack(value: Any) -> bytes:
    arrays: dict[str, Any] = {}

    def set_aside(each: Any) -> Any:
        if isinstance(each, np.generic):
            return each.item()
        arrays[name := f"a{len(arrays)}"] = each
        return {_ARRAY: name}

    tree, buffer = json.dumps(value, default=set_aside).encode(), io.BytesIO()
    np.savez(buffer, allow_pickle=False, tree=np.frombuffer(tree, np.uint8), **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return json.loads(
            archive["tree"].tobytes(), object_hook=lambda each: archive[each[_ARRAY]] if _ARRAY in each else each
        )
