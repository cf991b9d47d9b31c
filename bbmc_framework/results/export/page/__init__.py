"""A page in one file, with a view to turn. It loads nothing from elsewhere."""

import base64
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np

from ....files.text import printable
from ....model.facets import Facets, thinned

MOST_CELLS = 200_000  # of a layer, which then takes about 6 MB


class Layer(NamedTuple):
    """`fields` have a value for each vertex. With `names`, the one field numbers them."""

    name: str
    vertices: np.ndarray
    cells: np.ndarray
    fields: dict[str, np.ndarray]
    is_wall: bool = False
    is_shown: bool = True
    names: Sequence[str] | None = None


def patch_layer(facets: Facets, names: Sequence[str], is_shown: bool = True) -> Layer:
    """Each patch has vertices of its own, so that its colour ends at its border. The largest is grey."""
    facets = thinned(facets, MOST_CELLS)[0]
    order = np.argsort(
        -np.bincount(facets.patch, np.linalg.norm(facets.area_vectors, axis=1), len(names)), kind="stable"
    )
    keys, cells = np.unique(facets.cells * len(names) + facets.patch[:, None], return_inverse=True)
    colours = {"patch": np.argsort(order)[keys % len(names)]}
    return Layer(
        "surface", facets.vertices[keys // len(names)], cells, colours, True, is_shown, [names[each] for each in order]
    )


def text(words: str) -> str:
    return escape(printable(words))


def table(grid: Sequence[Sequence[str]]) -> str:
    rows = (
        "".join(f"<t{'d' if index else 'h'}>{text(cell)}</t{'d' if index else 'h'}>" for cell in row)
        for index, row in enumerate(grid)
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def warnings_html(warnings: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{text(each)}</p>' for each in warnings)


def page(title: str, above: str, layers: Sequence[Layer], below: str, faces: list[dict[str, Any]] | None = None) -> str:
    """`above` and `below` are HTML. With `faces`, a click on the first layer gives its point."""
    points = np.vstack([each.vertices for each in layers]).astype(float) if layers else np.eye(2)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    scale = float(np.linalg.norm(points - centre, axis=1).max()) or 1.0
    data = {"dimension": len(centre), "centre": centre.tolist(), "scale": scale, "faces": faces}
    data["layers"] = [_encoded(each._replace(vertices=(each.vertices - centre) / scale)) for each in layers]
    template, script = ((files(__package__) / name).read_text(encoding="utf-8") for name in ("page.html", "viewer.js"))
    parts = {"title": text(title), "above": above, "below": below, "script": script}
    return Template(template).substitute(parts, data=json.dumps(data).replace("<", "\\u003c"))


def _bytes(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _encoded(layer: Layer) -> dict[str, Any]:
    fields: list[dict[str, Any]] = []
    for name, values in layer.fields.items():
        if layer.names is not None:
            fields.append({"names": [printable(each) for each in layer.names], "values": _bytes(values % 250, "u1")})
        elif np.isfinite(values).any():
            # The extremes are those of singular edges, and would wash out the rest.
            low, high = np.quantile(values[np.isfinite(values)], [0.002, 0.995]).tolist()
            shades = np.nan_to_num(255 * (values - low) / (high - low or 1.0)).clip(0, 255).round()
            fields.append({"name": printable(name), "low": low, "high": high, "values": _bytes(shades, "u1")})
    positions = np.pad(layer.vertices, [(0, 0), (0, 3 - layer.vertices.shape[1])])
    shape = {
        "positions": _bytes(positions, "<f4"),
        "cells": _bytes(layer.cells, "<u4"),
        "corners": layer.cells.shape[1],
    }
    return shape | {"name": layer.name, "fields": fields, "isWall": layer.is_wall, "isShown": layer.is_shown}
