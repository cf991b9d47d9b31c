"""VTK's file formats, from their specification. VTK itself is too large to require, and meshio misreads some."""

import lzma
import struct
import zlib
from pathlib import Path

from bbmc_framework import InputError, decode_text, read_bytes

from .legacy import read_legacy
from .pieces import MAX_POINTS, Piece
from .xml import read_xml

EXTENSIONS = (".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts", ".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts", ".vtm")
MAX_NESTING, MAX_FILES = 8, 10_000


def read_pieces(path: Path) -> list[Piece]:
    """Those of a file, and of the files that it lists."""
    pieces: list[Piece] = []
    waiting, files = [(path, "", 0)], 0
    while waiting:
        (file, name, depth), files = waiting.pop(), files + 1
        if depth > MAX_NESTING or files > MAX_FILES:
            raise InputError(f"it lists files more than {MAX_NESTING} deep, or more than {MAX_FILES} of them")
        try:
            own, listed = _read(read_bytes(file))
        except InputError as error:
            raise InputError(f"{file}: {error}" if depth else str(error)) from None
        pieces += [each._replace(name=name) for each in own]
        waiting += [(file.parent / other.replace("\\", "/"), label or name, depth + 1) for other, label in listed[::-1]]
        if sum(len(each.points) for each in pieces) > MAX_POINTS:
            raise InputError(f"it has more than the limit of {MAX_POINTS} points")
    return [each for each in pieces if len(each.points)]


def _read(data: bytes) -> tuple[list[Piece], list[tuple[str, str]]]:
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    if b"<AppendedData" not in data and b"BINARY" not in data[:1000].upper().split():  # text, however it was saved
        data = decode_text(data).lstrip().encode()
    try:
        return read_xml(data) if data.startswith(b"<") else ([read_legacy(data)], [])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, struct.error, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"it is truncated, or is not a valid VTK file ({str(error)[:200]})") from None
