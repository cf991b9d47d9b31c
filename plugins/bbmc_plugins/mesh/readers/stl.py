"""STL, binary or text. Each named solid of a text file is a patch."""

import io
import re
from itertools import pairwise

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, check_count, make_soup

_HEADER, _RECORD, _PIECE = 84, 50, 2**24
_SOLID = re.compile(r"\n[ \t]*(end[ \t]?)?solid(?![^\s])([^\n]*)", re.IGNORECASE)
_VERTEX = re.compile(r"vertex\s+(\S+\s+\S+\s+\S+)")


def read_stl(data: bytes) -> Soup:
    declared = int.from_bytes(data[80:_HEADER], "little")
    present, spare = divmod(len(data) - _HEADER, _RECORD)
    # Binary files may begin with "solid" too, so the size decides.
    if declared == present:
        return _read_binary(data[: len(data) - spare], declared)
    head = data[:4096].replace(b"\0", b"").lower()
    if b"solid" in head[:200] and (b"facet" in head or b"endsolid" in head):
        return _read_text(decode_text(data))
    if present < 0:
        raise InputError("the file is truncated, or is not STL")
    raise InputError(f"the header counts {declared} triangles, but the file holds {present}: it is truncated or false")


def _read_binary(data: bytes, count: int) -> Soup:
    from trimesh.exchange.stl import load_stl_binary

    if count == 0:
        raise InputError("the file has no triangles")
    check_count(count)
    mesh = load_stl_binary(io.BytesIO(data))
    return make_soup(mesh["vertices"], mesh["faces"])


def _read_text(text: str) -> Soup:
    text = "\n" + text
    marks = list(_SOLID.finditer(text))
    if not marks or not marks[-1][1] or "facet" in text[marks[-1].end() :].lower():
        raise InputError("the file is truncated: it does not end with endsolid")
    names, solids = [], []
    for mark, following in pairwise(marks):
        if not mark[1]:
            names.append(mark[2].strip())
            solids.append(_corners(text, mark.end(), following.start()))
    vertices = np.concatenate(solids)
    labels = np.repeat(np.arange(len(solids)), [len(solid) // 3 for solid in solids])
    return make_soup(vertices, np.arange(len(vertices)).reshape(-1, 3), labels, names)


def _corners(text: str, start: int, end: int) -> np.ndarray:
    """In pieces, to bound the memory. Some exporters follow the locale, and write decimal commas."""
    pieces, facets = [np.zeros(0)], 0
    while start < end:
        cut = text.find("\n", start + _PIECE, end)
        piece = text[start : end if cut < 0 else cut]
        start += len(piece)
        piece = piece.lower().replace(",", ".")
        facets += piece.count("endloop") + piece.count("end loop")
        pieces.append(np.array(" ".join(_VERTEX.findall(piece)).split(), float))
    corners = np.concatenate(pieces).reshape(-1, 3)
    if len(corners) != 3 * facets:
        raise InputError(f"{facets} facets have {len(corners)} vertices; each must have three")
    return corners
