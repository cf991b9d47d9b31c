"""Panels of the shear on the wall, of streamlines and of particles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...model.facets import Facets, thinned
from ..carried import ParticleSample, particles_of
from ..record import Record
from ..views import field_mesh, lines_of, segments_of, size_of
from .canvas import as_label, draw_geometry, draw_points

_MOST_CELLS = 25_000
_LEAST_SIDE = 0.1  # of the longest, so that a flat wall has a panel
_MOST_KINDS = 2  # of particles
_ELEVATION, _AZIMUTH = 48, -65


def view_panels(result: Record) -> list[Callable[[Any], None]]:
    panels = [_wall] * ("walls.cells" in result.arrays) + [_lines] * ("streamlines" in result.arrays)
    kinds = list(particles_of(result).items())[:_MOST_KINDS]
    return [*(partial(each, result) for each in panels), *(partial(_particles, result, *kind) for kind in kinds)]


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


def _within_walls(result: Record, add_panel: Any, points: np.ndarray, title: str) -> Any:
    geometry = result._geometry
    wall = geometry.get("surface.vertices", points[:0])
    axes = _space(add_panel, np.vstack([wall, points]), title)
    if len(wall):
        facets = thinned(Facets(wall, geometry["surface.cells"], geometry["surface.patch"]), _MOST_CELLS)[0]
        style = {"facecolors": (0.5, 0.5, 0.5, 0.08), "linewidths": 0} if result.dimension == 3 else {"colors": "0.5"}
        _draw(axes, facets.vertices[facets.cells], **style)
    return axes


def _lines(result: Record, add_panel: Any) -> None:
    rows, pairs = result.arrays["streamlines"], segments_of(lines_of(result))
    title = "streamlines, by speed" if np.isinf(result.instants[-1]) else "pathlines, by speed"
    axes = _within_walls(result, add_panel, rows[:, 3:], title)
    drawn = _draw(axes, rows[:, 3:][pairs], array=rows[pairs, 2].mean(axis=1), cmap="viridis", linewidths=1, zorder=3)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.7)


def _particles(result: Record, name: str, sample: ParticleSample, add_panel: Any) -> None:
    rows, pairs = sample.segments
    title = as_label(name) + ": tracks" + ", and where they stick" * bool(sample.is_stuck.any())
    axes = _within_walls(result, add_panel, np.vstack([rows[:, 1:], sample.positions]), title)
    if len(pairs):
        _draw(axes, rows[:, 1:][pairs], colors="C0", linewidths=0.6, zorder=3)
    draw_points(axes, sample.positions[sample.is_stuck], color="C3", s=5, linewidths=0, zorder=4)
