import os
import subprocess
import sys

import pytest

from bbmc_framework import load_scene, run
from bbmc_plugins import Mesh
from bbmc_plugins.mesh import distance_grid, embree
from support import ROOT

BLAS = """
import os, threadpoolctl, bbmc_framework as bbmc, bbmc_plugins
from bbmc_framework.running.method import no_estimate

def counts():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

class Counting(bbmc.Method):
    def solve(self, job):
        import scipy.linalg
        print(counts(), bbmc.thread_count())
        return no_estimate(job.problem)

class Plugin:
    @bbmc.hookimpl
    def bbmc_methods(self):
        return {"counting": Counting}

threadpoolctl.threadpool_limits(2)
flow = bbmc.Flow(domain=bbmc_plugins.Free(1), nu=1.0)
bbmc.solve(flow, [[0.0]], [1.0], method="counting", plugins=[Plugin()], threads=3)
print(counts(), os.environ["OPENBLAS_NUM_THREADS"])
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="Accelerate has no thread count to set")
def test_blas_has_one_thread_during_a_run_even_if_it_loads_late():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", BLAS], env=environment, text=True)
    assert printed.splitlines() == ["{1} 3", "{2} 2"]


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_bind_the_distance_grid(monkeypatch, threads):
    asked, pool = [], distance_grid.ThreadPoolExecutor
    monkeypatch.setattr(distance_grid, "ThreadPoolExecutor", lambda size: asked.append(size) or pool(size))
    run(load_scene("beltrami_bend", {"solver.samples": 2}), threads=threads)
    assert set(asked) == {threads}


def test_meshes_share_one_embree_device(monkeypatch):
    """A second one would start a thread that spins."""
    path = ROOT / "scenes/meshes/pipe.obj"
    assert Mesh(path)._rays.handles.all()
    monkeypatch.setattr(embree._library(), "rtcNewDevice", lambda _: pytest.fail("a second device"))
    assert Mesh(path)._rays.handles.all()
