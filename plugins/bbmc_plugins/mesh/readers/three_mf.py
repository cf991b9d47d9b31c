"""3MF, with its production extension. Each mesh is a patch, however often it is placed."""

import io
import zipfile
import zlib
from array import array
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from bbmc_framework import InputError

from ..soup import Soup, make_soup
from .placements import MAX_NESTING, MAX_PLACEMENTS, Placement, placed, unique_name

MAX_UNPACKED_BYTES = 2**30
_HARMLESS = ("production", "material", "trianglesets")
Key = tuple[str, str]
"""A part of the archive, and an object's number there. The build has no number."""


class _Object(NamedTuple):
    soup: Soup | None
    children: list[tuple[Key, np.ndarray]]
    is_support: bool = False


def read_3mf(data: bytes) -> Soup:
    from lxml import etree

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"the file unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
            parts = {_part(name): name for name in archive.namelist()}
            objects, taken = dict[Key, _Object](), set[str]()
            for part in (each for each in parts if each.endswith(".model")):
                objects |= _objects(archive.open(parts[part]), part, taken)
            links = etree.fromstring(archive.read(parts["_rels/.rels"])) if "_rels/.rels" in parts else []
    except (zipfile.BadZipFile, zlib.error, etree.LxmlError, EOFError, RuntimeError) as error:
        raise InputError(f"the file is truncated, or is not 3MF ({error})") from None
    roots = [_part(each.get("Target")) for each in links if each.get("Type", "").endswith("/3dmodel")]
    return _built(objects, (roots[0] if roots else "3d/3dmodel.model", ""))


def _part(path: str) -> str:
    return unquote(path).replace("\\", "/").lstrip("/").lower()


def _objects(stream: Any, part: str, taken: set[str]) -> dict[Key, _Object]:
    from lxml import etree

    found, coordinates, corners, children = {}, array("d"), array("q"), []
    for _, element in etree.iterparse(stream, resolve_entities=False):
        tag, get = element.tag.rpartition("}")[2], element.get
        if tag == "vertex":
            coordinates.extend(float(get(axis)) for axis in "xyz")
        elif tag == "triangle":
            corners.extend(int(get(corner)) for corner in ("v1", "v2", "v3"))
        elif tag in ("component", "item"):
            path = next((_part(value) for key, value in element.attrib.items() if key.endswith("}path")), part)
            matrix = np.eye(4)
            matrix[:3] = np.array(get("transform", "1 0 0 0 1 0 0 0 1 0 0 0").split(), float).reshape(4, 3).T
            children.append(((path, get("objectid")), matrix))
        elif tag in ("beamlattice", "booleanshape", "displacementmesh", "levelset"):
            raise InputError(f"it holds a {tag}, which is not read; export it as a plain mesh")
        elif tag in ("object", "build"):
            soup, root = None, element.getroottree().getroot()
            if corners:
                name, units = unique_name(get("name") or get("id"), taken), root.get("unit", "millimeter")
                soup = make_soup(np.reshape(coordinates, (-1, 3)), np.reshape(corners, (-1, 3)), None, [name], units)
            found[part, get("id", "")] = _Object(soup, children, "support" in get("type", ""))
            coordinates, corners, children = array("d"), array("q"), []
            _check_extensions(root)
        if tag in ("vertex", "triangle") and element.getprevious() is not None:
            del element.getparent()[0]
    return found


def _check_extensions(root: Any) -> None:
    for prefix in root.get("requiredextensions", "").split():
        if not any(word in root.nsmap.get(prefix, "") for word in _HARMLESS):
            raise InputError(f"it needs the extension {root.nsmap.get(prefix, prefix)}, which is not read")


def _built(objects: dict[Key, _Object], root: Key) -> Soup:
    @cache
    def count(key: Key, depth: int) -> int:
        """Nested components multiply, so they are counted before any is placed."""
        if depth > MAX_NESTING:
            raise InputError(f"components are nested more than {MAX_NESTING} deep")
        if key not in objects:
            raise InputError(f"it has no {f'object {key[1]}' if key[1] else 'build'} in {key[0]}")
        return sum(count(child, depth + 1) for child, _ in objects[key].children) or 1

    if count(root, 0) > MAX_PLACEMENTS:
        raise InputError(f"objects are placed more than the limit of {MAX_PLACEMENTS} times")
    placements, waiting, has_supports = [], [(root, np.eye(4))], False
    while waiting:
        key, matrix = waiting.pop()
        soup, children, is_support = objects[key]
        has_supports |= is_support
        if not is_support:
            placements += [] if soup is None else [Placement(soup, matrix)]
            waiting += [(child, matrix @ own) for child, own in children[::-1]]
    return placed(placements).noting("its printing supports are left out") if has_supports else placed(placements)
