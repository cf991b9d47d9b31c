"""Time to an error of 1 % beside other solvers, with meshing and set-up counted, and compilation not.

Each side tries a list of settings, and its quickest that is accurate enough counts. The error is that of
the worst component, over the largest speed at the probes. Through beads it is that of the permeability.
"""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import InputError, load_scene, run
from scenes import make_meshes

from . import cut_cells, finite_elements
from .beads import SPHERE_ARRAY, bead_centres
from .common import Rows, timed, write_stl

_ERROR = 0.01
_LONG_SECONDS = 10  # a run that long is timed once
_ONE_SPHERE, _SPHERE_RADIUS = np.full((1, 3), 0.5), (3 * 0.343 / (4 * np.pi)) ** (1 / 3)


def _error(found: Any, truth: np.ndarray | float) -> float:
    size = np.linalg.norm(np.nan_to_num(np.atleast_2d(truth)), axis=1).max()
    return float(np.nanmax(np.abs(found - truth)) / size)


def _best(
    solver: Callable[..., Any], settings: Sequence[dict[str, Any]], truth: np.ndarray | float
) -> tuple[float, str]:
    passed = []
    for each in settings:
        try:
            seconds, found = timed(partial(solver, **each))
        except InputError as refusal:
            print(f"    {each}: refused: {refusal}", flush=True)
            continue
        error = _error(found, truth)
        print(f"    {each}: {error:.2%} in {seconds:.3g} s", flush=True)
        passed += [(seconds, each)] if error <= _ERROR else []
    if not passed:
        return float("nan"), "never accurate enough"
    seconds, best = min(passed, key=lambda pair: pair[0])
    if seconds < _LONG_SECONDS:
        seconds = min(seconds, *(timed(partial(solver, **best))[0] for _ in range(3)))
    return seconds, f"{seconds:.3g} s"


def _bbmc(flow: str, keys: dict[str, Any], **solver: Any) -> np.ndarray:
    return run(load_scene(flow, keys | {"solver": solver})).velocity.value


def _row(what: str, own: tuple[float, str], peer: tuple[float, str], target: str) -> tuple[str, str, str]:
    return what, f"{peer[0] / own[0]:.3g} (bbmc {own[1]}, peer {peer[1]})", target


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
        elements = [(0.22, 2), (0.19, 2), (0.18, 2), (0.17, 2), (0.14, 2), (0.25, 3)]
        peer = _best(solver, [{"size": size, "order": order} for size, order in elements], truth)
    keys = {"probes.points": probes.tolist(), "output": {}}
    _bbmc("vessel", keys, cell_size=0.23)
    settings = [{"cell_size": size} for size in (0.35, 0.3, 0.26, 0.22, 0.2, 0.19, 0.18, 0.17, 0.16)]
    own = _best(partial(_bbmc, "vessel", keys), settings, truth)
    yield _row("Speed over NGSolve: solved pressure, vessel at Re 50", own, peer, "at least 3")


def cavity() -> Rows:
    probes = np.array([[0.5, 0.4581], [0.2370, 0.5], [0.8104, 0.5]])
    truth = np.array([[-0.2140424, np.nan], [np.nan, 0.1795728], [np.nan, -0.2538030]])  # Botella and Peyret (1998)
    solver = partial(_bbmc, "cavity", {"probes.points": probes.tolist()})
    solver(cell_size=0.2)
    own = _best(solver, [{"cell_size": 1 / cells} for cells in range(5, 18)], truth)
    peer = _best(partial(finite_elements.cavity, probes), [{"cells": cells} for cells in range(8, 16)], truth)
    yield _row("Speed over scikit-fem: cavity at Re 100", own, peer, "at least 1")


def _permeability(centres: np.ndarray, radius: float, **solver: Any) -> float:
    """The scene's cube is centred on the origin."""
    beads = [{"name": "sphere", "type": "ball", "center": each.tolist(), "radius": radius} for each in centres - 0.5]
    keys = {"domain.obstacle": beads, "probes": {"times": "steady"}, "output": {"mean_velocity": True}}
    result = run(load_scene("sphere_array", keys | {"solver": solver}))
    return float(result.totals["mean_velocity"].value[0, 0])


def _through_beads(
    what: str, centres: np.ndarray, radius: float, truth: float, own_cells: Sequence[int], peer_cells: Sequence[int]
) -> Rows:
    settings = [{"cells": cells, "step": step} for cells in peer_cells for step in (1, 4, 12)]
    peer = _best(partial(cut_cells.permeability, centres, radius), settings, truth)
    own = _best(partial(_permeability, centres, radius), [{"cell_size": 1 / cells} for cells in own_cells], truth)
    yield _row(f"Speed over peclet-flow: {what}", own, peer, "at least 3")


def _warm_up() -> None:
    """Otherwise the first setting would pay for imports and compiled code, and could lose by that."""
    _permeability(_ONE_SPHERE, _SPHERE_RADIUS, cell_size=1 / 8)
    cut_cells.permeability(_ONE_SPHERE, _SPHERE_RADIUS, cells=8, step=4)


def sphere_array() -> Rows:
    _warm_up()
    own_cells, peer_cells = (5, 6, 7, 8, 9, 10, 12), (16, 20, 22, 24, 28, 32)
    yield from _through_beads("sphere array", _ONE_SPHERE, _SPHERE_RADIUS, SPHERE_ARRAY, own_cells, peer_cells)


def bead_pack() -> Rows:
    """Nine beads, grown a little, so that they meet in circles and not in points."""
    _warm_up()
    centres, radius = bead_centres(1, 0.5), 0.26
    truth = cut_cells.permeability(centres, radius, cells=96, step=4, residual=1e-4)  # 64 cells give 0.13 % more
    yield from _through_beads("pack of nine beads", centres, radius, truth, (16, 20, 24, 32, 40), (12, 16, 20, 24, 32))


MEASUREMENTS = [given_pressure, solved_pressure, cavity, sphere_array, bead_pack]
