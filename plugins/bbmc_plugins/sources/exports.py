"""One scalar field from another code's export, as points and values."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError, read_table

from ..vtk_files import EXTENSIONS, read_pieces
from ..vtk_files.pieces import Piece

MAX_POINTS = 2_000_000


class Export(NamedTuple):
    """`names` are those of all the file's fields."""

    points: np.ndarray
    values: np.ndarray
    names: list[str]


def read_export(path: Path, name: str) -> Export:
    if Path(path.name.lower().removesuffix(".gz")).suffix in EXTENSIONS:
        found = _from_pieces(read_pieces(path), name)
    else:
        table = read_table(path)
        if not table.names:
            raise InputError(f"the table needs a header that names x, y and {name}")
        found = Export(table.points(), table.column(name), table.names)
    if len(found.points) > MAX_POINTS:
        raise InputError(f"{len(found.points)} points are more than the limit of {MAX_POINTS}")
    if not (np.isfinite(found.points).all() and np.isfinite(found.values).all()):
        raise InputError(f"the field {name!r} or its positions hold NaN or infinity")
    return found


def _from_pieces(pieces: list[Piece], name: str) -> Export:
    """The patches of a collection repeat what its volume holds."""
    dimensions = [each.cells.dimensions.max(initial=0) for each in pieces]
    pieces = [each for each, own in zip(pieces, dimensions, strict=True) if own == max(dimensions)]
    names = list(dict.fromkeys(key for each in pieces for key in (*each.point_data, *each.cell_data)))
    matches = [name] if name in names else [each for each in names if each.split(" (")[0].casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"no field is named {name!r}; the file has {', '.join(map(repr, names)) or 'none'}")
    points, values = zip(*(_samples(each, matches[0]) for each in pieces), strict=True)
    return Export(np.concatenate(points), np.concatenate(values), names)


def _samples(piece: Piece, name: str) -> tuple[np.ndarray, np.ndarray]:
    of_cells = name not in piece.point_data
    values = (piece.cell_data if of_cells else piece.point_data).get(name)
    if values is None:
        raise InputError(f"one of its pieces has no field {name!r}")
    if values.shape[1] != 1:
        raise InputError(f"the field {name!r} is not one number for each point or cell")
    is_used = piece.is_shown(of_cells)
    if "vtkValidPointMask" in piece.point_data and not of_cells:  # resampling writes zeros outside the source
        is_used &= piece.point_data["vtkValidPointMask"][:, 0] != 0
    return (piece.centres() if of_cells else piece.points)[is_used], values[is_used, 0].astype(float)
