"""Surfaces in VTK files, as SimVascular and VMTK write them, and the walls of their volume meshes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bbmc_framework import InputError

from ...vtk_files import read_pieces
from ...vtk_files.pieces import LINES, POLYGON, STRIP, Piece
from ..soup import UNNAMED, Soup, make_soup
from ..topology import first_equal_rows
from ..triangulate import triangulate
from .elements import RING_EDGES, Block, wall_of

_FACE_NUMBERS = ("modelfaceid", "cellentityids", "faceid", "boundaryid", "patchid", "gmsh:physical")
# Type -> the shape, and the order of its corners where that is not the usual one.
_SHAPES = {
    **{3: ("line", None), 21: ("line", None), 5: ("triangle", None), 22: ("triangle", None), 9: ("quad", None)},
    **{23: ("quad", None), 28: ("quad", None), 8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])},
    **dict.fromkeys((10, 24), ("tetrahedron", None)),
    **dict.fromkeys((12, 25, 29), ("hexahedron", None)),
    **dict.fromkeys((13, 26), ("prism", None)),
    **dict.fromkeys((14, 27), ("pyramid", None)),
}


def read_vtk(path: Path, regions: Sequence[str] = ()) -> Soup:
    """VTK, with face numbers or the blocks of a collection as patches"""
    pieces = read_pieces(path)
    if not pieces:
        raise InputError("the file has no points")
    if any(each.name and each.cells.dimensions.max(initial=0) == 2 for each in pieces):  # its patches are all there
        pieces = [each for each in pieces if each.cells.dimensions.max(initial=0) == 2]
    points = np.concatenate([each.points for each in pieces])
    merged, starts = first_equal_rows(points), np.cumsum([0, *(len(each.points) for each in pieces)])
    blocks = [
        block._replace(nodes=merged[block.nodes + start])
        for piece, start in zip(pieces, starts, strict=False)
        for block in _blocks(piece)
    ]
    if (
        all(each.shape == "triangle" and each.nodes.shape[1] == 3 for each in blocks)
        and path.suffix.lower() == ".vtp"
        and blocks
        and not regions
    ):
        # One flat cap of a set of files is no 2D mesh.
        labels = np.repeat(range(len(blocks)), [len(each.nodes) for each in blocks])
        return make_soup(
            points, np.concatenate([each.nodes for each in blocks]), labels, [each.name or UNNAMED for each in blocks]
        )
    return wall_of(points, blocks, regions)


def _blocks(piece: Piece) -> Iterator[Block]:
    (types, sizes, corners), dimensions = piece.cells, piece.cells.dimensions
    starts, is_used = np.cumsum(sizes) - sizes, piece.is_shown(True) & (dimensions > 0)
    arrays = {name.lower(): values[:, 0] for name, values in piece.cell_data.items()}
    numbers = next((arrays[name].astype(int) for name in _FACE_NUMBERS if name in arrays), np.full(len(types), -1))
    numbers = np.where(dimensions == 3, -1, numbers)
    for kind, size, number in np.unique(np.column_stack([types, sizes, numbers])[is_used], axis=0).tolist():
        own = is_used & (types == kind) & (sizes == size) & (numbers == number)
        nodes = corners[starts[own, None] + np.arange(size)]
        name = f"face{number}" if number >= 0 else piece.name * bool(dimensions[own][0] < 3)
        if kind == POLYGON:
            yield Block("triangle", name, triangulate(piece.points, sizes[own], nodes.ravel())[0])
        elif kind in (LINES, STRIP):
            windows = np.lib.stride_tricks.sliding_window_view(nodes, 2 if kind == LINES else 3, axis=1)
            yield Block("line" if kind == LINES else "triangle", name, windows.reshape(-1, windows.shape[-1]))
        elif kind in _SHAPES:
            shape, order = _SHAPES[kind]
            yield Block(shape, name, nodes[:, order or slice(None)], RING_EDGES.get(shape))
        else:
            raise InputError(f"cells of VTK's type {kind} give no wall here; extract the surface, and save it as .vtp")
