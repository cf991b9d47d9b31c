"""Error against time for every method, drawn to docs/images/methods.png."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bbmc_framework import load_scene, run

from .common import Rows, error_of, timed

_PICTURE = Path(__file__).parents[1] / "docs" / "images" / "methods.png"
_LADDERS: dict[str, list[dict[str, Any]]] = {
    "branching": [{"step": 1 / steps, "samples": 150 * steps**2} for steps in (2, 4, 6, 9, 12, 14)],
    "nested": [{"step": 1 / steps, "samples": 150 * steps**2, "inner_samples": 2} for steps in (2, 4, 6, 8, 9)],
    "picard": [
        {"step": 1 / steps, "samples": 60 * steps**2, "depth": 3, "branch_every": max(steps // 12, 1)}
        for steps in (3, 6, 12, 24, 36)
    ],
    "layered": [{"cell_size": size} for size in (0.5, 0.25, 0.12, 0.06, 0.03)],
}


def error_against_time() -> Rows:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="seconds", ylabel="largest error", title="A Burgers front at t = 1, nine probes")
    for method, ladder in _LADDERS.items():
        scenes = [load_scene("burgers_front", {"solver": {"method": method} | keys}) for keys in ladder]
        run(scenes[0])
        points = [(seconds, error_of(result)) for seconds, result in (timed(lambda: run(scene)) for scene in scenes)]  # noqa: B023
        axes.loglog(*zip(*points, strict=True), "o-", label=method)
        yield f"Least error, {method}", f"{points[-1][1]:.1e} in {points[-1][0]:.1f} s", ""
    axes.legend()
    figure.savefig(_PICTURE, dpi=100)


MEASUREMENTS = [error_against_time]
