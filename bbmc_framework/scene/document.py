"""The TOML of a scene, and `--set`."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.text import decode_text, read_bytes

MAX_SCENE_BYTES = 16 * 2**20
MAX_DEPTH = 16
PROBE_FORMS = ("points", "line", "grid", "plane", "file")
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,500}+"|'[^'\n]{0,500}+')[ \t]*+){200}""")


def parse_toml(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):  # which would cost the parser its length squared
        raise InputError(f"values are nested more than {MAX_DEPTH} deep")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"values are nested more than {MAX_DEPTH} deep") from None
    except ValueError as error:
        curly = any(mark in text for mark in "\u201c\u201d")
        raise InputError(f"not valid TOML: {error}" + ('; use straight quotes (")' if curly else "")) from None
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        nested = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [item for items in nested for item in items]
    if level:
        raise InputError(f"values are nested more than {MAX_DEPTH} deep")
    return document


def read_document(path: Path) -> dict[str, Any]:
    return parse_toml(decode_text(read_bytes(path, MAX_SCENE_BYTES)))


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML, or else a string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set needs KEY=VALUE, not {text!r}")
    try:
        parsed = parse_toml(f"value = {value}")
    except InputError:
        return key.strip(), value.strip()
    return key.strip(), parsed["value"] if len(parsed) == 1 else value


def split_key(key: str) -> list[str]:
    """The parts of a dotted key. A part with dots in it is quoted, as in TOML."""
    if not any(quote in key for quote in "\"'"):
        return [part.strip() for part in key.split(".")]
    parts, table = [], parse_toml(f"{key} = 0")
    while isinstance(table, dict):
        ((part, table),) = table.items()
        parts.append(part)
    return parts


class Retyped(dict[str, Any]):
    """A table whose type was overridden. The file's own keys, `optional`, may not suit the new type."""

    optional: set[str]


def overridden(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(document)
    for key, value in sorted(overrides.items(), key=lambda item: not item[0].endswith((".type", ".method"))):
        *parents, last = split_key(key)
        holder: Any = None
        table: Any = result
        for part in parents:
            holder, place = table, _slot(table, part, key, {})
            table = holder[place]
        if last in ("type", "method") and holder and isinstance(table, dict) and table.get(last) != value:
            holder[place] = retyped = Retyped(table)
            retyped.optional, table = set(table), retyped
        if isinstance(table, Retyped):
            table.optional.discard(last)
        if parents == ["probes"] and last in PROBE_FORMS and isinstance(table, dict):
            for form in PROBE_FORMS:
                table.pop(form, None)
        table[_slot(table, last, key, None)] = copy.deepcopy(value)
    return result


def _slot(table: Any, part: str, key: str, blank: Any) -> Any:
    """The index or key that `part` names, made if it is absent."""
    if isinstance(table, dict):
        table.setdefault(part, [] if part in ("source", "obstacle") and ".scalar." not in f".{key}" else blank)
        return part
    if not isinstance(table, list):
        raise InputError(f"cannot set {key}: {part!r} is under a value that is not a table")
    if not part.isdecimal() or int(part) > len(table):
        raise InputError(f"cannot set {key}: {part!r} must be an index from 0 to {len(table)}")
    if int(part) == len(table):
        table.append(blank)
    return int(part)
