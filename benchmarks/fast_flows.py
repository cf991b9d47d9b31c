"""Time to an error of 1 % at Reynolds numbers in the hundreds, beside NGSolve and lbmpy.

A peer tries its settings in order of cost, and is given up after some times bbmc's own time.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import load_scene, run
from scenes import make_meshes

from .common import Rows, in_process, timed

_ERROR, _PATIENCE = 0.01, 3.0
_DRAG = np.array([6.18533])  # Braack and Richter (2006)
_NOZZLE = np.array([92.07, 188.2, 675.8, 748.7, 665.6, 505.0])  # axisymmetric Taylor-Hood elements of order 4
_CALL = """
import json, sys, time
from benchmarks import {module}
{module}.warm_up()
print(flush=True)
began = time.perf_counter()
print(json.dumps([{module}.{flow}(**{settings}), time.perf_counter() - began]))
"""


def _error(values: Any, truth: np.ndarray) -> float:
    return float(np.abs(np.subtract(values, truth)).max() / truth.max())


def peer_time(
    module: str, flow: str, settings: Sequence[dict[str, Any]], truth: np.ndarray, limit: float, error: float = _ERROR
) -> str:
    best = "nothing"
    for each in settings:
        command = [sys.executable, "-c", _CALL.format(module=module, flow=flow, settings=each)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            if not process.stdout.readline():
                return "not installed"
            try:
                values, seconds = json.loads(process.communicate(timeout=limit)[0].splitlines()[-1])
            except subprocess.TimeoutExpired:
                process.kill()
                break
        print(f"    {module} {each}: {_error(values, truth):.2%} in {seconds:.1f} s", flush=True)
        if _error(values, truth) <= error:
            return f"{seconds:.1f} s"
        best = f"{_error(values, truth):.1%}"
    return f"over {limit:.0f} s; {best} by then"


def cylinder() -> Rows:
    def own(rtol: float) -> list[float]:
        result = run(load_scene("cylinder_in_duct", {"solver.rtol": rtol, "probes.points": [[0.2, 0.2, 0.2]]}))
        return [result.totals["forces/cylinder"].value[0, 0] / (0.2**2 * 0.1 * 0.41 / 2)]

    run(load_scene("cavity", {"solver.cell_size": 0.2}))
    seconds, drag = timed(partial(own, 0.3))
    for rtol in (0.1, 0.03, 0.01):
        if _error(drag, _DRAG) > _ERROR:
            seconds, drag = timed(partial(own, rtol))
    yield "Drag of 3D-1Z to 1 %: bbmc", f"{seconds:.1f} s; {_error(drag, _DRAG):.2%}", ""
    elements = [{"size": size, "order": order} for size, order in ((0.2, 2), (0.12, 2), (0.2, 3), (0.08, 2), (0.12, 3))]
    lattices = [{"cells": cells} for cells in (6, 8, 10, 14, 20)]
    for name, module, settings in (("NGSolve", "fast_elements", elements), ("lbmpy", "lattice", lattices)):
        yield (
            f"Drag of 3D-1Z to 1 %: {name}",
            peer_time(module, "cylinder", settings, _DRAG, 5 * _PATIENCE * seconds),
            "no less",
        )


def nozzle() -> Rows:
    seconds, result = timed(lambda: run(load_scene("fda_nozzle")))
    yield "Nozzle's speeds to 1 %: bbmc", f"{seconds:.0f} s; {_error(result.velocity.value[:, 0], _NOZZLE):.2%}", ""
    elements = [{"size": size, "order": 2} for size in (2.0, 1.5, 1.1, 0.8)]
    lattices = [{"cells": cells} for cells in (8, 12, 16)]
    for name, module, settings in (("NGSolve", "fast_elements", elements), ("lbmpy", "lattice", lattices)):
        yield (
            f"Nozzle's speeds to 1 %: {name}",
            peer_time(module, "nozzle", settings, _NOZZLE, _PATIENCE * seconds),
            "no less",
        )


def turned_nozzle() -> Rows:
    turn = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7
    with tempfile.TemporaryDirectory() as folder:
        patches = {name: triangles @ turn for name, triangles in make_meshes.nozzle().items()}
        make_meshes.write_obj(file := Path(folder) / "turned.obj", patches)
        points = load_scene("fda_nozzle").probes.points @ turn
        along, turned = (
            in_process("fda_nozzle", keys) for keys in ({}, {"domain.file": file, "probes.points": points.tolist()})
        )
    figure = f"{turned['seconds'] / along['seconds']:.1f}; {max(along['megabytes'], turned['megabytes']):.0f} MB"
    yield "Cost of the nozzle along no axis, over that along x", figure, "at most 4; 4 GB"


MEASUREMENTS = [cylinder, nozzle, turned_nozzle]
