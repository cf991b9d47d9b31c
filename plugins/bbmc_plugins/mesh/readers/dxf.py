"""DXF drawings. Curves become segments, and layers become patches."""

import io
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text

from ..soup import UNNAMED, Soup, joined, loop_cells, make_soup
from .regions import chosen

MAX_ENTITIES = 200_000
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_SAGITTA = 2e-5  # of a curve's size


def read_dxf(data: bytes, layers: Sequence[str]) -> Soup:
    import ezdxf
    from ezdxf import path as paths

    try:
        drawing = _drawing(data)
        entities = list(islice(_entities(drawing.modelspace(), None), MAX_ENTITIES + 1))
    except (ezdxf.DXFError, RecursionError) as error:
        raise InputError(f"the file is truncated, or is not valid DXF ({error})") from None
    if len(entities) > MAX_ENTITIES:
        raise InputError(f"the drawing has more than the limit of {MAX_ENTITIES} entities")
    curves = [(layer, entity) for layer, entity in entities if entity.dxftype() in _CURVES]
    wanted = chosen(layers, (layer for layer, _ in curves)) if layers else None
    units = ezdxf.units.unit_name(drawing.units).lower() if drawing.units else None
    vertices, cells, names, count = [], [], [], 0
    for layer, entity in curves:
        if wanted is None or layer in wanted:
            curve = paths.make_path(entity, segments=16)
            controls = np.array(curve.control_vertices()).reshape(-1, 3)
            if not np.isfinite(controls).all():
                raise InputError(f"a {entity.dxftype()} has coordinates that are not finite")
            if len(controls) and (size := np.ptp(controls, axis=0).max()) > 0:
                vertices.append(np.array(list(curve.flattening(_SAGITTA * size))))
                cells.append(loop_cells(len(vertices[-1]), count)[:-1])
                names.append(UNNAMED if layer == "0" else layer)
                count += len(vertices[-1])
    if not cells:
        raise InputError("the drawing has no lines or curves")
    labels = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    soup = joined([make_soup(np.concatenate(vertices), np.concatenate(cells), labels, names, units)])
    ignored = sorted({entity.dxftype() for _, entity in entities} - _CURVES)
    return soup.noting(f"entities that are not curves are ignored: {', '.join(ignored)}") if ignored else soup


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
    text = data if is_plain else decode_text(data).encode()
    return recover.read(io.BytesIO(b"\n".join(line.rstrip() for line in text.splitlines()) + b"\n"))[0]


def _entities(container: Any, inherited: str | None) -> Any:
    """Blocks are expanded. What a block draws on layer 0 takes the layer that it is placed on."""
    for entity in container:
        layer = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = inherited if inherited and layer == "0" else layer
        if entity.dxftype() != "INSERT":
            yield layer, entity
            continue
        for placed in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _entities(placed.virtual_entities(), layer)
