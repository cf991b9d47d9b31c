"""Output that never damages an existing file."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


def try_folder(folder: Path) -> None:
    """Raises OSError unless a file can be made in it. On Windows, `tempfile` would retry a refusal for hours."""
    folder.mkdir(parents=True, exist_ok=True)
    (trial := folder / f".{uuid.uuid4().hex}").touch(exist_ok=False)
    trial.unlink()


def check_writable(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")
        try_folder(path.resolve().parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a neighbour of `path` to write, which takes its place only when it is whole and on disk."""
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{target.stem[:100]}.{os.getpid()}.partial{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
