"""How time and memory grow."""

import tempfile
from pathlib import Path
from typing import Any

from .common import Rows, in_process, sphere_file

_FORCED: dict[str, Any] = {
    "fluid.nu": 1,
    "boundary": {"default": {"type": "no_slip"}},
    "initial": {},
    "pressure": {"type": "gradient", "value": [-1, 0, 0]},
    "probes.points": [[0.7, 0.2, 0.3]],
    "probes.times": [0.04],
    "solver.step": 0.005,
    "solver.samples": 600_000,
}


def triangles() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            count: in_process("beltrami_bend", _FORCED | {"domain.file": sphere_file(folder, count)})
            for count in (1e3, 1e6, 1e7)
        }
    yield (
        "Sampling at 1e6 triangles over 1e3",
        f"{runs[1e6]['sampling_seconds'] / runs[1e3]['sampling_seconds']:.2f}",
        "at most 2",
    )
    for count, target in ((1e6, "under 15 s and 2 GB"), (1e7, "about ten times that")):
        yield (
            f"Set-up at {count:.0e} triangles",
            f"{runs[count]['setup_seconds']:.0f} s, {runs[count]['megabytes']:.0f} MB",
            target,
        )
    lost, steps = (sum(each[key] for each in runs.values()) for key in ("lost_paths", "path_steps"))
    yield (
        "Lost paths",
        f"{lost} in {steps:.1e} steps",
        "none",
    )


def samples() -> Rows:
    few, many = (
        in_process("burgers_front", {"solver.samples": count, "solver.step": 0.5})["megabytes"] for count in (1e4, 1e7)
    )
    yield "Memory for 1e4 and 1e7 samples", f"{few:.0f} and {many:.0f} MB", "the same"


def probes() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        for name, flow, keys in (
            ("pointwise", "taylor_green", {"solver.samples": 16, "solver.step": 0.2}),
            ("layered", "cavity", {"solver.cell_size": 0.05}),
        ):
            grid = {"probes.grid": {"min": [0, 0], "max": [1, 1], "count": 317}}
            stats = in_process(flow, keys | grid, "-o", str(Path(folder) / f"{name}.nc"))
            yield (
                f"Memory for 1e5 probes, {name}",
                f"{stats['megabytes']:.0f} MB in {stats['seconds']:.0f} s",
                "under 1 GB",
            )


def duration() -> Rows:
    keys = {"solver": {"cell_size": 0.08, "replicas": 4}}
    short, long = (in_process("kovasznay", keys | {"probes.times": [time]}) for time in (10, 100))
    yield (
        "Ten times the duration: cost",
        f"{long['sampling_seconds'] / short['sampling_seconds']:.1f} times",
        "at most 12",
    )
    yield "Ten times the duration: memory", f"{short['megabytes']:.0f} and {long['megabytes']:.0f} MB", "the same"


MEASUREMENTS = [triangles, samples, probes, duration]
