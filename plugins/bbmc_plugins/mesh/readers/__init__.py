"""Geometry files. trimesh reads binary STL, GLB and 3MF. The other readers keep what it would lose."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bbmc_framework import InputError, read_bytes

from ..soup import Soup, joined
from .airfoil import read_airfoil
from .assemblies import read_3mf, read_glb
from .dxf import read_dxf
from .gmsh import read_gmsh
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .stl import read_stl

_READERS: dict[str, Callable[[bytes], Soup]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".off": read_off,
    ".glb": read_glb,
    ".3mf": read_3mf,
    ".dat": read_airfoil,
    ".txt": read_airfoil,
    ".csv": read_airfoil,
}
_READERS_WITH_REGIONS: dict[str, Callable[[bytes, Sequence[str]], Soup]] = {".msh": read_gmsh, ".dxf": read_dxf}


def _unzipped_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_file(path: Path, regions: Sequence[str]) -> Soup:
    suffix = _unzipped_name(path).suffix.lower()
    try:
        if suffix in _READERS_WITH_REGIONS:
            return _READERS_WITH_REGIONS[suffix](read_bytes(path), regions)
        if suffix not in _READERS:
            raise InputError(f"unknown extension {suffix!r}; use {', '.join([*_READERS, *_READERS_WITH_REGIONS])}")
        if regions:
            raise InputError("only Gmsh and DXF files have regions to choose from")
        return _READERS[suffix](read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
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
