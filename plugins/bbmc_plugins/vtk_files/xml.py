"""VTK's XML files."""

import base64
import lzma
import re
import zlib
from typing import Any

import numpy as np

from bbmc_framework import InputError

from ..extras import optional
from .pieces import MAX_POINTS, POLY_TYPES, Arrays, Cells, Piece, check_lattice, lattice_cells, lattice_points

MAX_UNPACKED_BYTES = 2**30  # of all the arrays of one file
_TYPES = {
    f"{name}{8 * size}": f"{code}{size}"
    for name, code in (("Int", "i"), ("UInt", "u"), ("Float", "f"))
    for size in (1, 2, 4, 8)
}


def read_xml(data: bytes) -> tuple[list[Piece], list[tuple[str, str]]]:
    """Its own pieces, and the path and the name of each file that it lists."""
    from lxml import etree

    head, appended = data, memoryview(b"")
    if opening := re.search(rb"<AppendedData[^>]*>\s*_", data):
        head, appended = data[: opening.end() - 1] + b"</AppendedData></VTKFile>", memoryview(data)[opening.end() :]
    parser = etree.XMLParser(resolve_entities=False, huge_tree=True, remove_comments=True)
    try:
        root = etree.fromstring(re.sub(rb"^<\?xml[^>]*>", b"", head), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"it is truncated, or is not valid XML ({error})") from None
    kind = root.get("type", "")
    if kind in ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection"):
        return [], [(each.get("file"), _block_name(each)) for each in root.iter("DataSet") if each.get("file")]
    if kind.removeprefix("P") in _KINDS:
        if kind not in _KINDS:
            return [], [(each.get("Source"), "") for each in root.iter("Piece") if each.get("Source")]
    elif kind not in _KINDS:
        raise InputError(f"a VTK file of the type {kind!r} is not read; save one time step as a .vtu")
    decoder = _Decoder(root, appended)
    return [_piece(kind, each, decoder).checked() for each in root.iter("Piece")], []


_KINDS = ("UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid")


def _block_name(element: Any) -> str:
    return str(element.get("name") or element.getparent().get("name") or "")


def _piece(kind: str, element: Any, decoder: "_Decoder") -> Piece:
    def arrays(tag: str) -> Arrays:
        found = element.findall(f"{tag}/DataArray")
        if len({each.get("TimeStep") for each in found} - {None}) > 1:
            raise InputError("it holds several time steps; save one of them")
        return {each.get("Name", ""): decoder.array(each) for each in found if each.get("type") in _TYPES}

    def cells(tag: str, kind: int | None = None) -> Cells:
        own = {name: values.ravel().astype(np.int64) for name, values in arrays(tag).items()}
        if not own.get("offsets", np.zeros(0)).size:
            return Cells.joined([])
        sizes = np.diff(own["offsets"], prepend=0)
        return Cells(own["types"] if kind is None else np.full(len(sizes), kind), sizes, own["connectivity"])

    if kind in ("UnstructuredGrid", "PolyData"):
        if int(element.get("NumberOfPoints")) > MAX_POINTS:
            raise InputError(f"it declares more than the limit of {MAX_POINTS} points")
        parts = [cells("Cells"), *(cells(name.title(), each) for name, each in POLY_TYPES.items())]
        points, topology = next(iter(arrays("Points").values()), np.zeros((0, 3))), Cells.joined(parts)
        if len(points) != int(element.get("NumberOfPoints")):
            raise InputError("it is truncated or damaged: it does not have the points that it counts")
    else:
        low, high = np.array([int(each) for each in element.get("Extent").split()], object).reshape(3, 2).T
        check_lattice(shape := (high - low + 1).tolist())
        if kind == "StructuredGrid":
            (points,) = arrays("Points").values()
        elif kind == "RectilinearGrid":
            axes = [decoder.array(each) for each in element.findall("Coordinates/DataArray")]
            if [len(each) for each in axes] != shape:
                raise InputError("it is truncated or damaged: its coordinates do not match its extent")
            points = lattice_points(axes)
        else:
            points = _image_points(element.getparent(), [np.arange(a, b + 1) for a, b in zip(low, high, strict=True)])
        topology = lattice_cells(shape)
    return Piece(points.astype(float).reshape(-1, 3), topology, arrays("PointData"), arrays("CellData"))


def _image_points(image: Any, indices: list[np.ndarray]) -> np.ndarray:
    defaults = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
    origin, spacing, turn = (np.array(image.get(name, text).split(), float) for name, text in defaults.items())
    return np.asarray(origin + (lattice_points(indices) * spacing) @ turn.reshape(3, 3).T)


class _Decoder:
    def __init__(self, root: Any, appended: memoryview) -> None:
        self._order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._word = np.dtype(self._order + _TYPES[root.get("header_type", "UInt32")])
        self._compressor, self._appended, self._left = root.get("compressor"), appended, MAX_UNPACKED_BYTES
        self._is_raw = any(each.get("encoding") == "raw" for each in root.iter("AppendedData"))

    def array(self, element: Any) -> np.ndarray:
        kind, form = np.dtype(self._order + _TYPES[element.get("type")]), element.get("format")
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if form == "appended":
            values = np.frombuffer(self._content(self._appended[int(element.get("offset")) :], self._is_raw), kind)
        elif form == "binary" and text.strip():
            values = np.frombuffer(self._content(memoryview("".join(text.split()).encode()), False), kind)
        else:
            values = np.array(text.split(), float)
        return values.reshape(-1, max(int(element.get("NumberOfComponents") or 1), 1))

    def _content(self, source: memoryview, is_raw: bool) -> bytes:
        def take(skipped: int, count: int) -> bytes:
            """Some writers encode a header apart from what follows it, and others together."""
            if not 0 <= count <= len(source):
                raise InputError("it is truncated: an array counts more than the file holds")
            if is_raw:
                found = bytes(source[skipped : skipped + count])
            elif bytes(source[: (edge := -(-skipped // 3) * 4)]).endswith(b"="):
                found = base64.b64decode(source[edge : edge - (-count // 3) * 4])[:count]
            else:
                found = base64.b64decode(source[: -(-(skipped + count) // 3) * 4])[skipped : skipped + count]
            if len(found) != count:
                raise InputError("it is truncated: an array counts more than the file holds")
            return found

        size = self._word.itemsize
        first = int(np.frombuffer(take(0, size), self._word)[0])
        if not self._compressor:
            self._spend(first)
            return take(size, first)
        _, block, last, *sizes = np.frombuffer(take(0, (3 + first) * size), self._word).tolist()
        lengths = [block] * (first - 1) + [last or block] * (first > 0)
        self._spend(sum(lengths))
        packed, ends = take((3 + first) * size, sum(sizes)), np.cumsum(sizes).tolist()
        return b"".join(
            self._unpacked(packed[end - own : end], n) for end, own, n in zip(ends, sizes, lengths, strict=True)
        )

    def _spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise InputError(f"its arrays are larger than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")

    def _unpacked(self, block: bytes, length: int) -> bytes:
        if self._compressor == "vtkZLibDataCompressor":
            return zlib.decompressobj().decompress(block, length or 1)
        if self._compressor == "vtkLZMADataCompressor":
            return lzma.LZMADecompressor(memlimit=2**28).decompress(block, length)
        if self._compressor != "vtkLZ4DataCompressor":
            raise InputError(f"the compressor {self._compressor} is not read; save it with zlib")
        lz4 = optional("lz4.block", "formats")
        try:
            return bytes(lz4.decompress(block, uncompressed_size=length))
        except lz4.LZ4BlockError as error:
            raise ValueError(error) from None
