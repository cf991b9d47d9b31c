"""The errors that a user can fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A scene, file or argument is wrong. The command line prints the message and exits 2."""


class PluginError(InputError):
    """A plugin cannot be registered."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Prefix any `InputError` with the file or key that was being read."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}" if place != "" else str(error)) from error.__cause__


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    nearest = get_close_matches(str(name), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"unknown {kind} {name!r}{hint} Valid: {listed or 'none'}")


class SolveFailed(Exception):
    """A linear system could not be solved."""
