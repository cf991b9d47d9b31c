"""The sets of files for ParaView: one of each kind for all times, or a series."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from ...files.atomic import replacing
from ..carried import ParticleSample, particles_of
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
    for name, write in (writers | _of_particles(result)).items():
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
    timeless: dict[str, Writer] = (
        {"streamlines": partial(_write_lines, result)} if "streamlines" in result.arrays else {}
    )
    for name, write in (timeless | _of_particles(result)).items():
        with replacing(path.with_suffix(f".{name}.vtu")) as draft:
            write(draft)
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1"><Collection>', *entries]
    with replacing(path) as draft:
        draft.write_text("\n".join([*lines, "</Collection></VTKFile>\n"]), encoding="utf-8")


def _timed(result: Record, instant: int | None) -> dict[str, Writer]:
    writers: dict[str, Writer] = {"probes": partial(write_probes, result, instant=instant)} if len(result.times) else {}
    return writers | {
        kind: partial(_write_mesh, result, kind, instant) for kind in _KINDS if f"{kind}.cells" in result.arrays
    }


def _of_particles(result: Record) -> dict[str, Writer]:
    """`kind` counts in the order of the scene's particles."""
    samples = list(particles_of(result).values())
    writers: dict[str, Writer] = {}
    if any(len(sample.times) for sample in samples):
        writers["particles"] = partial(_write_particles, samples, result.arrays["patch_names"].tolist())
    return writers | ({"tracks": partial(_write_tracks, samples)} if any(sample.tracks for sample in samples) else {})


def _write_particles(samples: list[ParticleSample], names: list[str], path: Path) -> None:
    """`patch` counts in the order of the domain's patches, and is -1 for one that has not ended."""
    data = {
        "kind": np.arange(len(samples)).repeat([len(sample.times) for sample in samples]),
        "patch": np.array([-1 if patch is None else names.index(patch) for one in samples for patch in one.patches]),
        "time": np.concatenate([sample.times for sample in samples]),
        "stuck": np.concatenate([sample.is_stuck for sample in samples]).astype(int),
    }
    points = np.vstack([sample.positions for sample in samples])
    write_cells(path, points, {"vertex": np.arange(len(points))[:, None]}, data)


def _write_tracks(samples: list[ParticleSample], path: Path) -> None:
    together = samples[0]._replace(tracks=[track for sample in samples for track in sample.tracks])
    rows, pairs = together.segments
    lengths = [len(track) for track in together.tracks]
    kinds = np.arange(len(samples)).repeat([len(sample.tracks) for sample in samples])
    data = {"kind": kinds.repeat(lengths), "track": np.arange(len(lengths)).repeat(lengths), "age": rows[:, 0]}
    write_cells(path, rows[:, 1:], {"line": pairs}, data)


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
