"""Output files, by extension."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import unknown
from ...files.atomic import check_writable, replacing
from ...registry import registered
from ..record import Record
from .vtu import write_ends, write_paths


def check_output(path: Path, writers: Mapping[str, Any] | None = None) -> Any:
    """Returns its writer."""
    writers = writers or registered("writer")
    if path.suffix.lower() not in writers:
        raise unknown(f"extension of {path}:", path.suffix, writers)
    check_writable(path)
    return writers[path.suffix.lower()]


def save(result: Record, path: Path) -> None:
    writer = check_output(path, result._writers)
    with replacing(path) as draft:
        writer(result, draft)
    for name, write in {"ends": write_ends, "paths": write_paths}.items():
        if name in result.arrays and path.suffix.lower() == ".vtu":
            with replacing(path.with_suffix(f".{name}.vtu")) as draft:
                write(result, draft)
