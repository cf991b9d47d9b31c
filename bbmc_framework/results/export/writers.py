"""The built-in result files."""

import csv
import json
import math
from pathlib import Path
from typing import Any

from ...files.text import printable
from ...hookspecs import hookimpl
from ..record import Record
from . import netcdf
from .canvas import save_figure
from .columns import columns, estimate_columns
from .document import document
from .paraview import write_series, write_set
from .plots import figure
from .report import write_report


def _cell(value: Any) -> Any:
    return "" if math.isnan(value) else "steady" if value == math.inf else value


def _write_csv(result: Record, path: Path) -> None:
    """A row for each probe. Totals are further columns, repeated on each row of their time."""
    table = columns(result) if len(result.times) else {"time": result.instants}
    for name, values in estimate_columns(result.totals).items():
        table[name] = values.repeat(len(table["time"]) // len(values))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        # Spreadsheets in many countries split at semicolons, which would start a cell inside a name.
        writer.writerow(printable(name).replace(";", "_") for name in table)
        writer.writerows(map(_cell, row) for row in zip(*(each.tolist() for each in table.values()), strict=True))


def _write_json(result: Record, path: Path) -> None:
    """The document that `--json` prints."""
    path.write_text(json.dumps(document(result), allow_nan=False) + "\n", encoding="utf-8")


def _write_png(result: Record, path: Path) -> None:
    """Profiles with error bars, or a slice."""
    save_figure(figure(result), path)


@hookimpl
def bbmc_writers() -> dict[str, Any]:
    tables = {".nc": netcdf.write, ".csv": _write_csv, ".json": _write_json}
    return tables | {".vtu": write_set, ".pvd": write_series, ".html": write_report, ".png": _write_png}
