"""Panels of whole trees, and of where and when paths ended."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..record import Record
from .canvas import as_label, draw_geometry, draw_points

_MOST_KINDS = 10


def origin_panels(result: Record) -> list[Callable[[Any], None]]:
    panels = [_ends, _ages] * ("ends" in result.arrays) + [_trees] * ("paths" in result.arrays)
    return [partial(each, result) for each in panels]


def colour_of(result: Record, part: str) -> str:
    """The same in every panel."""
    parts = list(result.contributions)
    return f"C{parts.index(part) % 10}" if part in parts else "0.5"


def _space(result: Record, add_panel: Any, points: np.ndarray, title: str) -> Any:
    """The walls in 2D and 3D. In 1D the second axis is the age of a path."""
    if result.dimension == 1:
        return add_panel(xlabel="x", ylabel="age", title=title)
    wall = result._geometry.get("wall")
    axes = draw_geometry(add_panel, points, None) if wall is None else draw_geometry(add_panel, wall, "0.8")
    axes.set_title(title)
    return axes


def _by_kind(result: Record) -> list[tuple[str, np.ndarray]]:
    ends, names = result.arrays["ends"], [*result.arrays["patch_names"], "initial"]
    kinds, counts = np.unique(ends[:, 1].astype(int), return_counts=True)
    return [(str(names[kind]), ends[ends[:, 1] == kind]) for kind in kinds[np.argsort(-counts)][:_MOST_KINDS]]


def _ends(result: Record, add_panel: Any) -> None:
    columns = [3, 2] if result.dimension == 1 else list(range(3, 3 + result.dimension))
    axes = _space(result, add_panel, result.arrays["ends"][:, columns], "where paths end")
    for name, ends in _by_kind(result):
        draw_points(axes, ends[:, columns], color=colour_of(result, name), s=6, alpha=0.4, linewidths=0, zorder=2)
    if result.dimension > 1:
        probes = np.unique(result.arrays["ends"][:, 0]).astype(int)
        draw_points(axes, result.positions[result.inside][probes], color="k", marker="+", zorder=3)


def _ages(result: Record, add_panel: Any) -> None:
    axes, kinds = add_panel(xlabel="age", ylabel="paths", title="when paths end"), _by_kind(result)
    labels, colours = [" " + as_label(name) for name, _ in kinds], [colour_of(result, name) for name, _ in kinds]
    axes.hist([ends[:, 2] for _, ends in kinds], 40, stacked=True, label=labels, color=colours)
    axes.legend(fontsize="small")


def _trees(result: Record, add_panel: Any) -> None:
    steps = result.arrays["paths"]
    segments = steps[:, 2:].reshape(-1, 2, 4)[:, :, [0, 3] if result.dimension == 1 else slice(result.dimension)]
    axes = _space(result, add_panel, segments.reshape(-1, segments.shape[2]), "trees; branches are thinner")
    for tree, level in np.unique(steps[:, :2], axis=0)[::-1]:
        own = segments[(steps[:, 0] == tree) & (steps[:, 1] == level)]
        line = np.concatenate([own, own[:, :1] * np.nan], axis=1).reshape(-1, own.shape[2])
        axes.plot(
            *line.T,
            color=f"C{int(tree)}",
            lw=1.6 if level == 0 else 0.5,
            alpha=1 if level == 0 else 0.4,
            zorder=3 - min(level, 1),
        )
