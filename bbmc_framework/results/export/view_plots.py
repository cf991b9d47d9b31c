"""Panels of the shear on the wall, and of streamlines."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...model.facets import Facets, thinned
from ..record import Record
from ..views import field_mesh, lines_of, segments_of, size_of
from .canvas import draw_geometry

_MOST_CELLS = 25_000
_LEAST_SIDE = 0.1  # of the longest, so that a flat wall has a panel
_ELEVATION, _AZIMUTH = 48, -65


def view_panels(result: Record) -> list[Callable[[Any], None]]:
    panels = [_wall] * ("walls.cells" in result.arrays) + [_lines] * ("streamlines" in result.arrays)
    return [partial(each, result) for each in panels]


def _space(add_panel: Any, points: np.ndarray, title: str) -> Any:
    axes = draw_geometry(add_panel, points, None)
    margin = np.maximum(_LEAST_SIDE * np.ptp(points, axis=0).max() - np.ptp(points, axis=0), 0) / 2
    limits = zip("xyz", points.min(axis=0) - margin, points.max(axis=0) + margin, strict=False)
    axes.set(title=title, **{f"{axis}lim": (low, high) for axis, low, high in limits if high > low})
    if points.shape[1] == 3:
        axes.view_init(_ELEVATION, _AZIMUTH)
        axes.set_box_aspect(np.ptp(points, axis=0) + 2 * margin, zoom=1.12)
        axes.set_axis_off()
    return axes


def _draw(axes: Any, corners: np.ndarray, **style: Any) -> Any:
    """Triangles, or segments."""
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    kind = LineCollection if corners.shape[2] == 2 else Line3DCollection if corners.shape[1] == 2 else Poly3DCollection
    collection = kind(list(corners), **style)
    axes.add_collection(collection, autolim=False)
    return collection


def _wall(result: Record, add_panel: Any) -> None:
    mesh = field_mesh(result, "walls")
    assert mesh is not None
    name = "tawss" if "tawss" in mesh.fields else "shear"
    facets, kept = thinned(Facets(mesh.vertices, mesh.cells, np.zeros(len(mesh.cells), int)), _MOST_CELLS)
    values = size_of(mesh.fields[name][0][-1])[kept][facets.cells].mean(axis=1)
    axes = _space(
        add_panel, mesh.vertices, "time-averaged wall shear stress" if name == "tawss" else "wall shear stress"
    )
    style = {"antialiased": False, "linewidths": 0} if result.dimension == 3 else {"linewidths": 4}
    drawn = _draw(axes, facets.vertices[facets.cells], array=values, cmap="turbo", **style)
    drawn.set_clim(0, np.nanquantile(values, 0.99) or 1.0)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.7, extend="max")


def _lines(result: Record, add_panel: Any) -> None:
    lines, geometry, rows = lines_of(result), result._geometry, result.arrays["streamlines"]
    wall = geometry.get("surface.vertices", rows[:0, 3:])
    axes = _space(
        add_panel,
        np.vstack([wall, rows[:, 3:]]),
        "streamlines, by speed" if np.isinf(result.instants[-1]) else "pathlines, by speed",
    )
    if len(wall):
        facets = thinned(Facets(wall, geometry["surface.cells"], geometry["surface.patch"]), _MOST_CELLS)[0]
        style = {"facecolors": (0.5, 0.5, 0.5, 0.08), "linewidths": 0} if result.dimension == 3 else {"colors": "0.5"}
        _draw(axes, facets.vertices[facets.cells], **style)
    pairs = segments_of(lines)
    drawn = _draw(axes, rows[:, 3:][pairs], array=rows[pairs, 2].mean(axis=1), cmap="viridis", linewidths=1, zorder=3)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.7)
