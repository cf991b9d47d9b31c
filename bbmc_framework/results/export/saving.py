"""Output files, by extension."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ...errors import unknown
from ...files.atomic import check_writable, replacing
from ...registry import registered
from ..record import Record
from .paraview import write_series, write_set


def check_output(path: Path, writers: Mapping[str, Any] | None = None) -> Any:
    """Returns its writer."""
    writers = writers or registered("writer")
    if path.suffix.lower() not in writers:
        raise unknown(f"extension of {path}:", path.suffix, writers)
    check_writable(path)
    return writers[path.suffix.lower()]


def save(result: Record, path: Path) -> None:
    writer = check_output(path, result._writers)
    # Those for ParaView write several files, each safely.
    with nullcontext(path) if writer in (write_set, write_series) else replacing(path) as draft:
        writer(result, draft)
