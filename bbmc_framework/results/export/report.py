"""A result as one page to share."""

import json
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ...model.facets import Facets, thinned
from ...splines.field import PREFIX, SolvedField
from ..carried import ParticleSample, particles_of
from ..record import Record
from ..views import field_mesh, lines_of, segments_of, size_of
from .carried_plots import carried_html
from .page import MOST_CELLS, Layer, page, patch_layer, table, text, warnings_html
from .table import as_html, footer, tables_of

_MOST_ROWS, _LONGEST_VALUE = 200, 2000
_CROSS = 0.002  # of the way that particles go


def write_report(result: Record, path: Path) -> None:
    """A report with a view to turn, which opens without a network."""
    status = {"short": "This run fell short of what was asked for.", "interrupted": "This run is not finished."}.get(
        result.status
    )
    totals, probes = tables_of(result, _MOST_ROWS)
    above = warnings_html([*filter(None, [status]), *result.warnings]) + "".join(map(table, totals))
    below = carried_html(result) + "<h2>Probes</h2>" * bool(probes) + "".join(map(table, probes))
    below += "<p>" + "<br>".join(map(text, footer(result, _MOST_ROWS))) + "</p>" + _convergence(result) + _scene(result)
    path.write_text(page(result.title or "bbmc result", above, list(_layers(result)), below), encoding="utf-8")


def notebook_html(result: Record) -> str:
    if not {"walls.cells", "streamlines"} & result.arrays.keys():
        return as_html(result)
    view = escape(page("", "", list(_layers(result)), ""))
    frame = f'<iframe sandbox="allow-scripts" width="100%" height="650" style="border:0" srcdoc="{view}"></iframe>'
    return as_html(result) + frame


def _layers(result: Record) -> Iterator[Layer]:
    geometry, maps, lines = result._geometry, field_mesh(result, "walls"), lines_of(result)
    if "surface.cells" in geometry:
        facets = Facets(*(geometry[f"surface.{part}"] for part in Facets._fields))
        yield patch_layer(facets, geometry["surface.names"].tolist(), maps is None or result.dimension == 2)
    if maps is not None:
        facets, kept = thinned(Facets(maps.vertices, maps.cells, np.zeros(len(maps.cells), int)), MOST_CELLS)
        fields: dict[str, np.ndarray] = {}
        for name, (value, error) in sorted(maps.fields.items(), key=lambda item: item[0] != "tawss"):
            fields |= {name: size_of(value[-1])[kept], f"± on {name}": size_of(error[-1])[kept]}
        yield Layer("wall map", facets.vertices, facets.cells, fields, is_wall=True)
    if lines:
        rows = result.arrays["streamlines"]
        yield Layer("lines", rows[:, 3:], segments_of(lines), {"speed": rows[:, 2], "age": rows[:, 1]})
    for name, sample in particles_of(result).items():
        yield from _particle_layers(name, sample)
    if "slice.cells" in geometry and PREFIX + "tables" in result.arrays:
        field, x = SolvedField(result.arrays), geometry["slice.vertices"].astype(float)
        values = [field._space.at(each, field._frame.to_cells(x.T))[:, 0] for each in field._tables[:, -1]]
        fields = {"speed": np.linalg.norm(values[0][:, :3], axis=1)} | (
            {"pressure": values[0][:, 3] * field._rho} if field._rho else {}
        )
        fields |= {name: each[:, 0] for name, each in zip(field._scalars, values[1:], strict=True)}
        is_covered = ((field.bounds[0] <= x + 1e-6 * np.ptp(x)) & (x - 1e-6 * np.ptp(x) <= field.bounds[1])).all(axis=1)
        cells = geometry["slice.cells"][is_covered[geometry["slice.cells"]].all(axis=1)]
        yield Layer(
            "slice",
            x,
            cells,
            fields,
            is_shown=not (lines or particles_of(result)) and (maps is None or result.dimension == 2),
        )


def _particle_layers(name: str, sample: ParticleSample) -> Iterator[Layer]:
    """A particle that sticks is a small cross."""
    rows, pairs = sample.segments
    if len(pairs):
        yield Layer(f"{name}: tracks", rows[:, 1:], pairs, {"age": rows[:, 0]})
    if len(stuck := sample.positions[sample.is_stuck]):
        size = _CROSS * np.ptp(np.vstack([rows[:, 1:], sample.positions]), axis=0).max()
        arms = size * np.kron(np.eye(stuck.shape[1]), [[-1], [1]])
        ages = sample.times[sample.is_stuck].repeat(len(arms))
        vertices = (stuck[:, None] + arms).reshape(len(ages), -1)
        yield Layer(f"{name}: stuck", vertices, np.arange(len(ages)).reshape(-1, 2), {"age": ages})


def _convergence(result: Record) -> str:
    if "levels" not in result.arrays:
        return ""
    rows = [["cell size", "cells", "change of the velocity", *result.arrays["level_names"].tolist()]]
    for size, cells, change, *totals in result.arrays["levels"].tolist():
        rows.append(
            [
                f"{size:.3g}",
                f"{cells:.0f}",
                "" if np.isnan(change) else f"{change:.2%}",
                *(f"{each:.5g}" for each in totals),
            ]
        )
    return (
        "<h2>Convergence</h2><p>The last three of these levels give the error bars. A vector is shown by its size.</p>"
        + table(rows)
    )


def _scene(result: Record) -> str:
    scene, version = result.provenance.get("scene"), result.provenance.get("version", "")
    lines = "\n".join(map(text, _as_lines(scene))) if scene else "It was built in Python."
    return f"<h2>Scene</h2><pre>{lines}</pre><p>bbmc {text(version)}</p>"


def _as_lines(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _as_lines(each, f"{key}.{name}" if key else name)
    else:
        shown = json.dumps(value, ensure_ascii=False, default=str)
        yield f"{key} = {shown[:_LONGEST_VALUE]}{'…' * (len(shown) > _LONGEST_VALUE)}"
