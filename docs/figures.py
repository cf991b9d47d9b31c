"""The two sketches of the page on the theory."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

_STEPS, _CENTRE, _RADIUS = 5, np.array([4.2, 0.3]), 2.4


def _path(axes: Any, random: np.random.Generator, x: float, time: int, depth: int) -> None:
    for now in range(time, 0, -1):
        if now < time:
            _path(axes, random, x, now, depth + 1)
        end = x + random.normal()
        style = {"color": f"C{depth}", "lw": 3 / (1 + depth), "zorder": -depth}
        axes.plot([x, end], [now, now - 1], "o-", ms=3, **style)
        x = end


def tree() -> Figure:
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    _path(axes, np.random.default_rng(3), 0.0, _STEPS, 0)
    axes.set(xlabel="position", xticks=[], yticks=[0, _STEPS], yticklabels=["initial time", "the probe's time"])
    return figure


def cells() -> Figure:
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes, subcells = figure.subplots(), (np.indices((24, 24)).reshape(2, -1).T + 0.5) / 24
    for corner in itertools.product(range(8), range(4)):
        fluid = (points := subcells + corner)[np.linalg.norm(points - _CENTRE, axis=1) > _RADIUS]
        axes.add_patch(Rectangle(corner, 1, 1, ec="0.6", fc="w" if len(fluid) == len(points) else "#ffe9c4"))
        if len(fluid) > 8:
            spread = np.linalg.cholesky(np.cov(fluid.T) + 1e-9 * np.eye(2))
            starts = fluid.mean(axis=0) + np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) @ spread.T
            axes.plot(*starts.T, ".C0", ms=4, zorder=1.5)
    axes.add_patch(Circle(tuple(_CENTRE), _RADIUS, fc="0.8", ec="k", zorder=2))
    axes.text(_CENTRE[0], 1.0, "solid", ha="center")
    axes.set(xlim=(0, 8), ylim=(0, 4), aspect=1, xticks=[], yticks=[])
    return figure


def save_sketches(folder: Path) -> None:
    for draw in (tree, cells):
        draw().savefig(folder / f"{draw.__name__}.png")
