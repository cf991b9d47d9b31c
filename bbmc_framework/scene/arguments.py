"""The keys of a table as the arguments of a constructor, converted by its annotations."""

import inspect
import math
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any

import numpy as np

from ..checks import finite, one_of
from ..errors import InputError, blaming, unknown
from ..fields.expression import Expression
from ..fields.tracing import ScalarField, VectorField

_SEQUENCES = (Sequence, list, tuple)


def parameters_of(component: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        signature = inspect.signature(component, eval_str=True)
    except NameError:
        signature = inspect.signature(component)
    variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return {name: each for name, each in signature.parameters.items() if each.kind not in variable}


def as_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys, not {_brief(value)}")
    return value


def check_keys(table: Any, known: Iterable[str], required: Iterable[str] = ()) -> dict[str, Any]:
    names = list(known)
    for key in as_table(table):
        if key not in names:
            raise unknown("key", key, names)
    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    return dict(table)


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else text[:57] + "..."


@dataclass
class Reader:
    """Converts the values of one scene, and notes the files that they name.

    `built` keeps the components that read a file, for other versions of the same scene to reuse.
    """

    folder: Path
    names: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    built: dict[Any, Any] = field(default_factory=dict)
    expressions: list[Expression] = field(default_factory=list)

    def arguments(self, component: Any, table: Any, place: str, reserved: Sequence[str] = ()) -> dict[str, Any]:
        """`reserved` keys belong to the caller."""
        parameters = parameters_of(component)
        required = [name for name, each in parameters.items() if each.default is each.empty]
        with blaming(place):
            unsuited: set[str] = getattr(table, "optional", set()) - set(parameters)
            table = {key: value for key, value in as_table(table).items() if key not in unsuited}
            check_keys(table, [*parameters, *reserved], [name for name in required if name not in reserved])
        converted = {}
        for key, value in table.items():
            if key not in reserved:
                kind, default = parameters[key].annotation, parameters[key].default
                kind = float if kind is inspect.Parameter.empty and isinstance(default, float) else kind
                with blaming(f"{place}.{key}".removeprefix(".")):
                    converted[key] = self.convert(value, kind)
        return converted

    def build(self, component: Any, table: Any, place: str, reserved: Sequence[str] = ()) -> Any:
        arguments = self.arguments(component, table, place, reserved)
        with blaming(place):
            if "file" not in arguments or any(isinstance(each, Expression | list) for each in arguments.values()):
                return component(**arguments)
            key = component, repr(arguments)
            if key not in self.built:
                self.built[key] = component(**arguments)
            return self.built[key]

    def convert(self, value: Any, kind: Any) -> Any:
        origin, members = typing.get_origin(kind), typing.get_args(kind)
        if kind == ScalarField:
            return value if isinstance(value, float) and value == math.inf else self._field(value)
        if kind == VectorField:
            return [self._field(each) for each in (value if isinstance(value, list) else [value])]
        if origin in (UnionType, typing.Union):
            return self._either(value, [member for member in members if member is not NoneType])
        if origin is typing.Literal:
            return one_of("value", value, members)
        if origin in _SEQUENCES:
            if not isinstance(value, list | tuple | np.ndarray):
                raise InputError(f"expected a list, not {_brief(value)}")
            return tuple(self.convert(each, members[0]) for each in value)
        if origin in (dict, Mapping):
            return {key: self.convert(each, members[1]) for key, each in as_table(value).items()}
        return self._single(value, kind)

    def number(self, value: Any) -> float:
        return finite("the value", Expression(value, self.names).constant() if isinstance(value, str) else value)

    def path(self, value: Any) -> Path:
        if not isinstance(value, str | Path) or "\0" in str(value):
            raise InputError(f"expected the path of a file, not {_brief(value)}")
        path = self.folder / Path(value).expanduser()
        if not path.exists():  # as a scene written on Windows has it
            path = self.folder / str(value).replace("\\", "/")
        self.files[str(value)] = path
        return path

    def _field(self, value: Any) -> Any:
        if not isinstance(value, str):
            return self.number(value)
        self.expressions.append(Expression(value, self.names))
        return self.expressions[-1]

    def _single(self, value: Any, kind: Any) -> Any:
        if kind is float:
            return self.number(value)
        if kind is int:
            if not self.number(value).is_integer():
                raise InputError(f"expected a whole number, not {_brief(value)}")
            return value if isinstance(value, int) else int(self.number(value))
        if is_dataclass(kind) and isinstance(value, dict) and getattr(kind, "_is_table", False):
            return self.build(kind, value, "")
        if kind is Path:
            return self.path(value)
        if kind in (bool, str) and not isinstance(value, kind):
            raise InputError(f"expected {'true or false' if kind is bool else 'text'}, not {_brief(value)}")
        return value

    def _either(self, value: Any, kinds: list[Any]) -> Any:
        is_list = isinstance(value, list | tuple | np.ndarray)
        fitting = [kind for kind in kinds if (typing.get_origin(kind) in _SEQUENCES) == is_list] or kinds
        for kind in fitting[:-1]:
            try:
                return self.convert(value, kind)
            except InputError:
                continue
        return self.convert(value, fitting[-1])
