"""The time and the peak memory of flows whose pressure is solved, error bars included."""

import tempfile

from .common import Rows, in_process, watched

_LIMITS = "under 10 min and 4 GB"


def published() -> Rows:
    in_process("cavity", {"solver.cell_size": 0.2})  # compiles the method
    slow = dict.fromkeys(("cavity_1000", "schaefer_turek", "beltrami_solved", "cavity_3d"), _LIMITS)
    for name, target in ({"cavity_100": "under 20 s"} | slow).items():
        with tempfile.TemporaryDirectory() as folder:
            document, seconds, megabytes, _ = watched("bench", name, "--plots", folder)
        (row,) = document["benchmarks"]
        accuracy = f"error {row['error']:.2g}, bar {row['error_bar']:.2g}" + ("" if row["passed"] else ", FAILED")
        yield name, f"{seconds:.0f} s, {megabytes:.0f} MB; {accuracy}", target


def meshes() -> Rows:
    for name in ("vessel", "bend", "sphere_in_duct", "sphere_array", "microchannel"):
        stats = in_process(name, {})
        cost = f"{stats['seconds']:.0f} s, {stats['megabytes']:.0f} MB"
        yield name, f"{cost}; {stats['cells']} cells, {stats['layers']} layers", _LIMITS


MEASUREMENTS = [published, meshes]
