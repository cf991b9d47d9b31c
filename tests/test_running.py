"""Threads, the clock, and what a run says of itself."""

import threading
import time
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bbmc_framework import Estimate, load_result, load_scene, merge, run
from bbmc_framework.layers.drive import runs
from bbmc_framework.running import progress
from bbmc_framework.threads import Team, parallel
from support import ROOT


def test_idle_threads_share_one_tasks_nested_loops():
    meeting = threading.Barrier(3, timeout=20)

    def task():
        return parallel(lambda count: parallel(lambda item: (meeting.wait(), item)[1], range(count)), [0, 3])

    with closing(Team(3)) as team:
        assert team.submit(task).result() == [[], [0, 1, 2]]


def test_the_first_failure_of_a_loop_reaches_its_task():
    with closing(Team(2)) as team, pytest.raises(ZeroDivisionError):
        team.submit(parallel, lambda item: 1 / item, [1, 0, None]).result()


def test_a_run_split_into_many_blocks_does_not_depend_on_threads():
    scene = load_scene(
        "sphere_in_duct", {"solver": {"cell_size": 0.17}, "probes": {"points": [[0.7, 0.1, 0.1]], "times": "steady"}}
    )
    one, three = (run(scene, threads=count) for count in (1, 3))
    assert one.stats["cells"] > 500
    assert np.array_equal(one.arrays["field_tables"], three.arrays["field_tables"])


def test_max_seconds_covers_set_up(monkeypatch):
    prepare = runs.prepare
    monkeypatch.setattr(runs, "prepare", lambda *args: (time.sleep(1.5), prepare(*args))[1])
    result = run(load_scene("cavity", {"solver.max_seconds": 1}))
    assert (result.status, result.stats["path_steps"]) == ("short", 0)


def test_progress_shows_the_stage_the_error_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(progress, "tqdm", type("Eager", (progress.tqdm,), {"__init__": eager(progress.tqdm.__init__)}))
    run(load_scene("cavity", {"solver.tolerance": 0.003}), progress=True)
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("setting up", "level 4, cells of", "error so far", " left"))


def eager(start):
    return lambda self, **options: start(self, **options | {"delay": 0, "mininterval": 0})


def test_verbose_logs_each_decision_and_check_gives_the_cost(bbmc):
    log = bbmc("run", "cavity", "-v", solver__tolerance=0.003).err
    assert all(
        words in log for words in ("Re 1e+02", "Newton cycle", "refining: the error is", "stopping: the tolerance")
    )
    assert not bbmc("run", "cavity", solver__tolerance=0.05).err
    facts = bbmc("check", "cavity", "--json", solver__cell_size=0.01).json
    assert facts["reynolds"] == pytest.approx(100, rel=0.01)
    assert facts["cost"]["cells"] == pytest.approx(1e4, rel=0.05)
    assert "Reynolds number" in bbmc("check", "burgers_front").out


def test_merged_layers_count_by_their_error_bars():
    def result(seed, value, error):
        ones = np.ones_like(stored.velocity.value)
        estimates = {"velocity": Estimate(value * ones, error / 10 * ones, error * ones)}
        return replace(stored, estimates=estimates, _describe=partial(dict, stored.provenance, seeds=[seed]))

    stored = load_result(ROOT / "tests" / "format_1" / "layers.nc")
    merged = merge([result(0, 1.0, 0.001), result(1, 1.04, 0.05)]).velocity
    assert np.abs(merged.value - 1).max() < 1e-4
    assert merged.error == pytest.approx(0.001, rel=0.05)
