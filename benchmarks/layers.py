"""The cost of a sweep of paths in 3D, and how it grows with the cells and falls with the threads."""

import os
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from bbmc_framework import load_scene, run
from bbmc_framework.layers.balance.correction import Correction
from bbmc_framework.layers.balance.equations import Equations

from .common import Rows, quickest, reference_step

_SMALL, _LARGE = 53, 115  # cells across the sphere array, for 1e5 and 1e6 in all


class _Size(NamedTuple):
    """`cell_bytes` is the peak memory beyond that of a tiny run, over the cells."""

    cells: float
    sweeps: float
    sweep_seconds: float
    gigabytes: float
    cell_bytes: float


@contextmanager
def _timed_sweeps() -> Iterator[Callable[[], tuple[float, int]]]:
    """A function that gives the mean time of the finest level's sweeps, each with its correction, and their paths."""
    improved, seconds, paths = Correction.improved, defaultdict[int, float](float), Counter[int]()

    def timed(correction: Correction, equations: Equations, *args: Any, **keys: Any) -> Any:
        began, earlier = time.perf_counter(), equations.path_steps
        result = improved(correction, equations, *args, **keys)
        seconds[equations.paths_per_sweep] += time.perf_counter() - began
        paths[equations.paths_per_sweep] += equations.path_steps - earlier
        return result

    def finest() -> tuple[float, int]:
        per_sweep = max(paths)
        return seconds[per_sweep] * per_sweep / paths[per_sweep], per_sweep

    with patch.object(Correction, "improved", timed):
        yield finest


def _path_seconds() -> float:
    with _timed_sweeps() as finest:
        run(load_scene("vessel", {"probes.grid.count": 4}), threads=1)
    seconds, paths = finest()
    return seconds / paths


def path() -> Rows:
    what = "A path in the vessel, with its correction, in C steps"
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


def _peak_bytes() -> int:
    """Unlike `getrusage`, this does not begin at the parent's peak."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status["VmHWM"].split()[0])


def _print_size(across: int) -> None:
    run(load_scene("sphere_array", {"solver.cell_size": 1 / 10}))
    fixed = _peak_bytes()
    with _timed_sweeps() as finest:
        stats = run(load_scene("sphere_array", {"solver.cell_size": 1 / across})).stats
    peak = _peak_bytes()
    print(stats["cells"], stats["layers"], finest()[0], peak / 1e9, (peak - fixed) / stats["cells"])


@cache
def _size(across: int) -> _Size:
    """Each has a process of its own, for its peak memory."""
    code = f"from benchmarks.layers import _print_size; _print_size({across})"
    return _Size(*map(float, subprocess.check_output([sys.executable, "-c", code]).split()))


def _size_rows(size: _Size) -> Rows:
    what = f"Sphere array of {size.cells:.3g} cells"
    yield what, f"{size.sweeps:.0f} sweeps of {size.sweep_seconds:.2f} s, {size.gigabytes:.1f} GB", ""
    yield f"{what}: memory of a cell", f"{size.cell_bytes / 1e3:.1f} kB", "3 kB"


def memory() -> Rows:
    yield from _size_rows(_size(_SMALL))


def growth() -> Rows:
    small, large = _size(_SMALL), _size(_LARGE)
    yield from _size_rows(large)
    slower, larger = large.sweep_seconds / small.sweep_seconds, large.gigabytes / small.gigabytes
    yield "Growth of a sweep's time, and of the memory", f"{slower:.1f} and {larger:.1f}", "at most 12"


MEASUREMENTS = [path, threads, memory, growth]
