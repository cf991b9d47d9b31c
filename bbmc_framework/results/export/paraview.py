"""The sets of files for ParaView: one of each kind for all times, or a series."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from ...files.atomic import replacing
from ..record import Record
from ..views import field_mesh, lines_of, segments_of
from .vtu import time_endings, write_cells, write_ends, write_paths, write_probes

_KINDS = {"walls": {2: ("line", [0, 1]), 3: ("triangle", [0, 1, 2])}}
_KINDS["volume"] = {2: ("quad", [0, 2, 3, 1]), 3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3])}
_OVER_A_CYCLE = ("tawss", "osi")
Writer = Callable[[Path], None]


def write_set(result: Record, path: Path) -> None:
    """The probes for ParaView. Wall maps, the volume and lines go beside it, as NAME.walls.vtu and so on."""
    timeless = {"streamlines": _write_lines, "ends": write_ends, "paths": write_paths}
    writers = {"probes": partial(write_probes, result, instant=None)} | _timed(result, None)
    writers |= {name: partial(write, result) for name, write in timeless.items() if name in result.arrays}
    for name, write in writers.items():
        with replacing(path if name == "probes" else path.with_suffix(f".{name}.vtu")) as draft:
            write(draft)


def write_series(result: Record, path: Path) -> None:
    """A time series for ParaView, whose files are NAME.walls.0.vtu and so on."""
    entries = []
    for instant, time in enumerate(result.instants.tolist()):
        for part, (name, write) in enumerate(_timed(result, instant).items()):
            with replacing(file := path.with_suffix(f".{name}.{instant}.vtu")) as draft:
                write(draft)
            when = time if np.isfinite(time) else 0.0
            entries.append(f'<DataSet timestep="{when!r}" part="{part}" name="{name}" file="{escape(file.name)}"/>')
    if "streamlines" in result.arrays:
        with replacing(path.with_suffix(".streamlines.vtu")) as draft:
            _write_lines(result, draft)
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1"><Collection>', *entries]
    with replacing(path) as draft:
        draft.write_text("\n".join([*lines, "</Collection></VTKFile>\n"]), encoding="utf-8")


def _timed(result: Record, instant: int | None) -> dict[str, Writer]:
    writers: dict[str, Writer] = {"probes": partial(write_probes, result, instant=instant)} if len(result.times) else {}
    return writers | {
        kind: partial(_write_mesh, result, kind, instant) for kind in _KINDS if f"{kind}.cells" in result.arrays
    }


def _write_mesh(result: Record, kind: str, instant: int | None, path: Path) -> None:
    """Among all times, the last also has the plain names."""
    mesh, data = field_mesh(result, kind), dict[str, np.ndarray]()
    assert mesh is not None
    for index, ending in ({-1: ""} | time_endings(result, None) if instant is None else {instant: ""}).items():
        for name, (value, error) in mesh.fields.items():
            if not (ending and name in _OVER_A_CYCLE):
                label = name.replace("scalars/", "scalar_")
                label += "_" * (label in data)
                data |= {label + ending: value[index], f"{label}_error{ending}": error[index]}
    shape, order = _KINDS[kind][result.dimension]
    write_cells(path, mesh.vertices, {shape: mesh.cells[:, order]}, data)


def _write_lines(result: Record, path: Path) -> None:
    """`outlet` counts in the order of the domain's patches, and is -1 for a line that stays."""
    rows, ends = result.arrays["streamlines"], result.arrays["streamline_ends"]
    data = dict(zip(("line", "age", "speed"), rows.T, strict=False))
    data |= dict(zip(("residence_time", "residence_time_error", "outlet"), ends[rows[:, 0].astype(int)].T, strict=True))
    write_cells(path, rows[:, 3:], {"line": segments_of(lines_of(result))}, data)
