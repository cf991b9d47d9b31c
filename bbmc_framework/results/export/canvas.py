"""Figures and panels. They are made without pyplot, so they need no screen and keep no global state."""

import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...files.text import printable
from .columns import AXES

_VIEW_WIDTH, _VIEW_HEIGHT = 5.5, 5.0


def as_label(text: str) -> str:
    """Users' text is never read as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(
    panels: int, title: str, per_row: int = 3, size: tuple[float, float] = (4.4, 3.6), views: Sequence[Any] = ()
) -> tuple[Any, Any]:
    """A figure, and a function that adds its next panel. Each of the `views` draws one in a large first row."""
    from matplotlib.figure import Figure

    across = min(panels, 2 if panels == 4 and per_row == 3 else per_row)
    down = -(-panels // across)
    width = max(size[0] * across, 6.5, _VIEW_WIDTH * len(views))
    fig = Figure(figsize=(width, size[1] * down + 0.6 + _VIEW_HEIGHT * bool(views)), layout="constrained")
    fig.suptitle(textwrap.fill(as_label(title), int(width * 10)))
    places, rest = iter(range(1, panels + 1)), fig
    if views:
        top, rest = np.ravel(fig.subfigures(2, 1, height_ratios=[_VIEW_HEIGHT, size[1] * down]))  # type: ignore[arg-type]
        for place, draw in enumerate(views, 1):
            draw(partial(top.add_subplot, 1, len(views), place))
    return fig, lambda **options: rest.add_subplot(down, across, next(places), **options)


def save_figure(fig: Any, path: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        fig.savefig(path, dpi=110, format="png")


def draw_geometry(add_panel: Any, wall: np.ndarray, shade: Any = "0.55", **style: Any) -> Any:
    """A panel with the points of a wall, at equal scales."""
    dimension = wall.shape[1]
    axes = add_panel(projection="3d", computed_zorder=False) if dimension == 3 else add_panel()
    if shade is not None:
        draw_points(axes, wall, color=shade, s=1.5, linewidths=0, alpha=0.3 if dimension == 3 else 1, **style)
    axes.set(**{f"{axis}label": axis for axis in AXES[:dimension]})
    if dimension == 3:
        axes.set_box_aspect(np.maximum(np.ptp(wall, axis=0), 0.02 * np.ptp(wall)), zoom=0.9)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize="x-small", pad=0)
    elif dimension == 2:
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
    return axes


def draw_points(axes: Any, points: np.ndarray, **style: Any) -> Any:
    style = {"depthshade": False} | style if points.shape[1] == 3 else style
    return axes.scatter(*points.T, *[np.zeros(len(points))] * (points.shape[1] == 1), **style)
