"""VTK XML files for ParaView."""

from html import escape
from pathlib import Path

import numpy as np

from ...files.text import printable
from ..record import Record
from .columns import ENDINGS, label, show_time, unused

_EMPTY = (
    '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid><Piece NumberOfPoints="0" NumberOfCells="0"/>'
    "</UnstructuredGrid></VTKFile>\n"
)
_CELLS: dict[int, tuple[str, list[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", [(0, 0), (1, 0), (1, 1), (0, 1)]),
    3: ("hexahedron", [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]),
}


def in_3d(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, [(0, 0)] + [(0, 3 - size) for size in vectors.shape[1:]]).reshape(len(vectors), -1)


def write_cells(path: Path, points: np.ndarray, cells: dict[str, np.ndarray], data: dict[str, np.ndarray]) -> None:
    import meshio

    # meshio puts names in the XML as they are, and in the locale's encoding.
    names = (
        escape(printable(name), quote=False).replace('"', "&quot;").encode("ascii", "xmlcharrefreplace").decode()
        for name in data
    )
    arrays = (values if values.ndim == 1 else in_3d(values) for values in data.values())
    blocks = [(kind, corners) for kind, corners in cells.items() if len(corners)]
    meshio.vtu.write(path, meshio.Mesh(in_3d(points), blocks, point_data=dict(zip(names, arrays, strict=True))))


def time_endings(result: Record, instant: int | None) -> dict[int, str]:
    """What follows the names of each time's arrays, in a file of one time or of all."""
    times = result.instants
    if instant is not None or len(times) == 1:
        return {instant or 0: ""}
    is_distinct = len(set(map(show_time, times))) == len(times)
    return {index: f" t={show_time(time) if is_distinct else time}" for index, time in enumerate(times)}


def write_probes(result: Record, path: Path, instant: int | None) -> None:
    """The probes in the fluid, joined into cells if they form a lattice."""
    count = len(result.times) // len(result.instants)
    if not count:
        path.write_text(_EMPTY)
        return
    inside = result.inside[:count]
    fields = {"samples": result.samples} | ({} if result.exact is None else {"exact": result.exact})
    taken: set[str] = set()
    for key, estimate in result.estimates.items():
        name = unused(label(key), taken)
        fields |= {name + end: values for end, values in zip(ENDINGS, estimate, strict=True)}
    data = {
        name + ending: values[index * count :][:count][inside]
        for index, ending in time_endings(result, instant).items()
        for name, values in fields.items()
    }
    cells, loose = {}, inside.copy()
    if result.shape:
        kind, offsets = _CELLS[len(result.shape)]
        index = np.arange(count).reshape(result.shape)
        views = [tuple(slice(1, None) if far else slice(-1) for far in offset) for offset in offsets]
        corners = np.stack([index[view].ravel() for view in views], axis=1)
        sides = (
            result.positions[corners[0, [1, 3, 4][: len(result.shape)]]] - result.positions[corners[0, 0]]
            if corners.size and len(result.shape) > 1
            else np.eye(1)
        )
        if len(sides) == len(sides.T) and np.linalg.det(sides) < 0:  # it runs backward along an axis
            corners = corners[:, [3, 2, 1, 0, 7, 6, 5, 4][: corners.shape[1]]]
        cells[kind] = corners[inside[corners].all(axis=1)]
        loose[cells[kind]] = False
    cells["vertex"] = np.flatnonzero(loose)[:, None]
    renumbered = np.cumsum(inside) - 1
    write_cells(path, result.positions[:count][inside], {kind: renumbered[c] for kind, c in cells.items()}, data)


def write_ends(result: Record, path: Path) -> None:
    """Where paths ended. `patch` counts in the order of the domain's patches, and is -1 at the initial time."""
    ends, dimension = result.arrays["ends"], result.dimension
    data = {"probe": np.flatnonzero(result.inside)[ends[:, 0].astype(int)], "patch": ends[:, 1], "age": ends[:, 2]}
    data["velocity"] = ends[:, 3 + dimension :]
    write_cells(path, ends[:, 3 : 3 + dimension], {"vertex": np.arange(len(ends))[:, None]}, data)


def write_paths(result: Record, path: Path) -> None:
    """One line for each step of each tree."""
    steps = result.arrays["paths"]
    ends = steps[:, 2:].reshape(-1, 4)
    data = {"tree": steps[:, 0].repeat(2), "level": steps[:, 1].repeat(2), "age": ends[:, 3]}
    write_cells(path, ends[:, :3], {"line": np.arange(len(ends)).reshape(-1, 2)}, data)
