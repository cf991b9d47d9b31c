"""DXF drawings. Curves become segments, and layers become patches."""

import io
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import UNNAMED, Soup
from .outlines import outline_of
from .placements import MAX_NESTING
from .regions import chosen

MAX_ENTITIES = 200_000
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_SAGITTA = 2e-5  # of a curve's size
_SPLINE_SEGMENTS, _SPAN_SEGMENTS = 512, 24  # at least, in all and between two knots
_FRAME = 16  # the flag of a vertex that only steers a fitted polyline
_GEOMETRY_CODES = frozenset([*range(10, 60), *range(210, 240)])


def read_dxf(data: bytes, regions: Sequence[str]) -> Soup:
    import ezdxf

    try:
        drawing = _drawing(data)
        _check_size(drawing)
        layers = _Layers(drawing, regions)
        entities = list(layers.entities(drawing.modelspace(), None))
        curves = [(layer, entity) for layer, entity in entities if _kind(entity) in _CURVES]
        wanted = chosen(regions, (layer for layer, _ in curves)) if regions else None
        curves = [(layer, entity) for layer, entity in curves if wanted is None or layer in wanted]
        points = [(UNNAMED if layer == "0" else layer, _points(entity)) for layer, entity in curves]
    except (ezdxf.DXFError, RecursionError, ZeroDivisionError) as error:
        raise InputError(f"the file is truncated, or is not valid DXF ({error})") from None
    soup = outline_of(points, ezdxf.units.unit_name(drawing.units).lower() if drawing.units else None)
    if ignored := sorted({_kind(entity) for _, entity in entities} - _CURVES):
        soup = soup.noting(f"entities that are not curves are ignored: {', '.join(ignored)}")
    if any(getattr(entity, "has_width", False) for _, entity in curves):
        soup = soup.noting("a polyline has a width, but only its centre line is used; convert it to an outline")
    return (
        soup.noting(f"what the drawing hides is left out: {', '.join(sorted(layers.hidden))}")
        if layers.hidden
        else soup
    )


def _kind(entity: Any) -> str:
    is_mesh = entity.dxftype() == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
    return "POLYFACE" if is_mesh else str(entity.dxftype())


def _drawing(data: bytes) -> Any:
    from ezdxf import recover
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    if b"EOF" not in data[-4096:].replace(b"\0", b""):
        raise InputError("the file is truncated, or is not DXF: it does not end with EOF")
    if data.startswith(b"AutoCAD Binary DXF"):
        return Drawing.load(binary_tags_loader(data))
    # A plain file goes in as it is, because its header names its code page.
    is_plain = data[:2].isascii() and b"\0" not in data[:8] and b"\n" in data[:1000]
    lines = [line.rstrip() for line in (data if is_plain else decode_text(data).encode()).splitlines()]
    _check_numbers(lines)
    drawing, auditor = recover.read(io.BytesIO(b"\n".join(lines) + b"\n"))
    for fix in auditor.fixes:
        if fix.code.name in ("UNDEFINED_BLOCK", "UNDEFINED_BLOCK_NAME") or "SPLINE" in fix.code.name:
            raise InputError(f"the drawing is damaged: {fix.message}")
    return drawing


def _check_numbers(lines: list[bytes]) -> None:
    """ezdxf would guess at a damaged one."""
    for number, (code, value) in enumerate(zip(lines[::2], lines[1::2], strict=False), 1):
        if code.strip().isdigit() and int(code) in _GEOMETRY_CODES:
            try:
                float(value)
            except ValueError:
                raise InputError(
                    f"line {2 * number}: {value.decode('latin-1').strip()[:40]!r} is not a number"
                ) from None


def _check_size(drawing: Any) -> None:
    """Blocks multiply, so they are counted before any is placed."""

    def count_in(container: Any, depth: int) -> int:
        return sum(
            each.mcount * (1 + count(each.dxf.name, depth + 1)) if each.dxftype() == "INSERT" else 1
            for each in container
        )

    @cache
    def count(name: str, depth: int) -> int:
        if depth > MAX_NESTING:
            raise InputError(f"blocks are nested more than {MAX_NESTING} deep")
        return count_in(drawing.blocks.get(name) or [], depth)

    if count_in(drawing.modelspace(), 0) > MAX_ENTITIES:
        raise InputError(f"the drawing has more than the limit of {MAX_ENTITIES} entities")


class _Layers:
    """A layer that is off or frozen is left out, unless a region names it. `hidden` says what was."""

    def __init__(self, drawing: Any, regions: Sequence[str]) -> None:
        layers = [each for each in drawing.layers if each.dxf.name not in regions]
        self._frozen = {each.dxf.name.lower() for each in layers if each.is_frozen()}
        self._off = self._frozen | {each.dxf.name.lower() for each in layers if each.is_off()}
        self.hidden = set[str]()

    def entities(self, container: Any, inherited: str | None) -> Iterator[tuple[str, Any]]:
        """Blocks are expanded. What a block draws on layer 0 takes the layer that it is placed on."""
        for entity in container:
            layer = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
            layer, is_block = inherited if inherited and layer == "0" else layer, entity.dxftype() == "INSERT"
            if entity.dxf.is_supported("invisible") and entity.dxf.get("invisible", 0):
                self.hidden.add("invisible entities")
            elif layer.lower() in (self._frozen if is_block else self._off):
                self.hidden.add(f"the layer {layer!r}")
            elif not is_block:
                yield layer, entity
            else:
                _check_block(entity)
                for placed in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    yield from self.entities(placed.virtual_entities(skipped_entity_callback=_refuse), layer)


def _check_block(insert: Any) -> None:
    block = insert.block()
    if block is not None and (block.block.is_xref or block.block.is_xref_overlay) and not len(block):
        raise InputError(f"the block {insert.dxf.name!r} is in another drawing; bind that reference first")
    if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
        raise InputError(f"the block {insert.dxf.name!r} is clipped; explode and trim it first")


def _refuse(entity: Any, reason: str) -> None:
    if entity.dxftype() in _CURVES:
        raise InputError(f"a {entity.dxftype()} of a block cannot be placed: {reason}")


def _points(entity: Any) -> np.ndarray:
    from ezdxf import path

    if entity.dxftype() == "SPLINE":
        return _spline_points(entity.construction_tool())
    if entity.dxftype() == "POLYLINE":
        entity.vertices[:] = [each for each in entity.vertices if not each.dxf.flags & _FRAME] or entity.vertices
    curve = path.make_path(entity, segments=16)
    controls = np.array(curve.control_vertices()).reshape(-1, 3)
    if not np.isfinite(controls).all():
        raise InputError(f"a {entity.dxftype()} has coordinates that are not finite")
    size = np.ptp(controls, axis=0).max() if len(controls) else 0
    return np.array(list(curve.flattening(_SAGITTA * size))) if size else controls[:0]


def _spline_points(spline: Any) -> np.ndarray:
    """Every knot is among them, so corners stay sharp."""
    from scipy.interpolate import BSpline

    controls, knots, degree = np.array(spline.control_points), np.array(spline.knots()), spline.degree
    weights = np.array(spline.weights() or np.ones(len(controls)))[:, None]
    breaks = np.unique(knots[degree : len(controls) + 1])
    count = 1 if degree == 1 else max(_SPLINE_SEGMENTS // len(breaks), _SPAN_SEGMENTS)
    along = np.append(np.linspace(breaks[:-1], breaks[1:], count, endpoint=False).T, breaks[-1])
    points = BSpline(knots, np.hstack([controls * weights, weights]), degree)(along)
    return np.asarray(points[:, :3] / points[:, 3:])
