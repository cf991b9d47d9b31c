"""Timing, and flows that several sections use."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bbmc_framework import Result, Scene, load_scene, run
from scenes import make_meshes

_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""
Rows = Iterator[tuple[str, str, str]]
"""What was measured, the figure, and its target."""


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def quickest(*functions: Callable[[], float], repeats: int = 5) -> list[float]:
    """The least of each function's figures. They take turns, so that a busy spell slows them alike."""
    return np.min([[function() for function in functions] for _ in range(repeats)], axis=0).tolist()


@contextmanager
def reference_step() -> Iterator[Callable[[], float]]:
    """A function that times a step of paper_reference.c."""
    with tempfile.TemporaryDirectory() as folder:
        source, arguments = os.environ["BBMC_REFERENCE"], map(str, (1.5, 8, 6e-4, 30_000, 10, 150, 5, -1))
        subprocess.run(["cc", "-O3", "-march=native", "-ffast-math", source, "-o", f"{folder}/c", "-lm"], check=True)
        command = [f"{folder}/c", *arguments]

        def measure() -> float:
            printed = subprocess.check_output(command).split()
            return float(printed[6]) / float(printed[5])

        yield measure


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


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, default=str)


class NoResult(RuntimeError):
    """A bbmc command printed nothing but this complaint."""


class Watched(NamedTuple):
    """What a bbmc command prints as JSON, its whole time, its peak memory, and its time on all cores together."""

    document: dict[str, Any]
    seconds: float
    megabytes: float
    cpu_seconds: float


def watched(*words: str, **environment: str) -> Watched:
    # A process starts with its parent's peak memory, so a small one stands between.
    command = [sys.executable, "-c", _WATCHER, sys.executable, "-m", "bbmc_framework", *words, "--json"]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, env=os.environ | environment))
    *printed, usage = done.stdout.splitlines()
    if not printed:
        raise NoResult(done.stderr.strip())
    kilobytes, cpu_seconds = map(float, usage.split())
    return Watched(json.loads(printed[0]), seconds, kilobytes / 1024, cpu_seconds)


def write_scene(path: Path, tables: dict[str, Any]) -> Path:
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in ({"format": 1} | tables).items()))
    return path


def in_process(flow: str, keys: dict[str, Any], *words: str, **environment: str) -> dict[str, Any]:
    """The stats of a run on the command line, with its `seconds` and `megabytes`."""
    sets = [f"--set={key}={_toml(value)}" for key, value in keys.items()]
    document, seconds, megabytes, _ = watched("run", flow, *sets, *words, **environment)
    return {**document["stats"], "seconds": seconds, "megabytes": megabytes}
