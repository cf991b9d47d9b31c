"""One scalar field from another code's export, as points and values."""

import re
import tempfile
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text, read_bytes, read_table

MAX_POINTS = 2_000_000


def read_export(path: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    kind = Path(path.name.lower().removesuffix(".gz")).suffix
    if kind in (".vtu", ".vtk"):
        points, values = _from_grid(_read_grid(path, kind), name)
    else:
        table = read_table(path)
        if not table.names:
            raise InputError(f"the table needs a header that names x, y and {name}")
        points, values = table.points(), table.column(name)
    if len(points) > MAX_POINTS:
        raise InputError(f"{len(points)} points are more than the limit of {MAX_POINTS}")
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise InputError(f"the field {name!r} or its positions hold NaN or infinity")
    return points, values


def _read_grid(path: Path, kind: str) -> Any:
    import meshio

    data = read_bytes(path).removeprefix(b"\xef\xbb\xbf").lstrip()
    if b"<AppendedData" not in data and b"BINARY" not in data[:1000].upper().split():  # text, however it was saved
        data = re.sub(r"^\s*<\?xml[^>]*>", "", decode_text(data)).lstrip().encode()
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        (plain := Path(folder) / f"grid{kind}").write_bytes(data)
        try:
            return (meshio.vtu if kind == ".vtu" else meshio.vtk).read(str(plain))
        except Exception as error:  # meshio reports a damaged file in many ways
            cause = str(error).replace(str(plain), path.name)[:200] or type(error).__name__
            raise InputError(f"it is truncated, or is not an unstructured or structured grid ({cause})") from None


def _from_grid(grid: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    names = [*grid.point_data, *grid.cell_data]
    matches = [name] if name in names else [each for each in names if each.split(" (")[0].casefold() == name.casefold()]
    if len(set(matches)) != 1:
        raise InputError(f"no field is named {name!r}; the file has {', '.join(map(repr, names)) or 'none'}")
    points = np.asarray(grid.points, float)
    if matches[0] in grid.point_data:
        values = np.asarray(grid.point_data[matches[0]], float)
    else:
        points = np.concatenate([_centres(points, block.data) for block in grid.cells])
        values = np.concatenate(grid.cell_data[matches[0]]).astype(float)
    if values.size != len(points):
        raise InputError(f"the field {name!r} is not one number for each point or cell")
    return points, values.ravel()


def _centres(points: np.ndarray, cells: Any) -> np.ndarray:
    if isinstance(cells, np.ndarray) and cells.ndim == 2:
        return np.asarray(points[cells].mean(axis=1))
    return np.array([points[np.unique(np.concatenate(faces))].mean(axis=0) for faces in cells])
