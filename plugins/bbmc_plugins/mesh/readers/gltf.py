"""glTF 2, from its specification. Each primitive is a patch, however often it is placed."""

import base64
import json
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from bbmc_framework import InputError, decode_text, read_bytes

from ..soup import Soup, make_soup
from .placements import MAX_NESTING, MAX_PLACEMENTS, Placement, placed, unique_name

_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_INSTANCING = "EXT_mesh_gpu_instancing"
_HARMLESS = ("material", "texture", "light", "KHR_mesh_quantization", _INSTANCING)


def read_gltf(path: Path) -> Soup:
    """glTF, as text or binary"""
    return Gltf(read_bytes(path), path.parent).soup()


class Gltf:
    def __init__(self, data: bytes, folder: Path) -> None:
        self._size, chunks, at = len(data), list[bytes](), 12
        if data[:4] == b"glTF" and struct.unpack_from("<I", data, 8)[0] > len(data):
            raise InputError("the file is truncated")
        while data[:4] == b"glTF" and at + 8 <= len(data) and len(chunks) < 2:
            (length,) = struct.unpack_from("<I", data, at)
            chunks.append(data[at + 8 : at + 8 + length])
            at += 8 + length
        self.document: dict[str, Any] = json.loads(decode_text(chunks[0] if chunks else data))
        for name in self.document.get("extensionsRequired", []):
            if not any(word in name for word in _HARMLESS):
                raise InputError(f"it needs the extension {name}, which is not read; export it without compression")
        self._buffers = [
            _buffer(each, folder) if "uri" in each else chunks[1] for each in self.document.get("buffers", [])
        ]

    def soup(self, name_of: Callable[[dict[str, Any]], str] | None = None) -> Soup:
        """`name_of` names a primitive, in place of its mesh."""
        taken, names = set[str](), []
        for mesh in self.document.get("meshes", []):
            own = mesh.get("name", "GLTF")
            names.append([name_of(each) if name_of else unique_name(own, taken) for each in mesh["primitives"]])
        soups: dict[str, list[Soup]] = {}
        placements, has_others = list[Placement](), False
        for node, matrix in self._nodes():
            if "skin" in node:
                raise InputError("a mesh is skinned to a skeleton; apply its pose before exporting")
            mesh = self.document["meshes"][node["mesh"]]
            weights, units = node.get("weights", mesh.get("weights", [])), _units(mesh)
            if (key := repr((node["mesh"], weights))) not in soups:
                pairs = zip(mesh["primitives"], names[node["mesh"]], strict=True)
                surfaces = [(each, name) for each, name in pairs if each.get("mode", _TRIANGLES) >= _TRIANGLES]
                soups[key] = [make_soup(*self._faces(each, weights), None, [name], units) for each, name in surfaces]
                has_others |= len(surfaces) < len(mesh["primitives"])
            placements += [Placement(soup, matrix @ own) for own in self._instances(node) for soup in soups[key]]
            if len(placements) > MAX_PLACEMENTS:
                break
        return placed(placements).noting("its points and lines are ignored") if has_others else placed(placements)

    def _nodes(self) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        nodes, scenes = self.document.get("nodes", []), self.document.get("scenes")
        children = {child for node in nodes for child in node.get("children", [])}
        roots = (
            scenes[self.document.get("scene", 0)].get("nodes", [])
            if scenes
            else sorted(set(range(len(nodes))) - children)
        )
        waiting = [(index, np.eye(4), 0) for index in roots[::-1]]
        for _ in range(2 * MAX_PLACEMENTS):
            if not waiting:
                return
            index, above, depth = waiting.pop()
            if depth > MAX_NESTING:
                raise InputError(f"nodes are nested more than {MAX_NESTING} deep")
            node = nodes[index]
            own = np.reshape(node["matrix"], (4, 4)).T if "matrix" in node else _matrix(node)
            waiting += [(child, above @ own, depth + 1) for child in node.get("children", [])[::-1]]
            if "mesh" in node:
                yield node, above @ own
        raise InputError(f"objects are placed more than the limit of {MAX_PLACEMENTS} times")

    def _instances(self, node: dict[str, Any]) -> list[np.ndarray]:
        attributes = node.get("extensions", {}).get(_INSTANCING, {}).get("attributes", {})
        columns = {name.lower(): self._array(index) for name, index in attributes.items() if name[0] != "_"}
        count = min(max(map(len, columns.values()), default=1), MAX_PLACEMENTS + 1)
        return [_matrix({name: rows[row] for name, rows in columns.items()}) for row in range(count)]

    def _faces(self, primitive: dict[str, Any], weights: list[float]) -> tuple[np.ndarray, np.ndarray]:
        vertices = self._array(primitive["attributes"]["POSITION"]).astype(float).reshape(-1, 3)
        for weight, target in zip(weights, primitive.get("targets", []), strict=False):
            vertices += weight * self._array(target["POSITION"]) if "POSITION" in target else 0.0
        index = self._array(primitive["indices"]).ravel() if "indices" in primitive else np.arange(len(vertices))
        index, mode = index.astype(np.int64), primitive.get("mode", _TRIANGLES)
        if mode == _TRIANGLES:
            return vertices, index.reshape(-1, 3)
        faces = np.column_stack(
            [index[:-2] if mode == _STRIP else index[:1].repeat(len(index) - 2), index[1:-1], index[2:]]
        )
        faces[1::2] = faces[1::2, :: -1 if mode == _STRIP else 1]
        return vertices, faces

    def _array(self, index: int) -> np.ndarray:
        accessor = self.document["accessors"][index]
        kind, shape = np.dtype(_TYPES[accessor["componentType"]]), (accessor["count"], _WIDTHS[accessor["type"]])
        if not 0 <= shape[0] <= self._size + sum(map(len, self._buffers)):
            raise InputError("an accessor counts more values than the file holds")
        values = self._view(accessor, kind, shape) if "bufferView" in accessor else np.zeros(shape, kind)
        if sparse := accessor.get("sparse"):
            places = self._view(
                sparse["indices"], np.dtype(_TYPES[sparse["indices"]["componentType"]]), (sparse["count"], 1)
            )
            values[places[:, 0]] = self._view(sparse["values"], kind, (sparse["count"], shape[1]))
        return np.maximum(values / np.iinfo(kind).max, -1) if accessor.get("normalized") else values

    def _view(self, user: dict[str, Any], kind: np.dtype, shape: tuple[int, int]) -> np.ndarray:
        view = self.document["bufferViews"][user["bufferView"]]
        data = memoryview(self._buffers[view["buffer"]])[view.get("byteOffset", 0) :][: view["byteLength"]]
        strides = view.get("byteStride") or kind.itemsize * shape[1], kind.itemsize
        return np.ndarray(shape, kind, data, user.get("byteOffset", 0), strides).copy()


def _buffer(buffer: dict[str, Any], folder: Path) -> bytes:
    uri = buffer["uri"]
    if uri.startswith("data:"):
        return base64.b64decode(uri.partition(",")[2])
    try:
        return read_bytes(folder / unquote(uri))
    except InputError as error:
        raise InputError(f"its buffer {uri[:80]!r}: {error}") from None


def _units(mesh: dict[str, Any]) -> str:
    return str(mesh["extras"].get("units", "meters")) if isinstance(mesh.get("extras"), dict) else "meters"


def _matrix(node: dict[str, Any]) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    matrix = np.eye(4)
    turn = Rotation.from_quat(node["rotation"]).as_matrix() if "rotation" in node else np.eye(3)
    matrix[:3, :3], matrix[:3, 3] = turn * node.get("scale", 1.0), node.get("translation", 0.0)
    return matrix
