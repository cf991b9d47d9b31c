"""Time to an error of 1 % beside mesh solvers, with meshing and set-up counted, and compilation not.

Each side tries a list of settings, and its quickest that is accurate enough counts. The error is that of
the worst component, over the largest speed at the probes.
"""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import load_scene, run
from scenes import make_meshes

from . import finite_elements
from .common import Rows, timed, write_stl

_ERROR = 0.01


def _best(
    solver: Callable[..., np.ndarray], settings: Sequence[dict[str, Any]], truth: np.ndarray
) -> tuple[float, str]:
    passed = []
    for each in settings:
        seconds, velocity = timed(partial(solver, **each))
        error = np.nanmax(np.abs(velocity - truth)) / np.linalg.norm(np.nan_to_num(truth), axis=1).max()
        print(f"    {each}: {error:.2%} in {seconds:.2f} s", flush=True)
        passed += [(seconds, each)] if error <= _ERROR else []
    if not passed:
        return float("nan"), "never accurate enough"
    seconds, best = min(passed, key=lambda pair: pair[0])
    seconds = min(seconds, *(timed(partial(solver, **best))[0] for _ in range(3)))
    return seconds, f"{seconds:.2f} s"


def _bbmc(flow: str, keys: dict[str, Any], **solver: Any) -> np.ndarray:
    return run(load_scene(flow, keys | {"solver": solver})).velocity.value


def _row(what: str, own: tuple[float, str], peer: tuple[float, str], target: str) -> tuple[str, str, str]:
    return what, f"{peer[0] / own[0]:.2f} (bbmc {own[1]}, peer {peer[1]})", target


def given_pressure() -> Rows:
    probes = np.array([[-0.5, 0.1, 0.2], [0.4, 0.3, -0.1], [1.06, 0.44, 0.0], [1.3, 1.2, 0.25], [1.7, 2.5, 0.1]])
    with tempfile.TemporaryDirectory() as folder:
        surface = write_stl(Path(folder) / "bend.stl", np.concatenate(list(make_meshes.bend(224, 224).values())))
        keys = {"domain.file": str(surface), "probes.points": probes.tolist(), "probes.times": [0.3]}
        truth = run(load_scene("beltrami_bend", keys | {"solver.samples": 2})).exact
        assert truth is not None
        own = _best(
            partial(_bbmc, "beltrami_bend", keys),
            [{"method": "branching", "step": 0.3 / n, "samples": 8000} for n in (3, 5, 8)],
            truth,
        )
        settings = [{"size": 0.45, "order": order, "steps": steps} for order, steps in ((1, 5), (2, 5))]
        peer = _best(partial(finite_elements.beltrami, surface, probes, 0.3), settings, truth)
    yield _row("Speed over NGSolve: given pressure, 1e5 triangles", own, peer, "at least 3")


def solved_pressure() -> Rows:
    probes = np.array([[-1.0, 0.2, 0.0], [0.2, 0.0, 0.1], [1.2, 1.1, 0.0], [1.0, -0.6, 0.0], [1.9, -1.4, 0.1]])
    with tempfile.TemporaryDirectory() as folder:
        surface = write_stl(Path(folder) / "vessel.stl", np.concatenate(list(make_meshes.vessel().values())).round(6))
        solver = partial(finite_elements.vessel, surface, probes)
        truth = solver(size=0.15, order=3)
        peer = _best(
            solver,
            [{"size": size, "order": order} for size, order in ((0.22, 2), (0.17, 2), (0.14, 2), (0.25, 3), (0.2, 3))],
            truth,
        )
    keys = {"probes.points": probes.tolist(), "output": {}}
    _bbmc("vessel", keys, cell_size=0.23)
    settings = [{"cell_size": size} for size in (0.23, 0.22, 0.21, 0.2, 0.19, 0.16)]
    own = _best(partial(_bbmc, "vessel", keys), settings, truth)
    yield _row("Speed over NGSolve: solved pressure, vessel at Re 50", own, peer, "at least 2")


def cavity() -> Rows:
    probes = np.array([[0.5, 0.4581], [0.2370, 0.5], [0.8104, 0.5]])
    truth = np.array([[-0.2140424, np.nan], [np.nan, 0.1795728], [np.nan, -0.2538030]])  # Botella and Peyret (1998)
    solver = partial(_bbmc, "cavity", {"probes.points": probes.tolist()})
    solver(cell_size=0.2)
    own = _best(solver, [{"cell_size": 1 / cells} for cells in range(10, 22)], truth)
    peer = _best(partial(finite_elements.cavity, probes), [{"cells": cells} for cells in range(8, 16)], truth)
    yield _row("Speed over scikit-fem: cavity at Re 100", own, peer, "at least 0.33")


MEASUREMENTS = [given_pressure, solved_pressure, cavity]
