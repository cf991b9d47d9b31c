"""What `bbmc check` finds out about a domain or a scene, without sampling."""

from typing import Any

import numpy as np

from .model.domain import Domain
from .model.probes import inside_point
from .model.region import formulas_of, realise
from .model.surface import WallPoints
from .results.export.canvas import as_label, draw_geometry, draw_points, new_figure
from .results.export.document import plain
from .results.export.page import page, patch_layer, table, warnings_html
from .results.outline import drawable_facets, drawable_wall

_LEGEND_ENTRIES = 20
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5}


def _wall(domain: Domain) -> WallPoints:
    return domain.wall_points(domain.length / (300 if domain.dimension == 3 else 3000))


def describe(domain: Domain) -> dict[str, Any]:
    facts: dict[str, Any] = {"format": 1, "dimension": domain.dimension, "bounds": plain(domain.bounds)}
    facts |= {"closed": True, "volume": None, "patches": list(domain.patches), "areas": {}, "holes": []}
    facts |= {"units": None, "inside": None, "centers": {}, "faces": []}
    own = domain.describe()
    if domain.bounded:
        wall = _wall(domain) if not {"volume", "areas"} <= own.keys() else domain.wall_points(domain.length / 50)
        areas = np.bincount(wall.patch, wall.area, len(domain.patches))
        facts["areas"] = dict(zip(domain.patches, areas.tolist(), strict=True))
        moments = np.array([np.bincount(wall.patch, wall.area * row, len(areas)) for row in wall.x]).T
        digits = 3 - int(np.floor(np.log10(domain.length)))
        for index in np.flatnonzero(areas):
            facts["centers"][domain.patches[index]] = ((moments[index] / areas[index]).round(digits) + 0.0).tolist()
        if own.get("closed", True) and len(wall.area):
            height = ((wall.x - wall.x.mean(axis=1, keepdims=True)) * wall.normal).sum(axis=0)
            facts |= {"volume": float(height @ wall.area) / domain.dimension, "inside": inside_point(domain, wall)}
    return facts | own | {"warnings": list(domain.notes)}


def likely_openings(domain: Domain, facts: dict[str, Any]) -> list[dict[str, Any]]:
    """The flat faces that end a passage, largest first: the fluid behind them is deeper than they are wide."""
    faces = facts["faces"]
    if not faces:
        return []
    at, normal, size = (np.transpose([face[key] for face in faces]) for key in ("at", "normal", "size"))
    start = at - normal * 0.02 * np.minimum(size, [face["area"] for face in faces] / size ** (domain.dimension - 2))
    depth = realise(formulas_of(domain, "first_hit"), start, -domain.length * normal)[0] * domain.length
    is_likely = depth >= min(1.0, np.sort(depth / size)[-2:][0] * 0.999) * size
    return [face for face, is_end in zip(faces, is_likely, strict=True) if is_end]


def patch_page(domain: Domain, title: str, facts: dict[str, Any], rows: list[list[str]]) -> str:
    facets = drawable_facets(domain)
    layers = [] if facets is None else [patch_layer(facets, domain.patches)]
    return page(title, warnings_html(facts["warnings"]), layers, table([["", ""], *rows]), facts["faces"])


def _towards(elevation: float, azimuth: float) -> np.ndarray:
    up, around = np.radians([elevation, azimuth])
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def patch_figure(domain: Domain, title: str, probes: np.ndarray | None, facts: dict[str, Any]) -> Any:
    from matplotlib import colormaps

    is_3d = domain.dimension == 3
    fig, add_panel = new_figure(1 + is_3d, title, size=(6, 5) if is_3d else (9, 5))
    wall = drawable_wall(domain, 220 if is_3d else 3000)
    palette = colormaps["tab10" if len(domain.patches) <= 10 else "tab20"]
    colours = palette(np.arange(palette.N))[:, :3]
    marks = {"probes": (probes, "k", "o"), "holes": (np.array([hole["center"] for hole in facts["holes"]]), "r", "x")}
    extent = np.concatenate([wall.x.T, *([] if probes is None else [probes])])
    for elevation, azimuth in ((25, -60), (-25, 120))[: 1 + is_3d]:
        axes = draw_geometry(add_panel, extent, None)
        shade = np.ones(len(wall.area))
        if is_3d:
            axes.view_init(elevation, azimuth)
            shade = 0.5 + 0.5 * np.abs(_towards(elevation, azimuth) @ wall.normal)
        paint = colours[wall.patch % len(colours)] * shade[:, None]
        draw_points(axes, wall.x.T, c=paint, s=3, linewidths=0, **({"depthshade": False} if is_3d else {}))
        for number, face in enumerate(facts["faces"][:_LEGEND_ENTRIES], 1):
            if not is_3d or _towards(elevation, azimuth) @ face["normal"] > 0:
                axes.text(*face["at"], str(number), ha="center", va="center", zorder=6, bbox=_TAG)
        handles = [
            draw_points(
                axes, points, color=colour, marker=marker, s=20 if len(points) < 200 else 1, label=name, zorder=5
            )
            for name, (points, colour, marker) in marks.items()
            if points is not None and len(points)
        ]
    names = list(map(as_label, domain.patches[:_LEGEND_ENTRIES]))
    swatches = [draw_points(axes, extent[:0], color=colours[index % len(colours)]) for index in range(len(names))]
    labels = [" " + name for name in [*names, *(handle.get_label() for handle in handles)]]
    fig.legend(swatches + handles, labels, loc="outside lower center", ncols=4, fontsize="small")
    return fig
