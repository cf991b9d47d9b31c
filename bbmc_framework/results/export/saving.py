"""Output files, by extension."""

import csv
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import unknown
from ...files.atomic import check_writable, replacing
from ...files.text import printable
from ..record import Record
from . import netcdf
from .canvas import save_figure
from .columns import columns, estimate_columns
from .document import document
from .plots import figure
from .vtu import write_ends, write_paths, write_probes


def _cell(value: Any) -> Any:
    return "" if math.isnan(value) else "steady" if value == math.inf else value


def _write_csv(result: Record, path: Path) -> None:
    """Quantities of patches are further columns, repeated on each row of their time."""
    table = columns(result)
    for name, values in estimate_columns(result.totals).items():
        table[name] = values.repeat(len(result.times) // len(values))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        # Spreadsheets in many countries split at semicolons, which would start a cell inside a name.
        writer.writerow(printable(name).replace(";", "_") for name in table)
        writer.writerows(map(_cell, row) for row in zip(*(each.tolist() for each in table.values()), strict=True))


def _write_json(result: Record, path: Path) -> None:
    path.write_text(json.dumps(document(result), allow_nan=False) + "\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[Record, Path], None]] = {
    ".nc": netcdf.write,
    ".csv": _write_csv,
    ".json": _write_json,
    ".vtu": write_probes,
    ".png": lambda result, path: save_figure(figure(result), path),
}


def check_output(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise unknown(f"extension of {path}:", path.suffix, _WRITERS)
    check_writable(path)


def save(result: Record, path: Path) -> None:
    check_output(path)
    with replacing(path) as draft:
        _WRITERS[path.suffix.lower()](result, draft)
    for name, write in {"ends": write_ends, "paths": write_paths}.items():
        if name in result.arrays and path.suffix.lower() == ".vtu":
            with replacing(path.with_suffix(f".{name}.vtu")) as draft:
                write(result, draft)
