"""Real worker processes, all on this machine's loopback address."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from bbmc_framework import InputError, load_result, load_scene, run
from bbmc_framework.registry import Registry
from bbmc_framework.running import clusters
from bbmc_framework.running.executors import WorkersLost
from bbmc_framework.session.session import Session
from support import BBMC, MPIEXEC

SCENES = {
    "trees": ("beltrami_bend", {"solver.samples": 2000}),
    "layers": ("cavity", {"solver.cell_size": 0.08, "output.contributions": True}),
    "paths": ("impaction", {"solver.rtol": 0.3}),
}
NAMES = ["trees", "layers", pytest.param("paths", marks=pytest.mark.slow)]
PLUGIN = """
import bbmc_framework as bbmc
class Push(bbmc.SourceTerm):
    def acceleration(self, x, t, fluid):
        return [0.25]
@bbmc.hookimpl
def bbmc_sources():
    return {"push": Push}
"""


def numbers(document):
    return document["probes"], document.get("particles")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
    }
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("name", NAMES)
def test_dask_gives_the_numbers_of_threads_even_if_a_worker_dies(client, monkeypatch, name):
    scene, pids, finished = load_scene(*SCENES[name]), list(client.run(os.getpid).values()), []
    expected, fetch = run(scene), clusters.Dask.result

    def killing(self, future):
        finished.append(future)
        if len(finished) == 4:
            threading.Thread(target=os.kill, args=(pids[0], signal.SIGKILL)).start()
        return fetch(self, future)

    monkeypatch.setattr(clusters.Dask, "result", killing)
    assert numbers(run(scene, cluster=client).to_dict()) == numbers(expected.to_dict())
    client.wait_for_workers(2)
    assert pids[0] not in client.run(os.getpid).values()


def test_a_plugin_file_travels_to_the_workers(client, bbmc):
    Path("push.py").write_text(PLUGIN)
    keys = {"source": '[{type="push"}]', "initial": "{}", "solver__samples": 100}
    outcome = bbmc(
        "run", "burgers_front", "--plugin", "push.py", "--cluster", client.scheduler.address, "--json", **keys
    )
    assert outcome.json["probes"][0]["velocity"]["value"] == pytest.approx([0.25])


def test_a_worker_with_another_version_or_without_a_plugin_is_named(client, tmp_path, monkeypatch):
    scene = load_scene("burgers_front")
    scene._origin.registry.versions["bbmc"] = "0.0.1"
    with pytest.raises(InputError, match=r"this run has 0\.0\.1"):
        run(scene, cluster=client)
    (tmp_path / "only_here.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    plugin = __import__("only_here")
    assert "push" in Registry([plugin]).entries["source"]
    with pytest.raises(InputError, match="only_here"):
        run(load_scene("burgers_front", {"source": [{"type": "push"}]}, plugins=[plugin]), cluster=client)


@pytest.mark.slow
def test_a_scheduler_that_is_killed_interrupts_the_run(tmp_path):
    dask, address, saved = Path(sys.executable).with_name("dask"), tmp_path / "address.json", tmp_path / "a.nc"
    options = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        address,
    ]
    parts = [
        subprocess.Popen([dask, *words, *options]) for words in (["scheduler", "--port", "0"], ["worker", "--no-nanny"])
    ]
    try:
        while not (address.exists() and address.read_text().endswith("}")):
            time.sleep(0.1)
        words = ["run", "burgers_front", "--set", "solver.samples=1e9", "-o", saved, "--cluster"]
        words.append(json.loads(address.read_text())["address"])
        parts.append(process := subprocess.Popen([*BBMC, *words], stderr=subprocess.PIPE, text=True))
        while process.poll() is None and not (saved.exists() and load_result(saved).samples.all()):
            time.sleep(0.1)
        parts[0].kill()
        said = process.communicate(timeout=100)[1]
    finally:
        for each in parts:
            each.kill()
            each.wait()
    assert (process.returncode, "scheduler has gone away" in said, "Traceback" in said) == (130, True, False), said
    assert load_result(saved).samples.all()


def test_workers_that_leave_and_join_are_counted(client, monkeypatch, caplog):
    session = Session(load_scene("burgers_front"), Registry(), None)
    monkeypatch.setattr(clusters, "_COUNT_SECONDS", 0.0)
    with closing(session._executor(session.assembly.problem, client)) as executor:
        monkeypatch.setattr(client, "nthreads", lambda **_: {"a": 3, "b": 4})
        executor.watch()
        assert executor.workers == 7
        monkeypatch.setattr(client, "nthreads", lambda **_: {})
        executor.watch()
        assert "no Dask worker is left" in caplog.text
        monkeypatch.setattr(clusters, "_WORKER_SECONDS", 0)
        with pytest.raises(WorkersLost, match="no worker"):
            executor.watch()


def mpiexec(*words):
    launcher = [*MPIEXEC, "-n", "3"]
    return subprocess.run(
        [*launcher, *BBMC, "run", *words, "--cluster", "mpi", "--json"], capture_output=True, text=True, timeout=400
    )


@pytest.mark.parametrize("name", NAMES)
def test_mpi_gives_the_numbers_of_threads(name):
    flow, keys = SCENES[name]
    done = mpiexec(flow, *(f"--set={key}={json.dumps(value)}" for key, value in keys.items()))
    assert done.returncode == 0, done.stderr
    assert numbers(json.loads(done.stdout)) == numbers(run(load_scene(flow, keys)).to_dict())


def test_mpi_ranks_all_leave_after_a_bad_scene():
    done = mpiexec("cavity", "--set", "fluid.nu=-1")
    assert (done.returncode, done.stderr.count("must be positive")) == (2, 1)
