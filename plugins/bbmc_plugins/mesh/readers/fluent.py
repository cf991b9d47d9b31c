"""Fluent meshes and cases, as text or binary. Zones of faces are the patches, and zones of cells the regions."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, check_indices, make_soup
from ..triangulate import triangulate
from .regions import chosen

_SECTION = re.compile(rb"\(\s*(?:([23]0)?(1[023]|59))\s*\(([0-9a-fA-F\s]*)\)\s*?(\(|\))")
_ZONE = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d+)\s+([\w-]+)\s+([^\s()]+)")
_NODES, _CELLS, _FACES = b"10", b"12", b"13"
_INTERIOR = 2


class _Faces(NamedTuple):
    """`cells` has the two on either side of each, or 0."""

    zone: int
    is_interior: bool
    sizes: np.ndarray
    corners: np.ndarray
    cells: np.ndarray


def is_fluent(data: bytes) -> bool:
    return data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"(")


def read_fluent(data: bytes, regions: Sequence[str]) -> Soup:
    if b"\0" in data[:4]:  # text that was saved again in UTF-16
        data = decode_text(data).encode()
    nodes, faces, spans, at = dict[int, np.ndarray](), list[_Faces](), dict[int, tuple[int, int]](), 0
    dimension = int(found[1]) if (found := re.search(rb"\(\s*2\s+([23])\s*\)", data)) else 3
    declared = 0
    while section := _SECTION.search(data, at):
        precision, kind, at = section[1], section[2], section.end()
        zone, first, last, *rest = (int(word, 16) for word in section[3].split())
        if kind == b"59":
            raise InputError("the mesh has hanging nodes; write its boundary as STL")
        if kind == _CELLS and zone:
            spans[zone] = first, last
        declared += (last - first + 1) * (kind == _FACES and not zone)
        if section[4] != b"(":
            continue
        end = data.find(b")End of Binary" if precision else b")", at)
        end = data.rfind(b")", at, data.index(b"End of Binary", at)) if precision and end < 0 else end
        if end < 0:
            raise InputError("the file is truncated")
        body, at, count = data[at:end], end, last - first + 1
        if kind == _NODES and zone:
            width = rest[1] if len(rest) > 1 else dimension
            kind_of_number = "<f8" if precision == b"30" else "<f4"
            values = np.frombuffer(body, kind_of_number, count * width) if precision else np.array(body.split(), float)
            nodes[first] = values.astype(float).reshape(count, width)
        elif kind == _FACES and zone:
            words = (
                np.frombuffer(body, "<i4", len(body) // 4).tolist()
                if precision
                else [int(each, 16) for each in body.split()]
            )
            faces.append(_Faces(zone, rest[0] == _INTERIOR, *_faces(words, count, rest[1] if len(rest) > 1 else 0)))
    if not nodes or not faces or sum(len(each.sizes) for each in faces) < declared:
        raise InputError("the file is truncated, or is not a Fluent mesh")
    if (np.cumsum([1, *(len(nodes[first]) for first in sorted(nodes))])[:-1] != sorted(nodes)).any():
        raise InputError("its nodes are not numbered in one run")
    zones = {int(number): (kind.decode(), name.decode(errors="replace")) for number, kind, name in _ZONE.findall(data)}
    return _wall(np.concatenate([nodes[first] for first in sorted(nodes)]), faces, spans, zones, regions)


def _faces(words: list[int], count: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if size in (2, 3, 4):
        table = np.array(words[: count * (size + 2)], np.int64).reshape(count, size + 2)
        return np.full(count, size), table[:, :size].ravel() - 1, table[:, size:]
    sizes, corners, cells, at = [], list[int](), [], 0
    for _ in range(count):
        end = at + 1 + abs(words[at])
        sizes.append(end - at - 1)
        corners += words[at + 1 : end]
        cells.append((words[end], words[end + 1]))
        at = end + 2
    return np.array(sizes, int), np.array(corners, np.int64) - 1, np.array(cells, np.int64).reshape(-1, 2)


def _wall(
    points: np.ndarray, faces: list[_Faces], spans: dict[int, tuple[int, int]], zones: dict[int, tuple[str, str]],
    regions: Sequence[str],
) -> Soup:  # fmt: skip
    def named(zone: int) -> tuple[str, str]:
        return zones.get(zone, ("", f"zone{zone}"))

    solids = {named(zone)[1] for zone in spans if named(zone)[0] == "solid"}
    names = {named(zone)[1] for zone in spans}
    fluids = chosen(regions, names) if regions else names - solids or names
    cells, labels, inner = [], [], []
    for label, (zone, is_interior, sizes, corners, sides) in enumerate(faces):
        is_fluid = np.zeros(sides.shape, bool)
        for first, last in (span for own, span in spans.items() if named(own)[1] in fluids):
            is_fluid |= (first <= sides) & (sides <= last)
        is_wall = is_fluid.sum(axis=1) == 1 if spans else np.full(len(sizes), not is_interior)
        inner += [named(zone)[1]] * bool(named(zone)[0] == "wall" and is_fluid.all(axis=1).any())
        check_indices(points, own := corners[is_wall.repeat(sizes)])
        cells.append(own.reshape(-1, 2) if points.shape[1] == 2 else triangulate(points, sizes[is_wall], own)[0])
        labels.append(np.full(len(cells[-1]), label))
    soup = make_soup(points, np.concatenate(cells), np.concatenate(labels), [named(each.zone)[1] for each in faces])
    if names - fluids and not regions:
        soup = soup.noting(
            f"the solid zones {', '.join(map(repr, sorted(solids)))} are left out; `region` changes that"
        )
    return (
        soup.noting(f"the walls {', '.join(map(repr, inner))} have fluid on both sides, and are left out")
        if inner
        else soup
    )
