"""What wall maps, streamlines and the report cost."""

import tempfile
from pathlib import Path

import numpy as np

from bbmc_framework import Flow, Output, Probes, Scene, load_scene, run
from bbmc_plugins import Mesh, Velocity

from .common import Rows, quickest, sphere_file, timed


def overhead() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        plain, full = load_scene("vessel", {"output": {"flow_rates": ["outlet_*"]}}), load_scene("vessel")
        without, viewed = quickest(
            lambda: timed(lambda: run(plain))[0],
            lambda: timed(lambda: run(full).save(Path(folder) / "report.html"))[0],
            repeats=3,
        )
    yield "vessel with maps, streamlines and a report, over without", f"{viewed / without:.2f} ({viewed:.1f} s)", "1.2"


def report_size() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        flow = Flow(domain=Mesh(sphere_file(folder, 1e6)), nu=1, boundaries={"default": Velocity(["y", 0, 0])})
        output = Output(walls=["*"])
        result = run(Scene(flow=flow, probes=Probes(np.zeros((1, 3)), "steady"), output=output))
        result.save(path := Path(folder) / "report.html")
        yield "The report of 1e6 triangles with their map", f"{path.stat().st_size / 1e6:.1f} MB", "20 MB"


MEASUREMENTS = [overhead, report_size]
