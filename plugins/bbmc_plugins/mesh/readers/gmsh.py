"""The syntax of Gmsh files, versions 2 and 4.1, text or binary.

meshio refuses files in which only some entities have a physical group, and trusts the counts.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup
from .elements import DIMENSIONS, Block, indices_of, wall_of

# Element type -> (shape, nodes), for first and second order.
ELEMENTS = {
    **{15: ("point", 1), 1: ("line", 2), 8: ("line", 3)},
    **{2: ("triangle", 3), 9: ("triangle", 6), 3: ("quad", 4), 16: ("quad", 8), 10: ("quad", 9)},
    **{4: ("tetrahedron", 4), 11: ("tetrahedron", 10), 7: ("pyramid", 5), 19: ("pyramid", 13), 14: ("pyramid", 14)},
    **{6: ("prism", 6), 18: ("prism", 15), 13: ("prism", 18)},
    **{5: ("hexahedron", 8), 17: ("hexahedron", 20), 12: ("hexahedron", 27)},
}


class _Numbers:
    """A cursor over a section. Text is turned into doubles, so both encodings read alike."""

    def __init__(self, body: bytes, is_binary: bool) -> None:
        self.body = body if is_binary else np.array(body.split(), float).tobytes()
        self.is_binary, self.offset = is_binary, 0

    def take(self, kind: str, count: int) -> np.ndarray:
        dtype = np.dtype(kind if self.is_binary else float)
        if not 0 <= count * dtype.itemsize <= len(self.body) - self.offset:
            raise InputError("a section counts more than it holds: the file is truncated or false")
        values = np.frombuffer(self.body, dtype, count, self.offset)
        self.offset += values.nbytes
        return values if kind == "f8" else values.astype(np.int64)

    def one(self, kind: str = "u8") -> int:
        return int(self.take(kind, 1)[0])


def _element(kind: int) -> tuple[str, int]:
    if kind not in ELEMENTS:
        raise InputError(f"element type {kind} is not read; save the mesh at first or second order")
    return ELEMENTS[kind]


def read_gmsh(data: bytes, regions: Sequence[str]) -> Soup:
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:4096]):
        data = decode_text(data).encode()

    def section(name: str, required: bool = True) -> bytes:
        start, end = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), data), data.find(f"$End{name}".encode())
        if (start or required) and (not start or end < 0):
            raise InputError(f"no complete ${name} section: the file is truncated, or is not a Gmsh mesh")
        return data[start.end() : end] if start else b""

    version, binary = section("MeshFormat").split()[:2]
    named = re.findall(r'^\s*(?:(\d) +)?(\d+) +"(.*)"', decode_text(section("PhysicalNames", False)), re.MULTILINE)
    names = {(dimension, int(tag)): name for dimension, tag, name in named}
    nodes, elements, is_binary = section("Nodes"), section("Elements"), binary == b"1"
    if version.startswith(b"2"):
        (tags, vertices), found = _nodes_2(nodes, is_binary), _elements_2(elements, is_binary)
    elif version == b"4.1":
        groups = _entities(_Numbers(section("Entities", False), is_binary))
        groups |= _entities(_Numbers(section("PartitionedEntities", False), is_binary), is_partitioned=True)
        (tags, vertices) = _nodes_4(_Numbers(nodes, is_binary))
        found = _elements_4(_Numbers(elements, is_binary), groups)
    else:
        raise InputError(f"version {version.decode()} is not read; save the mesh as version 4.1 or 2.2")
    blocks = []
    for shape, group, corners in found:
        index = indices_of(corners, tags)
        name = names.get((str(DIMENSIONS.get(shape, 3)), group)) or names.get(("", group))
        blocks.append(Block(shape, name or (f"physical{group}" if group else ""), index))
    return wall_of(vertices, blocks, regions)


def _nodes_2(body: bytes, is_binary: bool) -> tuple[np.ndarray, np.ndarray]:
    count, _, rest = body.partition(b"\n")
    if is_binary:
        records = np.frombuffer(rest, [("tag", "i4"), ("x", "f8", 3)], int(count))
        return records["tag"], records["x"]
    table = _Numbers(rest, False).take("f8", 4 * int(count)).reshape(-1, 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _elements_2(body: bytes, is_binary: bool) -> Iterator[tuple[str, int, np.ndarray]]:
    count, _, rest = body.partition(b"\n")
    words = np.frombuffer(rest, "i4", len(rest) // 4).tolist() if is_binary else list(map(int, rest.split()))
    rows: dict[tuple[int, int], list[list[int]]] = {}
    at = left = kind = tags = 0
    for _ in range(int(count)):
        if not is_binary:
            kind, tags, at = words[at + 1], words[at + 2], at + 2
        elif not left:
            (kind, left, tags), at = words[at : at + 3], at + 3
        first, left = at + 1 + tags, left - 1
        group, at = words[at + 1] if tags else 0, first + _element(kind)[1]
        rows.setdefault((kind, group), []).append(words[first:at])
    for (kind, group), corners in rows.items():
        yield _element(kind)[0], group, np.array(corners).reshape(-1, _element(kind)[1])


def _entities(numbers: _Numbers, is_partitioned: bool = False) -> dict[tuple[int, int], list[int] | None]:
    """The physical groups of each. A ghost, and a cut between two partitions, have None."""
    groups: dict[tuple[int, int], list[int] | None] = {}
    partitions, seen = 0, set[int]()
    if is_partitioned and numbers.body:
        partitions = numbers.one()
        groups = {(dimension, tag): None for tag in numbers.take("i4", 2 * numbers.one())[::2] for dimension in (2, 3)}
    for dimension, count in enumerate(numbers.take("u8", 4) if numbers.body else []):
        for _ in range(count):
            tag, parent = numbers.one("i4"), dimension
            if is_partitioned:
                parent = numbers.take("i4", 2)[0]
                owners = numbers.take("i4", numbers.one()).tolist()
                seen.update(owners if len(owners) == 1 else ())
            numbers.take("f8", 6 if dimension else 3)
            own = np.abs(numbers.take("i4", numbers.one())).tolist()
            groups[dimension, tag] = own if parent == dimension else None
            numbers.take("i4", numbers.one() if dimension else 0)
    if len(seen) == 1 < partitions:
        raise InputError(f"it holds only one of {partitions} partitions; save them in one file")
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, vertices = [], []
    for _ in range(numbers.take("u8", 4)[0]):
        (dimension, _, parametric), count = numbers.take("i4", 3), numbers.one()
        width = int(3 + dimension * parametric)
        tags.append(numbers.take("u8", count))
        vertices.append(numbers.take("f8", count * width).reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(vertices)


def _elements_4(
    numbers: _Numbers, groups: dict[tuple[int, int], list[int] | None]
) -> Iterator[tuple[str, int, np.ndarray]]:
    for _ in range(numbers.take("u8", 4)[0]):
        (dimension, entity, kind), count = numbers.take("i4", 3).tolist(), numbers.one()
        shape, nodes = _element(kind)
        corners = numbers.take("u8", count * (1 + nodes)).reshape(-1, 1 + nodes)[:, 1:]
        for group in [] if (own := groups.get((dimension, entity), [])) is None else own or [0]:
            yield shape, group, corners
