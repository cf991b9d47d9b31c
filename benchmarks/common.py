"""Timing, and flows that several sections use."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bbmc_framework import Result, Scene, load_scene, run
from scenes import make_meshes

Rows = Iterator[tuple[str, str, str]]
"""What was measured, the figure, and its target."""


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def quickest(*functions: Callable[[], float], repeats: int = 5) -> list[float]:
    """The least of each function's figures. They take turns, so that a busy spell slows them alike."""
    return np.min([[function() for function in functions] for _ in range(repeats)], axis=0).tolist()


def step_time(scene: Scene, threads: int = 1) -> float:
    stats = run(scene, threads=threads).stats
    return float(stats["sampling_seconds"] / stats["path_steps"])


def couette(**solver: Any) -> Scene:
    """The case of paper_reference.c: counter-rotating walls, and eight steps from the middle of the gap."""
    keys = {"parameters.omega_in": 5, "parameters.omega_out": -1, "probes.points": [[1.5, 0]], "probes.times": [4.8e-3]}
    return load_scene(
        "taylor_couette", keys | {f"solver.{key}": value for key, value in ({"samples": 300_000} | solver).items()}
    )


def error_of(result: Result) -> float:
    return float(np.abs(result.velocity.value - result.exact).max())


def write_stl(path: Path, triangles: np.ndarray) -> Path:
    records = np.zeros(len(triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    records["corners"], records["normal"] = triangles, normals / np.linalg.norm(normals, axis=1, keepdims=True)
    with path.open("wb") as file:
        file.write(bytes(80) + len(records).to_bytes(4, "little"))
        records.tofile(file)
    return path


def sphere_file(folder: str, triangles: float) -> Path:
    return write_stl(
        Path(folder) / f"sphere{triangles:g}.stl", make_meshes.sphere([0, 0, 0], 1.0, round((triangles / 4) ** 0.5))
    )


def in_process(flow: str, keys: dict[str, Any], *words: str, **environment: str) -> dict[str, Any]:
    """The stats of a run on the command line, with its whole time and its peak memory in MB."""
    sets = [f"--set={key}={json.dumps(value, default=str)}" for key, value in keys.items()]
    command = [sys.executable, "-m", "bbmc_framework", "run", flow, "--json", *sets, *words]
    began = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    stats: dict[str, Any] = json.loads(printed)["stats"]
    return stats | {"seconds": time.perf_counter() - began, "megabytes": usage.ru_maxrss / 1024}
