"""Airfoil coordinates: one loop (Selig), or two counts and then each side from the nose (Lednicer)."""

import re

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, loop_cells, make_soup

_WIDEST_TRAILING_EDGE = 0.2  # of the chord


def _numbers(line: str) -> list[float] | None:
    """Commas are decimal marks where something else separates the values."""
    text = line.replace('"', "").replace("\u2212", "-").strip(" \t,;\u00a0")
    words = re.split(r"\s*;\s*|\s*,\s+|\s+,\s*|\s+", text)
    try:
        return [float(word.replace(",", ".")) for word in (words if len(words) > 1 else text.split(","))]
    except ValueError:
        return None


def read_airfoil(data: bytes) -> Soup:
    rows: list[list[float]] = []
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        if not line.strip(' \t,;"\u00a0') or line.lstrip().startswith("#"):
            continue
        values = _numbers(line)
        if values and (len(values) == 2 or (len(values) == 3 and values[2] == 0)):
            rows.append(values[:2])
        elif rows:
            raise InputError(f"line {number} is not a pair of coordinates: {line.strip()[:60]!r}")
    if len(rows) < 3:
        raise InputError("an outline needs at least three lines with x and y")
    points, (upper, lower) = np.array(rows), rows[0]
    could_count = min(upper, lower) >= 2 and upper.is_integer() and lower.is_integer()
    if could_count and upper + lower == len(points) - 1:
        points = np.concatenate([points[int(upper) : 0 : -1], points[int(upper) + 1 :]])
    elif could_count and min(upper, lower) > 2 * np.abs(points[1:]).max():
        raise InputError(f"the file counts {upper:g} + {lower:g} points, but holds {len(points) - 1}: it is truncated")
    cells = loop_cells(len(points))
    is_open = np.linalg.norm(points[0] - points[-1]) > _WIDEST_TRAILING_EDGE * np.ptp(points, axis=0).max()
    return make_soup(points, cells[:-1] if is_open else cells)
