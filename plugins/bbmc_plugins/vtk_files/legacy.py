"""VTK's legacy files, as text or binary, up to version 5.1."""

import re
from urllib.parse import unquote

import numpy as np

from bbmc_framework import InputError

from .pieces import POLY_TYPES, POLYHEDRON, Arrays, Cells, Piece, check_lattice, lattice_cells, lattice_points

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2"},
    **{"int": "i4", "unsigned_int": "u4", "vtkidtype": "i4", "long": "i8", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8"},
    **{f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)},
}
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
_POLY_NAMES = {"vertices": "verts", "lines": "lines", "polygons": "polys", "triangle_strips": "strips"}
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _Cursor:
    def __init__(self, data: bytes) -> None:
        lines = data.split(b"\n", 2)
        if len(lines) < 3 or b"vtk" not in lines[0].lower():
            raise InputError("it is not a VTK file")
        self.data, self.at = lines[2], 0
        self.is_binary = self.words()[0].lower() == "binary"

    def words(self) -> list[str]:
        line = _LINE.match(self.data, self.at)
        assert line is not None
        self.at = line.end()
        return line[1].decode(errors="replace").split()

    def follows(self, word: bytes) -> bool:
        """In binary data a byte that looks like a space may be a number, so nothing is consumed."""
        return self.data[self.at : self.at + 80].lstrip().lower().startswith(word)

    def take(self, kind: str, count: int) -> np.ndarray:
        if not 0 <= count <= 8 * (len(self.data) - self.at):
            raise InputError("it is truncated: a section counts more than the file holds")
        if kind.lower() in ("string", "utf8_string", "variant"):
            return self._skip_strings(count)
        if not self.is_binary:
            words = self.data[self.at :].split(None, count)
            self.at = len(self.data) - (len(words.pop()) if len(words) > count else 0)
            return np.array(words, float).reshape(count)
        if kind.lower() == "bit":
            return np.unpackbits(self.take("unsigned_char", -(-count // 8)))[:count]
        values = np.frombuffer(self.data, ">" + _TYPES[kind.lower()], count, self.at)
        self.at += values.nbytes
        return values

    def _skip_strings(self, count: int) -> np.ndarray:
        for _ in range(count):
            if self.is_binary:  # two bits tell how many bytes hold the length
                size = (8, 4, 2, 1)[self.data[self.at] >> 6]
                self.at += size + int.from_bytes(self.data[self.at : self.at + size]) % 2 ** (8 * size - 2)
            else:
                self.at = self.data.index(b"\n", self.at) + 1
        return np.full(count, np.nan)

    def skip_metadata(self) -> None:
        """It runs to an empty line."""
        if self.follows(b"metadata"):
            self.words()
            end = re.compile(rb"\n[ \r]*\n").search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)


def read_legacy(data: bytes) -> Piece:
    cursor, geometry = _Cursor(data), dict[str, np.ndarray]()
    topology, types = dict[str, tuple[np.ndarray, np.ndarray]](), np.zeros(0, int)
    point_data: Arrays = {}
    cell_data: Arrays = {}
    arrays, count = dict[str, np.ndarray](), 0
    while words := cursor.words():
        key = words[0].lower()
        if key in ("dimensions", "origin", "spacing", "aspect_ratio", "direction", "extent"):
            geometry["spacing" if key == "aspect_ratio" else key] = np.array(words[1:], float)
        elif key == "points" or (key.endswith("_coordinates") and key != "texture_coordinates"):
            geometry[key] = cursor.take(words[2], int(words[1]) * (3 if key == "points" else 1))
        elif key == "cells" or key in _POLY_NAMES:
            topology[_POLY_NAMES.get(key, key)] = _cells(cursor, int(words[1]), int(words[2]))
        elif key == "cell_types":
            types = cursor.take("int", int(words[1])).astype(int)
        elif key in ("point_data", "cell_data"):
            arrays, count = point_data if key == "point_data" else cell_data, int(words[1])
        elif key != "dataset":
            arrays |= _attribute(cursor, words, count)
        cursor.skip_metadata()
    if "dimensions" in geometry or "extent" in geometry:
        return Piece(*_lattice(geometry), point_data, cell_data).checked()
    parts = [
        Cells(np.full(len(topology[name][0]), kind), *topology[name])
        for name, kind in POLY_TYPES.items()
        if name in topology
    ]
    parts += [_without_faces(Cells(types, *topology["cells"]))] if "cells" in topology else []
    return Piece(geometry["points"].astype(float).reshape(-1, 3), Cells.joined(parts), point_data, cell_data).checked()


def _attribute(cursor: _Cursor, words: list[str], count: int) -> Arrays:
    key, found = words[0].lower(), {}
    if key == "field":
        for _ in range(int(words[2])):
            if (array := cursor.words()) != ["NULL_ARRAY"]:
                name, columns, rows, kind = array
                found[unquote(name)] = cursor.take(kind, int(columns) * int(rows)).reshape(int(rows), int(columns))
                cursor.skip_metadata()
        return found
    if key in ("color_scalars", "lookup_table"):
        cursor.take("unsigned_char", int(words[2]) * (count if key == "color_scalars" else 4))
        return {}
    if key == "scalars":
        kind, width = words[2], int(words[3]) if len(words) > 3 else 1
        if cursor.follows(b"lookup_table"):
            cursor.words()
    elif key == "texture_coordinates":
        kind, width = words[3], int(words[2])
    elif key in _WIDTHS:
        kind, width = words[2], _WIDTHS[key]
    else:
        raise InputError(f"it is damaged, or has a section that is not read: {words[0][:40]!r}")
    return {unquote(words[1]): cursor.take(kind, count * width).reshape(count, width)}


def _cells(cursor: _Cursor, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of entries of each cell, and all of those."""
    if cursor.follows(b"offsets"):
        offsets = cursor.take(cursor.words()[1], count).astype(np.int64)
        return np.diff(offsets), cursor.take(cursor.words()[1], size).astype(np.int64)
    entries, starts, at = cursor.take("int", size).astype(np.int64), [], 0
    listed = entries.tolist()
    for _ in range(min(count, size + 1)):
        starts.append(at)
        at += 1 + abs(listed[at])
    return entries[starts], np.delete(entries, starts)


def _without_faces(cells: Cells) -> Cells:
    """A polyhedron lists its faces, each after the number of its points."""
    if not (cells.types == POLYHEDRON).any() or len(cells.types) != len(cells.sizes):
        return cells
    parts = np.split(cells.corners, np.cumsum(cells.sizes)[:-1])
    for index in np.flatnonzero(cells.types == POLYHEDRON):
        stream, points, at = parts[index].tolist(), set[int](), 1
        while at < len(stream):
            points.update(stream[at + 1 : at + 1 + stream[at]])
            at += 1 + abs(stream[at])
        parts[index] = np.array(sorted(points), int)
    return Cells(cells.types, np.array([len(each) for each in parts]), np.concatenate(parts))


def _lattice(geometry: dict[str, np.ndarray]) -> tuple[np.ndarray, Cells]:
    first = geometry["extent"][::2] if "extent" in geometry else np.zeros(3)
    counts = geometry["extent"][1::2] - first + 1 if "extent" in geometry else geometry["dimensions"]
    check_lattice(shape := [int(each) for each in counts])
    if "points" in geometry:
        points = geometry["points"].astype(float).reshape(-1, 3)
    elif "x_coordinates" in geometry:
        axes = [geometry[f"{axis}_coordinates"] for axis in "xyz"]
        if [len(each) for each in axes] != shape:
            raise InputError("it is truncated or damaged: its coordinates do not match its dimensions")
        points = lattice_points(axes)
    else:
        steps = (lattice_points([np.arange(each) for each in shape]) + first) * geometry.get("spacing", 1.0)
        points = geometry.get("origin", 0.0) + steps @ geometry.get("direction", np.eye(3)).reshape(3, 3).T
    return points, lattice_cells(shape)
