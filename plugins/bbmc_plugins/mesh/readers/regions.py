"""Choosing among the named parts of a file."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from bbmc_framework import InputError


def chosen(patterns: Sequence[str], names: Iterable[str]) -> set[str]:
    known, found = sorted(set(names)), set[str]()
    for pattern in patterns:
        matches = {name for name in known if name == pattern or fnmatchcase(name, pattern)}
        if not matches:
            raise InputError(f"no region {pattern!r}; the file has {', '.join(map(repr, known))}")
        found |= matches
    return found
