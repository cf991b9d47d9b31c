"""Stanford PLY, text or binary, with polygons of mixed sizes."""

import re
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import Soup, make_soup
from ..triangulate import triangulate

_C_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}

Property = tuple[str, Any, Any]  # name, type of a list's length or None, type of the values


def read_ply(data: bytes) -> Soup:
    if b"format binary" not in data[:1000]:
        data = decode_text(data).encode()
    end = re.search(rb"end_header[ \t]*\r?\n", data)
    if not data.lstrip().lower().startswith(b"ply") or not end:
        raise InputError("the file is truncated, or is not PLY")
    lines = [line.split() for line in data[: end.start()].decode("latin-1").split("\n") if line.strip()]
    order = _ORDERS.get(next(words[1] for words in lines if words[0] == "format"))
    # Text becomes a stream of doubles, which the binary path then reads.
    body = data[end.end() :] if order else np.array(data[end.end() :].split(), float).tobytes()

    def kind(name: str) -> Any:
        return np.dtype(_C_TYPES.get(name, name)).newbyteorder(order) if order else np.dtype(float)  # type: ignore[arg-type]

    elements: list[tuple[str, int, list[Property]]] = []
    for words in lines:
        if words[0] == "element":
            elements.append((words[1], int(words[2]), []))
        elif words[0] == "property":
            elements[-1][2].append((words[-1], kind(words[2]) if words[1] == "list" else None, kind(words[-2])))
    found, offset = {}, 0
    for name, count, properties in elements:
        if not 0 <= count * sum((length or value).itemsize for _, length, value in properties) <= len(body) - offset:
            raise InputError(f"the header counts {count} of {name}, more than the file holds: it is truncated or false")
        if count:
            found[name], offset = _read_element(body, offset, count, properties)
    if body[offset:].strip():
        raise InputError("the file holds more than its header counts")
    if "face" not in found:
        raise InputError("the file has no faces")
    vertices = np.column_stack([found["vertex"][axis][1] for axis in "xyz"]).astype(float)
    sizes, corners = found["face"].get("vertex_indices") or found["face"]["vertex_index"]
    return make_soup(vertices, triangulate(vertices, sizes.astype(int), corners.astype(int))[0])


def _read_row(body: bytes, offset: int, properties: list[Property]) -> tuple[list[np.ndarray], int]:
    row = []
    for _, length, value in properties:
        size = int(np.frombuffer(body, length, 1, offset)[0]) if length else 1
        offset += length.itemsize if length else 0
        row.append(np.frombuffer(body, value, max(size, 0), offset))
        offset += row[-1].nbytes
    return row, offset


def _read_element(body: bytes, offset: int, count: int, properties: list[Property]) -> tuple[dict[str, Any], int]:
    """Each property as its lengths and its values. All at once if every row is shaped like the first."""
    first, _ = _read_row(body, offset, properties)
    fields = []
    for (name, length, value), values in zip(properties, first, strict=True):
        fields += [(f"{name} length", length, ())] * bool(length) + [(name, value, values.shape)]
    record = np.dtype(fields)
    if offset + count * record.itemsize <= len(body):
        table = np.frombuffer(body, record, count, offset)
        if all((table[f"{name} length"] == table[name].shape[1]).all() for name, length, _ in properties if length):
            columns = {name: (np.full(count, table[name].shape[1]), table[name].ravel()) for name, _, _ in properties}
            return columns, offset + table.nbytes
    rows = []
    for _ in range(count):
        row, offset = _read_row(body, offset, properties)
        rows.append(row)
    by_property = zip(properties, zip(*rows, strict=True), strict=True)
    return {each[0]: (np.array(list(map(len, lists))), np.concatenate(lists)) for each, lists in by_property}, offset
