"""SVG drawings, in the units of their view box. y is the file's own, so it runs down the page."""

import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from bbmc_framework import InputError, decode_text

from ...extras import optional
from ..soup import UNNAMED, Soup
from .outlines import outline_of
from .placements import MAX_NESTING, MAX_PLACEMENTS
from .regions import chosen

_CURVE_SEGMENTS = 64  # for a quarter of a circle, which then loses 0.01 % of its area
_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_WIDE_STROKE = 0.02  # of the drawing


def read_svg(data: bytes, regions: Sequence[str]) -> Soup:
    svg, text = optional("svgelements", "formats"), re.sub(r"^\s*<\?xml[^>]*>", "", decode_text(data))
    _check_size(text)
    drawing = svg.SVG.parse(io.StringIO(text), reify=False, on_error="raise")
    to_view_box = ~svg.Matrix(drawing.viewbox_transform)
    elements = [(names, each) for names, each in _leaves(svg, drawing, ()) if _is_visible(each)]
    if regions:
        wanted = chosen(regions, (name for names, _ in elements for name in names))
        elements = [(names, each) for names, each in elements if wanted & set(names)]
    shapes = [each for _, each in elements if isinstance(each, svg.Shape)]
    if any(each.values.get(key, "none") != "none" for each in shapes for key in ("clip-path", "mask")):
        raise InputError("a shape is clipped or masked; apply that to its outline first")
    curves = [(UNNAMED, points) for each in shapes for points in _curves(svg, each, to_view_box)]
    unit = re.sub(r"[-+.\d\s]", "", drawing.values.get("width", ""))
    soup = outline_of(curves, None)
    if unit not in ("", "px", "%") and drawing.viewbox:
        soup = soup.noting(
            f"lengths are those of its view box, in which {drawing.viewbox.width:g} are {drawing.values['width']}"
        )
    if len(shapes) < len(elements):
        soup = soup.noting("its text and images are ignored")
    if len({str(each.fill) for each in shapes if each.fill is not None and each.fill.value is not None}) > 1:
        soup = soup.noting("its shapes have several colours, which are all read alike; `region` chooses groups")
    strokes = [each for each in shapes if each.stroke is not None and each.stroke.value is not None]
    if any(each.stroke_width > _WIDE_STROKE * soup.diagonal for each in strokes):
        soup = soup.noting("a stroke is wide, but only its centre line is used; convert it to a path")
    return soup


def _check_size(text: str) -> None:
    """Clones multiply, so they are counted before any is placed."""
    from lxml import etree

    try:
        root = etree.fromstring(
            text.encode(), etree.XMLParser(remove_comments=True, remove_pis=True, resolve_entities=False)
        )
    except etree.XMLSyntaxError as error:
        raise InputError(f"the file is truncated, or is not valid SVG ({error})") from None
    by_id = {f"#{each.get('id')}": each for each in root.iter("{*}*")}

    @cache
    def count(element: Any, depth: int) -> int:
        if depth > MAX_NESTING:
            raise InputError(f"elements are nested more than {MAX_NESTING} deep")
        links = [by_id[value] for key, value in element.items() if key.endswith("href") and value in by_id]
        return 1 + sum(count(child, depth + 1) for child in (*element, *links))

    if count(root, 0) > MAX_PLACEMENTS:
        raise InputError(f"elements are placed more than the limit of {MAX_PLACEMENTS} times")


def _leaves(svg: Any, element: Any, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """What is drawn, with the names and labels of the groups around it."""
    attributes = element.values.get("attributes", {})
    names = (*names, *filter(None, (attributes.get("id"), attributes.get(_LABEL))))
    if isinstance(element, svg.Group | svg.Use):
        for child in element:
            yield from _leaves(svg, child, names)
    elif isinstance(element, svg.Shape | svg.Text | svg.Image):
        yield names, element


def _is_visible(element: Any) -> bool:
    values = element.values
    return values.get("visibility") not in ("hidden", "collapse") and values.get("opacity") not in ("0", "0.0")


def _curves(svg: Any, shape: Any, to_view_box: Any) -> Iterator[np.ndarray]:
    """Points are transformed, not arcs, which a shear would spoil. A filled path is closed as it is painted."""
    matrix = shape.transform * to_view_box
    is_filled = shape.fill is not None and shape.fill.value is not None and not isinstance(shape, svg.SimpleLine)
    chains: list[list[np.ndarray]] = []
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svg.Move):
            chains.append([np.array([[segment.end.x, segment.end.y]])])
        elif isinstance(segment, svg.Linear):
            chains[-1].append(np.array([[segment.end.x, segment.end.y]]))
        else:
            quarters = max(round(abs(getattr(segment, "sweep", 0)) / (np.pi / 2)), 1)
            chains[-1].append(np.array(segment.npoint(np.linspace(0, 1, 1 + quarters * _CURVE_SEGMENTS)[1:])))
    for chain in chains:
        points = np.concatenate(chain)
        points = np.concatenate([points, points[:1]]) if is_filled and len(points) > 2 else points
        yield points @ np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]]) + (matrix.e, matrix.f)
