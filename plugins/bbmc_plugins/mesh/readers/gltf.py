"""GLB and 3MF: meshes placed by transforms. Each mesh is a patch, however often it is placed."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from bbmc_framework import InputError

from ..soup import UNNAMED, Soup, check_count, joined, make_soup

MAX_UNPACKED_3MF = 256 * 2**20  # its XML takes several times as much memory
MAX_PLACEMENTS, MAX_NESTING = 100_000, 64


def read_glb(data: bytes) -> Soup:
    if data[:4] != b"glTF" or int.from_bytes(data[8:12], "little") > len(data):
        raise InputError("the file is truncated, or is not GLB")
    header = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])
    if packing := [name for name in header.get("extensionsRequired", []) if "compression" in name]:
        raise InputError(f"the meshes are packed with {packing[0]}; export them without compression")
    if any(accessor["count"] > len(data) for accessor in header.get("accessors", [])):
        raise InputError("an accessor counts more values than the file holds")
    return _placed(data, "glb")


def read_3mf(data: bytes) -> Soup:
    from lxml import etree

    children: dict[str, list[str]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_3MF:
                raise InputError(f"the file unpacks to more than the limit of {MAX_UNPACKED_3MF >> 20} MiB")
            for name in archive.namelist():
                if name.lower().endswith(".model"):
                    for _, part in etree.iterparse(archive.open(name), tag=("{*}object", "{*}build")):
                        used = [
                            each.get("objectid") for each in part.iter("{*}component", "{*}item") if _is_local(each)
                        ]
                        children.setdefault(part.get("id", ""), []).extend(used)
                        part.clear()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the file is truncated, or is not 3MF ({error})") from None
    _check_placements(children)
    return _placed(data, "3mf")


def _is_local(reference: Any) -> bool:
    return not any(key.endswith("}path") for key in reference.attrib)


def _check_placements(children: Mapping[str, Iterable[str]]) -> None:
    """Nested components multiply, so they are counted before any is placed."""

    @cache
    def count(name: str, depth: int) -> int:
        if depth > MAX_NESTING:
            raise InputError(f"components are nested more than {MAX_NESTING} deep")
        return sum(count(child, depth + 1) for child in children.get(name, ())) or 1

    if count("", 0) > MAX_PLACEMENTS:
        raise InputError(f"objects are placed more than the limit of {MAX_PLACEMENTS} times")


def _placed(data: bytes, file_type: str) -> Soup:
    import trimesh

    try:
        scene = trimesh.load_scene(io.BytesIO(data), file_type, process=False, skip_materials=True)
        placements = [scene.graph[node] for node in scene.graph.nodes_geometry]
    except Exception as error:
        raise InputError(f"the file is truncated, or is not valid {file_type.upper()} ({error!r})") from None
    meshes = [(matrix, name, scene.geometry[name]) for matrix, name in placements]
    meshes = [each for each in meshes if len(getattr(each[2], "faces", ()))]
    if not meshes:
        raise InputError("the file has no faces")
    check_count(sum(len(mesh.faces) for _, _, mesh in meshes))
    return joined([_soup(*each) for each in meshes])


def _soup(matrix: np.ndarray, name: str, mesh: Any) -> Soup:
    vertices, faces = np.asarray(mesh.vertices) @ matrix[:3, :3].T + matrix[:3, 3], np.asarray(mesh.faces)
    mirrored = np.linalg.det(matrix[:3, :3]) < 0
    return make_soup(vertices, faces[:, ::-1] if mirrored else faces, None, [name or UNNAMED], mesh.units)
