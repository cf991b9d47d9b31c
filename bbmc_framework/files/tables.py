"""Tables of numbers, as people, spreadsheets and other codes save them."""

import csv
import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, unknown
from .text import decode_text, read_bytes

MAX_TABLE_BYTES, MAX_ROWS = 256 * 2**20, 5_000_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(
    r"#(N/?[AVDB]\b|[^\W\d_][\w/]*[!?])(\s*[,;\t|]|\s+[-+.\d]|\s*$)|#{3,}\s*[,;\t]\s*[-+.\d]"
)
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|somme|average|mean):?")
_SAMPLE_LINES = 60
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)['\u2019\u00a0\u202f](?=\d{3}(\D|$))")
_AXIS = re.compile(r"(?:(?:coord|coordinates?|pos|position|points?)[ _:.-]*)?([xyz])(?:[ _-]*(?:coord\w*|pos\w*|m))?")

Row = tuple[int, list[str]]
IsKey = Callable[[str], bool]


@dataclass(frozen=True)
class Table:
    """Rows of text under `names`, which is empty if the file has no header."""

    names: list[str]
    rows: list[Row]
    decimal: str

    def column(self, name: str) -> np.ndarray:
        """The numbers under a name, which is matched in any case and with or without its unit."""
        for wanted, names in ((name, self.names), (_plain(name), list(map(_plain, self.names)))):
            found = [index for index, each in enumerate(names) if each == wanted]
            if len(found) > 1:
                options = ", ".join(repr(self.names[index]) for index in found)
                raise InputError(f"more than one column matches {name!r}: {options}")
            if found:
                return self._numbers(found[0])
        raise unknown("column", name, self.names)

    def points(self, dimension: int | None = None) -> np.ndarray:
        """The columns x, y and z as an array of shape (n, dimension); without a header, all columns."""
        if not self.names:
            width = max(len(cells) for _, cells in self.rows)
            if width != (dimension or min(width, 3)):
                raise InputError(f"{width} columns, and no header that names x, y or z; expected {dimension or 3}")
            return np.column_stack([self._numbers(index) for index in range(width)])
        axes = [_axis(name) for name in self.names]
        for axis in "xyz"[: dimension or 1]:
            if axis not in axes:
                raise InputError(f"no column for {axis} among {', '.join(map(repr, self.names))}")
        for axis in "xyz":
            if axes.count(axis) > 1:
                raise InputError(f"more than one column gives {axis}")
        points = np.column_stack([self._numbers(axes.index(axis)) for axis in "xyz" if axis in axes])
        if dimension and np.any(points[:, dimension:]):
            raise InputError(f"the table has {points.shape[1]} coordinates, but the domain is {dimension}D")
        return points[:, :dimension]

    def _numbers(self, index: int) -> np.ndarray:
        values = np.empty(len(self.rows))
        for row, (line, cells) in enumerate(self.rows):
            cell = cells[index] if index < len(cells) else ""
            values[row] = _number(cell, self.decimal)
            if not math.isfinite(values[row]):
                column = repr(self.names[index]) if self.names else index + 1
                problem = f"{cell!r} is not a finite number with {self.decimal!r} for decimals"
                raise InputError(f"line {line}, column {column}: {problem if cell else 'the value is missing'}")
        return values


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a table with coordinates. Any title above the header, comments and blank rows are skipped."""
    return _table(path, lambda name: _axis(name) == "x")


def read_series(path: str | os.PathLike[str], column: int | str | None) -> tuple[np.ndarray, np.ndarray]:
    """The times, from the column that is named so or else the first, and the values. `column` counts from 1."""
    table = _table(path, _is_time)
    width, rows = len(table.names) or max(len(cells) for _, cells in table.rows), table.rows
    time = next((index for index, name in enumerate(table.names) if _is_time(name)), 0)
    if not table.names and len(rows) > 2 and all(cell.isdigit() for cell in rows[0][1]):
        counts, times = int(rows[0][1][0]), replace(table, rows=rows[:2])._numbers(0)
        # SimVascular's first line holds the number of rows, and of Fourier modes.
        if times[0] > times[1] and (counts == len(rows) - 1 or str(path).lower().endswith(".flow")):
            if counts != len(rows) - 1:
                raise InputError(f"the first line promises {counts} rows, but there are {len(rows) - 1}")
            table = replace(table, rows=rows[1:])
    if isinstance(column, str):
        return table._numbers(time), table.column(column)
    if column is None and width != 2:
        raise InputError(f"expected a column of times and one of values, but found {width}; choose one with `column`")
    if column is not None and not 1 <= column <= width:
        raise InputError(f"column must be from 1 to {width}, not {column}")
    return table._numbers(time), table._numbers(1 - time if column is None else column - 1)


def _is_time(name: str) -> bool:
    return re.fullmatch(r"t|(flow[ _-]?)?times?([ _-]+m?s(ec\w*)?)?", _plain(name)) is not None


def _table(path: str | os.PathLike[str], is_key: IsKey) -> Table:
    """Its header is a line with a name that `is_key`."""
    text = decode_text(read_bytes(path, MAX_TABLE_BYTES)).replace("\u2212", "-")
    if text.count("\n") > MAX_ROWS + _SAMPLE_LINES:
        raise InputError(f"the table has more than the limit of {MAX_ROWS} rows")
    if "\0" in text:
        raise InputError("it is not a text table; save it as CSV")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"\u00a0')]
    try:
        delimiter = max(_DELIMITERS, key=lambda each: _plausibility(lines, each, is_key))
        names, start = _header(lines, delimiter, is_key)
        rows = _rows([each for each in lines[start:] if not _is_comment(each[1])], delimiter)
    except csv.Error as error:
        raise InputError(f"it is not a readable table: {error}") from None
    # Below a header only a row of units may be skipped. Without one, any row that starts with words may.
    while rows and (_is_units(rows[0][1]) if names else _is_title(rows[0][1])):
        rows.pop(0)
    rows = [row for row in rows if row[1] != names and any(row[1])]
    while rows and any(map(_SUMMARY.fullmatch, rows[-1][1])):
        rows.pop()
    if not rows:
        raise InputError("the table has no rows of numbers")
    for line, cells in rows:
        if names and len(cells) > len(names):
            raise InputError(f"line {line} has {len(cells)} values, but the header names {len(names)}")
    return Table(names, rows, _decimal_mark(rows))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line.lstrip())


def _rows(lines: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
    texts = (" ".join(line.split()) if delimiter == " " else line for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((lines[reader.line_num - 1][0], cells))
    return rows


def _header(lines: Sequence[tuple[int, str]], delimiter: str, is_key: IsKey) -> tuple[list[str], int]:
    """The last line above the numbers that names the key, and the index of the line after it."""
    found: tuple[list[str], int] = [], 0
    for index, (number, line) in enumerate(lines[:_SAMPLE_LINES]):
        text = line.lstrip("#%/ ") if _is_comment(line) else line
        cells = next(iter(_rows([(number, text)], delimiter)), (0, []))[1]
        if delimiter == " " and re.search(r" [@(\[]", text):  # names with units, as COMSOL writes them
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?(?: @ \S+(?:, \S+)*)?", text)
        if any(map(is_key, cells)) and not any(map(_is_number, cells)):
            found = cells, index + 1
        elif found[0] and any(map(_is_number, cells)):
            break
    return found


def _plausibility(lines: Sequence[tuple[int, str]], delimiter: str, is_key: IsKey) -> tuple[bool, float, int]:
    """A delimiter is better if its header fits its rows, and then if more of each row is numbers."""
    names, start = _header(lines, delimiter, is_key)
    sample = [each for each in lines[start:][-_SAMPLE_LINES:] if not _is_comment(each[1])]
    rows = [cells for _, cells in _rows(sample, delimiter) if cells]
    numeric = sum(sum(map(_is_number, cells)) / len(cells) for cells in rows)
    return bool(names) and numeric > 0, len(names) or numeric, max(map(len, rows), default=0) > 1


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", cell)) is not None


def _is_units(cells: list[str]) -> bool:
    return all(re.fullmatch(r"|[-=]+|[(\[].*[)\]]|[cm\u00b5]?m|s|Pa|m/s", cell) for cell in cells)


def _is_title(cells: list[str]) -> bool:
    return not cells or (not _is_number(cells[0]) and sum(map(_is_number, cells)) < len(cells) / 2)


def _plain(name: str) -> str:
    return re.split(r"\s*[@(\[]|\s+/", name.strip())[0].strip().casefold()


def _axis(name: str) -> str | None:
    plain = _plain(name)
    if indexed := re.fullmatch(r"(?:points|coordinates)[:_]([012])", plain):
        return "xyz"[int(indexed[1])]
    named = _AXIS.fullmatch(plain)
    return named[1] if named else None


def _decimal_mark(rows: list[Row]) -> str:
    with_comma = [cell for _, cells in rows for cell in cells if "," in cell and _is_number(cell)]
    if not with_comma:
        return "."
    if any(cell.rfind(",") > cell.rfind(".") and not _GROUPED[","].fullmatch(cell) for cell in with_comma):
        return ","
    if any("." in cell and _is_number(cell) for _, cells in rows for cell in cells):
        return "."
    raise InputError(f"{with_comma[0]!r} could hold a decimal comma or thousands; write it with a point or neither")


def _number(cell: str, decimal: str) -> float:
    """NaN for anything unclear. A thousands mark is trusted only beside a decimal mark."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if not _is_number(cell):
        return math.nan
    group = "," if decimal == "." else "."
    whole, mark, rest = _SPACED_THOUSANDS.sub("", cell).lower().replace("d", "e").partition(decimal)
    if mark and _GROUPED[group].fullmatch(whole):
        whole = whole.replace(group, "")
    try:
        return math.nan if group in whole else float(whole + "." + rest if mark else whole)
    except ValueError:
        return math.nan
