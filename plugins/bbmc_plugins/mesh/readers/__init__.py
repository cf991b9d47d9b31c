"""Geometry files. trimesh reads binary STL, GLB and 3MF. The other readers keep what it would lose."""

import inspect
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bbmc_framework import InputError, read_bytes, registered

from ..soup import Soup, from_arrays, joined
from .airfoil import read_airfoil
from .assemblies import read_3mf, read_glb
from .dxf import read_dxf
from .gmsh import read_gmsh
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .stl import read_stl


def _of_bytes(read: Callable[..., Soup], text: str) -> Callable[..., Soup]:
    def plain(path: Path) -> Soup:
        return read(read_bytes(path))

    def with_regions(path: Path, regions: Sequence[str] = ()) -> Soup:
        return read(read_bytes(path), regions)

    reader: Callable[..., Soup] = with_regions if _takes_regions(read) else plain
    reader.__doc__ = text
    return reader


def _takes_regions(reader: Callable[..., Any]) -> bool:
    return "regions" in inspect.signature(reader).parameters


READERS = {
    ".stl": _of_bytes(read_stl, "STL, as text or binary"),
    ".obj": _of_bytes(read_obj, "Wavefront OBJ"),
    ".ply": _of_bytes(read_ply, "PLY"),
    ".off": _of_bytes(read_off, "OFF"),
    ".glb": _of_bytes(read_glb, "Binary glTF"),
    ".3mf": _of_bytes(read_3mf, "3MF"),
    ".msh": _of_bytes(read_gmsh, "Gmsh"),
    ".dxf": _of_bytes(read_dxf, "A DXF drawing"),
    **dict.fromkeys((".dat", ".txt", ".csv"), _of_bytes(read_airfoil, "An outline as a table of points")),
}


def _unzipped_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_file(path: Path, regions: Sequence[str]) -> Soup:
    suffix, readers = _unzipped_name(path).suffix.lower(), registered("reader")
    try:
        if suffix not in readers:
            raise InputError(f"unknown extension {suffix!r}; use {', '.join(readers)}")
        if regions and not _takes_regions(readers[suffix]):
            raise InputError(f"a {suffix} file has no regions to choose from")
        found = readers[suffix](path, regions=regions) if regions else readers[suffix](path)
        return found if isinstance(found, Soup) else from_arrays(*found)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, LookupError, OverflowError, StopIteration, struct.error) as error:
        raise InputError(f"{path}: the file is truncated or is not valid {suffix[1:].upper()} ({error})") from None


def read_files(paths: Sequence[Path], regions: Sequence[str]) -> Soup:
    """Among several files, one that holds a single patch gives it the file's name."""
    soups = [read_file(path, regions) for path in paths]
    if len(paths) > 1:
        soups = [
            replace(soup, names=(_unzipped_name(path).stem,)) if len(soup.names) == 1 else soup
            for soup, path in zip(soups, paths, strict=True)
        ]
    return joined(soups)
