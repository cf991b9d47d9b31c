"""What optional features cost."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bbmc_framework import Output, Scene, load_scene, run

from .common import Rows, couette, in_process, quickest, timed

_FIRST_PATH = """
import time
times = [time.perf_counter()]
from bbmc_framework import load_scene, run
from bbmc_framework.layers.scheme import transported

sweep = transported.sweep
transported.sweep = lambda *args: (sweep(*args), times.append(time.perf_counter()))[0]
run(load_scene("vessel"))
print(times[1] - times[0])
"""


def _seconds(scene: Scene, **options: Any) -> float:
    return timed(lambda: run(scene, **options))[0]


def start_up() -> Rows:
    (helping,) = quickest(
        lambda: timed(lambda: subprocess.run([sys.executable, "-m", "bbmc_framework", "--help"], capture_output=True))[
            0
        ]
    )
    yield "bbmc --help", f"{helping:.2f} s", "under 0.5 s"
    with tempfile.TemporaryDirectory() as cache:
        for flow, keys in (("taylor_couette", {"solver.samples": 2}), ("cavity", {"solver.cell_size": 0.2})):
            first, second = (in_process(flow, keys, BBMC_CACHE_DIR=cache)["seconds"] for _ in range(2))
            yield f"A tiny run of {flow}: compiling, and again", f"{first:.0f} s, {second:.1f} s", "again under 3 s"


def insight() -> Rows:
    for name, plain in (
        ("pointwise", couette(samples=600_000)),
        ("layered", load_scene("cavity", {"solver.cell_size": 0.01})),
    ):
        scenes = [
            replace(plain, output=output)
            for output in (Output(), Output(sensitivities=["nu"]), Output(contributions=True))
        ]
        alone, derived, itemised = quickest(*(partial(_seconds, scene) for scene in scenes), repeats=3)
        yield f"One sensitivity over the plain run, {name}", f"{derived / alone:.2f}", "at most 2.5"
        yield f"Contributions over the plain run, {name}", f"{itemised / alone:.2f}", "at most 1.3"


def saving() -> Rows:
    """Timed directly, because it is smaller than the difference between two runs."""
    from unittest.mock import patch

    from bbmc_framework.running.checkpoint import Checkpoint

    spent, save = list[float](), Checkpoint.save

    def counted(*args: Any) -> Any:
        seconds, value = timed(lambda: save(*args))
        spent.append(seconds)
        return value

    for name, scene in (
        ("pointwise", couette(samples=10**7)),
        ("layered", load_scene("cavity", {"solver.cell_size": 0.004})),
    ):
        spent.clear()
        with tempfile.TemporaryDirectory() as folder, patch.object(Checkpoint, "save", counted):
            whole = _seconds(scene, checkpoint=Path(folder) / "a.nc")
        yield (
            f"Time spent saving, {name}",
            f"{sum(spent) / whole:.1%} ({len(spent)} saves in {whole:.0f} s)",
            "under 2 %",
        )


def dask() -> Rows:
    from distributed import Client, LocalCluster

    scene = couette(samples=4_000_000)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        threads, workers = quickest(
            partial(_seconds, scene, threads=2), partial(_seconds, scene, cluster=client), repeats=3
        )
        executor = client.get_executor(pure=False)
        task = timed(lambda: list(executor.map(abs, range(300))))[0] / 300
    yield "Two Dask workers over two threads", f"{threads / workers:.0%}", "at least 85 %"
    yield "Dask's cost for each task", f"{task * 1e3:.1f} ms", ""


def first_picture() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        command, settings = [sys.executable, "-c", _FIRST_PATH], os.environ | {"BBMC_CACHE_DIR": folder}
        for name, target in (("cold", "a third of 6f47fe7's"), ("warm", "2 s")):
            seconds, printed = timed(lambda: subprocess.check_output(command, env=settings))
            yield f"vessel with a {name} cache", f"first path at {float(printed):.1f} s of {seconds:.0f} s", target


MEASUREMENTS = [start_up, insight, saving, dask, first_picture]
