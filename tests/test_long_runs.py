import errno
import hashlib
import json
import os
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bbmc_framework import (
    Flow,
    InputError,
    Interrupted,
    Scalar,
    ScalarBoundary,
    load_result,
    load_scene,
    merge,
    run,
    solve,
)
from bbmc_framework.results.export import netcdf
from bbmc_framework.running import checkpoint, job
from bbmc_plugins import Box, Force, Free, NoSlip
from support import BBMC, ROOT

RUNS = {
    "branching": (
        "taylor_couette",
        {"solver.samples": 100_000, "probes.points": [[1.5, 0]], "output.sensitivities": ["nu"]},
    ),
    "nested": ("burgers_front", {"solver": {"method": "nested", "step": 0.25, "samples": 40_000}}),
    "picard": ("burgers_front", {"solver": {"method": "picard", "guess": "layers", "step": 0.1, "tolerance": 0.02}}),
    "transient": (
        "burgers_front",
        {"solver": {"tolerance": 0.01}, "probes.times": [0.0, 1.0], "output.contributions": True},
    ),
    "steady": (
        "couette_steady",
        {"fluid.nu": 0.5, "solver": {"cell_size": 0.25, "replicas": 4}, "output.sensitivities": ["nu"]},
    ),
}


def same(first, second):
    found = [each.estimates | each.totals for each in (first, second)]
    return found[0].keys() == found[1].keys() and all(
        np.array_equal(found[0][key], found[1][key], equal_nan=True) for key in found[0]
    )


@pytest.mark.parametrize("name", RUNS)
def test_a_run_interrupted_again_and_again_gives_the_same_numbers(name, tmp_path, monkeypatch):
    scene, interruptions, budget = load_scene(*RUNS[name]), 0, [0]
    whole, waited_for = run(scene), job.Job.map

    def interrupting(self, function, tasks):
        for each in waited_for(self, function, tasks):
            yield each
            budget[0] -= 1
            self.interrupted |= budget[0] == 0

    monkeypatch.setattr(job.Job, "map", interrupting)
    while True:
        budget[0] = 5 + 7 * interruptions
        with suppress(Interrupted):
            resumed = run(scene, checkpoint=tmp_path / "a.nc", resume=True)
            break
        interruptions += 1
    assert interruptions > 0
    assert same(resumed, whole)


@pytest.mark.parametrize(
    ("name", "less", "more"),
    [
        ("burgers_front", {"samples": 3000}, {"samples": 10_000}),
        ("kovasznay", {"tolerance": 0.1}, {"tolerance": 0.004}),
    ],
)
def test_a_finished_run_can_be_extended(tmp_path, name, less, more):
    first, second = (load_scene(name, {f"solver.{key}": value for key, value in each.items()}) for each in (less, more))
    begun = run(first, checkpoint=tmp_path / "a.nc")
    extended = run(second, checkpoint=tmp_path / "a.nc", resume=True)
    assert same(extended, run(second))
    assert not same(extended, begun)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_a_file_that_opens(tmp_path, number):
    saved = tmp_path / "a.nc"
    words = [*BBMC, "run", "burgers_front", "--set", "solver.samples=1e8", "-o", saved, "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (saved.exists() and load_result(saved).samples.all()):
            time.sleep(0.1)
        process.send_signal(number)
        printed = process.stdout.read()
    result = load_result(saved)
    assert result.status == "interrupted"
    assert np.abs(result.velocity.value - result.exact).max() < 0.05
    if number != signal.SIGKILL:
        assert (process.returncode, json.loads(printed)["probes"]) == (130, result.to_dict()["probes"])


def test_resume_names_what_changed(bbmc):
    assert bbmc("run", "burgers_front", "-o", "a.nc", "--resume", solver__samples=100).status == 0
    before = Path("a.nc").read_bytes()
    for key, value in {"fluid.nu": 0.3, "solver.step": 0.2, "solver.seed": 4, "probes.times": 0.5}.items():
        assert bbmc("run", "burgers_front", "-o", "a.nc", "--resume", "--set", f"{key}={value}").is_refusal(key)
    assert bbmc("run", "burgers_front", "--resume").is_refusal(".nc")
    assert Path("a.nc").read_bytes() == before


def test_resume_notices_a_changed_python_function(tmp_path):
    def attempt(factor):
        flow = Flow(domain=Free(1), nu=1.0, initial=lambda x, t: [factor * np.sin(x[0])], pressure="none")
        solve(flow, [[0.5]], [0.1], method="branching", samples=100, checkpoint=tmp_path / "a.nc", resume=True)

    attempt(1.0)
    with pytest.raises(InputError, match=r"initial\.velocity changed"):
        attempt(1.001)


def test_a_full_disk_and_a_failed_run_leave_the_old_result(bbmc, monkeypatch):
    bbmc("run", "burgers_front", "-o", "a.nc", solver__samples=100)
    before = Path("a.nc").read_bytes()
    monkeypatch.setattr(checkpoint, "_FIRST_SECONDS", 0.0)
    rarely = '["where(x < -5.8, sqrt(-1), 1)"]'
    assert bbmc(
        "run", "burgers_front", "-o", "a.nc", solver__samples=10**7, solver__step=1, initial__velocity=rarely
    ).is_refusal("NaN")
    assert (Path("a.nc").read_bytes(), os.listdir()) == (before, ["a.nc"])

    def full(file):
        file.fp.write(b"CDF")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("scipy.io.netcdf_file.flush", full)
    outcome = bbmc("run", "burgers_front", "-o", "a.nc", "--json", solver__samples=200)
    assert outcome.is_refusal("No space left")
    assert outcome.json["probes"][0]["samples"] == 200
    assert (Path("a.nc").read_bytes(), os.listdir()) == (before, ["a.nc"])


def test_merge_pools_seeds_and_refuses_the_rest(bbmc):
    for name, keys in {
        "a": {},
        "b": {"solver__seed": 1, "solver__samples": 3000},
        "c": {"solver__seed": 2, "fluid__nu": 1},
    }.items():
        bbmc("run", "burgers_front", "-o", f"{name}.nc", **{"solver__samples": 1000} | keys)
    assert bbmc("merge", "a.nc", "b.nc", "-o", "ab.nc").status == 0
    a, b, both = (load_result(f"{name}.nc").velocity for name in ("a", "b", "ab"))
    np.testing.assert_allclose(both.value, (a.value + 3 * b.value) / 4)
    np.testing.assert_allclose(both.stderr, np.hypot(a.stderr, 3 * b.stderr) / 4, rtol=0.01)
    assert bbmc("show", "ab.nc", "--json").json["probes"][0]["samples"] == 4000
    assert bbmc("merge", "ab.nc", "b.nc", "-o", "x.nc").is_refusal("seed 1")
    assert bbmc("merge", "a.nc", "c.nc", "-o", "x.nc").is_refusal("fluid.nu")
    assert (bbmc("plot", "ab.nc").status, Path("ab.png").exists()) == (0, True)


def test_merging_does_not_shrink_the_bias():
    parts = [run(load_scene("burgers_front", {"solver": {"cell_size": 0.5, "seed": seed}})) for seed in range(4)]
    bias = np.mean([each.velocity.error - 1.96 * each.velocity.stderr for each in parts], axis=0)
    assert (merge(parts).velocity.error >= bias).all()


def test_damaged_and_newer_files_are_refused(bbmc, monkeypatch):
    bbmc("run", "burgers_front", "-o", "a.nc", solver__samples=100)
    Path("cut.nc").write_bytes(Path("a.nc").read_bytes()[:-900])
    assert bbmc("show", "cut.nc").is_refusal("damaged")
    assert bbmc("show", ROOT / "README.md").is_refusal("not a bbmc result")
    monkeypatch.setattr(netcdf, "_FORMAT", 0)
    assert bbmc("show", "a.nc").is_refusal("upgrade")


@pytest.mark.parametrize("name", ["trees", "layers"])
def test_files_of_format_1_open_whole_and_resume(tmp_path, name):
    stored = ROOT / "tests" / "format_1" / name
    result = load_result(stored.with_suffix(".nc"))
    assert result.to_dict() == json.loads(stored.with_suffix(".json").read_text())
    (tmp_path / "a.nc").write_bytes(stored.with_suffix(".nc").read_bytes())
    resumed = run(load_scene(stored.with_suffix(".toml")), checkpoint=tmp_path / "a.nc", resume=True)
    np.testing.assert_allclose(resumed.velocity.value, result.velocity.value)
    assert resumed.stats["path_steps"] == result.stats["path_steps"]


def test_an_unfinished_file_of_format_1_starts_over_with_a_note(tmp_path):
    stored = ROOT / "tests" / "format_1" / "unfinished"
    (tmp_path / "a.nc").write_bytes(stored.with_suffix(".nc").read_bytes())
    resumed = run(load_scene(stored.with_suffix(".toml")), checkpoint=tmp_path / "a.nc", resume=True)
    whole = json.loads(stored.with_suffix(".json").read_text())
    assert resumed.status == "done"
    assert any("solved again from the start" in warning for warning in resumed.warnings)
    value, error = (np.array([each["velocity"][key] for each in whole["probes"]]) for key in ("value", "error"))
    assert (np.abs(resumed.velocity.value - value) <= np.hypot(resumed.velocity.error, error)).all()


def test_an_interruption_keeps_the_result_that_it_replaced(tmp_path, monkeypatch):
    scene, path = load_scene("burgers_front"), tmp_path / "a.nc"
    first = run(scene, checkpoint=path)
    advance = job.Job.advance
    monkeypatch.setattr(job.Job, "advance", lambda self, n: (advance(self, n), setattr(self, "interrupted", True)))
    with pytest.raises(Interrupted) as caught:
        run(load_scene("burgers_front", {"solver.samples": 10**6}), checkpoint=path)
    (kept,) = tmp_path.glob("a.replaced-*.nc")
    assert kept.name in caught.value.result.warnings[-1]
    assert load_result(kept).to_dict() == first.to_dict()
    monkeypatch.undo()
    fewer = run(load_scene("burgers_front", {"solver.samples": 2000}), checkpoint=path, resume=True)
    assert fewer.samples.min() >= 2000
    assert fewer.samples.max() < 10**6


def test_a_change_that_only_python_shows_is_refused(tmp_path):
    def resume(end, kind):
        scalar = Scalar(diffusivity=1, boundaries={"default": ScalarBoundary(kind, 1)})
        flow = Flow(domain=Box([0], [1]), nu=1, pressure="none", boundaries={"default": NoSlip()})
        flow = replace(flow, sources=[Force(lambda x, t: [np.where(t < end, 1.0, 0.0)])], scalars={"T": scalar})
        solve(flow, [[0.5]], [1], method="branching", samples=10, checkpoint=tmp_path / "a.nc", resume=True)

    resume(0.75, "value")
    resume(0.75, "value")
    with pytest.raises(InputError, match="course in time of source"):
        resume(0.7, "value")
    with pytest.raises(InputError, match="kinds of boundary of T"):
        resume(0.75, "flux")


def test_a_result_is_saved_after_its_input_has_gone(tmp_path):
    (points := tmp_path / "points.csv").write_text("x\n0.5\n")
    result = run(load_scene("burgers_front", {"probes.file": str(points)}))
    points.unlink()
    result.save(tmp_path / "a.nc")
    assert load_result(tmp_path / "a.nc").provenance["files"] == {str(points): hashlib.sha256(b"x\n0.5\n").hexdigest()}


def test_merging_layered_runs_keeps_their_bias():
    one = load_result(ROOT / "tests" / "format_1" / "layers.nc")
    noise = np.ones_like(one.velocity.value)
    estimates = {"velocity": one.velocity._replace(stderr=noise, error=np.hypot(2.36 * noise, 2))}
    runs = [replace(one, estimates=estimates, _describe=partial(dict, one.provenance, seeds=[n])) for n in range(100)]
    assert 2 <= merge(runs).velocity.error.min() < 2.5
