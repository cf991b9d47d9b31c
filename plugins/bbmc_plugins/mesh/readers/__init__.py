"""Geometry files. trimesh reads binary STL. The other readers keep what it would lose or misread."""

import inspect
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bbmc_framework import InputError, read_bytes, registered

from ..soup import Soup, from_arrays, joined
from .abaqus import read_abaqus
from .airfoil import read_airfoil
from .dxf import read_dxf
from .fluent import is_fluent, read_fluent
from .gdsii import read_gdsii
from .gltf import read_gltf
from .gmsh import read_gmsh
from .nastran import read_nastran
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .step import read_step
from .stl import read_stl
from .svg import read_svg
from .three_mf import read_3mf
from .vtk import read_vtk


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


def _read_msh(data: bytes, regions: Sequence[str]) -> Soup:
    return (read_fluent if is_fluent(data) else read_gmsh)(data, regions)


READERS = {
    ".stl": _of_bytes(read_stl, "STL, as text or binary"),
    ".obj": _of_bytes(read_obj, "Wavefront OBJ"),
    ".ply": _of_bytes(read_ply, "PLY"),
    ".off": _of_bytes(read_off, "OFF"),
    **dict.fromkeys((".glb", ".gltf"), read_gltf),
    **dict.fromkeys((".step", ".stp"), read_step),
    **dict.fromkeys((".vtp", ".vtk", ".vtu", ".pvtp", ".pvtu", ".vtm"), read_vtk),
    **dict.fromkeys((".nas", ".bdf"), _of_bytes(read_nastran, "Nastran")),
    ".inp": _of_bytes(read_abaqus, "Abaqus"),
    ".cas": _of_bytes(read_fluent, "A Fluent case"),
    ".svg": _of_bytes(read_svg, "An SVG drawing"),
    **dict.fromkeys((".gds", ".gds2", ".gdsii"), _of_bytes(read_gdsii, "A GDSII layout")),
    ".3mf": _of_bytes(read_3mf, "3MF"),
    ".msh": _of_bytes(_read_msh, "Gmsh or Fluent"),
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
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        StopIteration,
        RecursionError,
        struct.error,
    ) as error:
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
