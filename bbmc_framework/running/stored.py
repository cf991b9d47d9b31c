"""Typed records as the lists and dicts of arrays that `job.state` holds, and back."""

import dataclasses
import types
import typing
from enum import IntEnum
from typing import Any

import numpy as np


def to_stored(value: Any) -> Any:
    """Arrays are shared, not copied."""
    if isinstance(value, float | np.ndarray | None):  # nearly all
        return value
    if dataclasses.is_dataclass(value):
        return {each.name: to_stored(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: to_stored(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_stored(each) for each in value]
    return int(value) if isinstance(value, IntEnum) else value


def from_stored(kind: Any, value: Any) -> Any:
    """A field that was added since `value` was stored takes its default."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if value is None else from_stored(arguments[0], value)
    if origin is list:
        return [from_stored(arguments[0], each) for each in value]
    if origin is tuple:
        return tuple(from_stored(arguments[0], each) for each in value)
    if origin is dict:
        return {key: from_stored(arguments[1], each) for key, each in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{key: from_stored(hints[key], each) for key, each in value.items()})
    if isinstance(kind, type) and issubclass(kind, tuple):
        return kind(*value)
    return kind(value) if isinstance(kind, type) and issubclass(kind, IntEnum) else value
