"""GDSII layouts. A region is a layer, as "1/0" with its data type, or a top cell."""

import tempfile
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import InputError

from ...extras import optional
from ..soup import UNNAMED, Soup
from .outlines import outline_of
from .placements import MAX_NESTING, MAX_PLACEMENTS
from .regions import chosen

_END = b"\x00\x04\x04\x00"
_UNITS = {1.0: "meters", 1e-3: "millimeters", 1e-6: "micrometers", 1e-9: "nanometers"}


def read_gdsii(data: bytes, regions: Sequence[str]) -> Soup:
    gdstk = optional("gdstk", "formats")
    if not data.startswith(b"\x00\x06\x00\x02") or _END not in data[-4096:]:
        raise InputError("the file is truncated, or is not GDSII")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (file := Path(folder) / "layout.gds").write_bytes(data)
        try:
            library = gdstk.read_gds(file)
        except (OSError, RuntimeError) as error:
            raise InputError(f"the file is not valid GDSII ({error})") from None
    tops = {cell.name: cell for cell in library.top_level() if not cell.name.startswith("$$$")}
    names = [name for name in regions if name in tops] or list(tops)
    if len(names) != 1:
        raise InputError(f"it has the top cells {', '.join(map(repr, tops)) or 'none'}; choose one with `region`")
    _check_size(tops[names[0]])
    polygons = [(f"{each.layer}/{each.datatype}", each.points) for each in tops[names[0]].get_polygons()]
    layers = sorted({layer for layer, _ in polygons})
    patterns = [f"{each}/*" if each.isdecimal() else each for each in regions if each not in tops]
    if len(layers) > 1 and not patterns:
        raise InputError(f'it has the layers {", ".join(map(repr, layers))}; choose with `region`, or "*" for all')
    wanted = chosen(patterns or ["*"], layers)
    curves = [(UNNAMED, np.concatenate([points, points[:1]])) for layer, points in polygons if layer in wanted]
    return outline_of(curves, _UNITS.get(float(f"{library.unit:.6g}"), f"{library.unit:g} meters"))


def _check_size(top: Any) -> None:
    cells = {top.name: top}

    @cache
    def count(name: str, depth: int) -> int:
        if depth > MAX_NESTING:
            raise InputError(f"cells are nested more than {MAX_NESTING} deep")
        total = 1 + len(cells[name].polygons) + len(cells[name].paths)
        for each in cells[name].references:
            if isinstance(each.cell, str):
                raise InputError(f"the cell {each.cell!r} is in another library")
            cells[each.cell.name] = each.cell
            total += max(each.repetition.size, 1) * count(each.cell.name, depth + 1)
        return total

    if count(top.name, 0) > 2 * MAX_PLACEMENTS:
        raise InputError(f"it has more than the limit of {2 * MAX_PLACEMENTS} shapes and placements")
