"""The cost of a layer in 3D, and how it grows with the cells and falls with the threads."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

from bbmc_framework import load_scene, run
from bbmc_framework.layers.scheme.stepper import Stepper

from .common import Rows, quickest, reference_step


@contextmanager
def _timed_layers() -> Iterator[Callable[[], tuple[float, int]]]:
    """A function that gives the mean time of the finest level's layers, and their paths."""
    advance, seconds = Stepper.advance, dict[int, list[float]]()

    def timed(stepper: Stepper, *args: Any) -> Any:
        began, result = time.perf_counter(), advance(stepper, *args)
        seconds.setdefault(stepper.paths_per_layer, []).append(time.perf_counter() - began)
        return result

    with patch.object(Stepper, "advance", timed):
        yield lambda: (sum(seconds[paths := max(seconds)]) / len(seconds[paths]), paths)


def _path_seconds() -> float:
    with _timed_layers() as finest:
        run(load_scene("vessel", {"probes.grid.count": 4}), threads=1)
    seconds, paths = finest()
    return seconds / paths


def path() -> Rows:
    what = "A path in the vessel, with fit and pressure, in C steps"
    if "BBMC_REFERENCE" not in os.environ:
        yield what, "skipped: give --reference FILE", "at most 1.5"
        return
    with reference_step() as reference:
        c, own = quickest(reference, _path_seconds, repeats=8)
    yield what, f"{own / c:.2f} ({own * 1e9:.0f} and {c * 1e9:.0f} ns)", "at most 1.5"


def threads() -> Rows:
    scene = load_scene("sphere_array", {"solver.cell_size": 1 / 36})

    def seconds(count: int) -> float:
        return float(run(scene, threads=count).stats["sampling_seconds"])

    began = time.process_time()
    wall = seconds(2)
    busy = (time.process_time() - began) / wall
    one, two = quickest(partial(seconds, 1), partial(seconds, 2), repeats=3)
    yield "Two threads over one, layered", f"{one / two:.2f}, with {min(busy, 2):.2f} cores busy", "at least 1.8"


def _print_size(across: int) -> None:
    import resource

    with _timed_layers() as finest:
        stats = run(load_scene("sphere_array", {"solver.cell_size": 1 / across})).stats
    print(stats["cells"], stats["layers"], finest()[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9)


def growth() -> Rows:
    """Each size has a process of its own, for its peak memory."""
    sizes = []
    for across in (53, 115):
        code = f"from benchmarks.layers import _print_size; _print_size({across})"
        sizes.append([float(each) for each in subprocess.check_output([sys.executable, "-c", code]).split()])
        cells, layers, seconds, gigabytes = sizes[-1]
        yield (
            f"Sphere array of {cells:.3g} cells",
            f"{layers:.0f} layers of {seconds:.2f} s, {gigabytes:.1f} GB",
            "8 GB",
        )
    _, _, slower, larger = (large / small for small, large in zip(*sizes, strict=True))
    yield "Growth of a layer's time, and of the memory", f"{slower:.1f} and {larger:.1f}", "at most 12"


MEASUREMENTS = [path, threads, growth]
