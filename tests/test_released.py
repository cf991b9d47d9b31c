"""Stored runs stay usable when bbmc or a plugin moves on."""

import json
import shutil
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bbmc_framework import (
    Estimate,
    Flow,
    InputError,
    Method,
    Output,
    Solution,
    hookimpl,
    load_result,
    load_scene,
    merge,
    run,
    solve,
)
from bbmc_plugins import Free
from support import ROOT, assert_covers

STORED = ROOT / "tests" / "format_1"


def resume(folder, name, overrides=None, **changes):
    scene = replace(load_scene(STORED / f"{name}.toml", overrides or {}), **changes)
    return run(scene, checkpoint=shutil.copy(STORED / f"{name}.nc", folder), resume=True)


@dataclass(frozen=True, kw_only=True)
class Early(Method):
    order: int | None = 2

    def solve(self, job):
        job.state["runs"] = job.state.get("runs", np.zeros(1)) + 1
        runs = job.state["runs"][None]
        return Solution({"velocity": Estimate(runs, 0 * runs, 0 * runs)}, np.array([2]))


@dataclass(frozen=True, kw_only=True)
class Later(Early):
    damping: float = 1.0
    weights: dict = field(default_factory=lambda: {"wall": 1})
    limit: int | None = None
    table_file: Path | None = None


@dataclass(frozen=True, kw_only=True)
class LaterOutput(Output):
    isosurfaces: int = 0


def run_plugin(kind, path=None, **options):
    class Plugin:
        @hookimpl
        def bbmc_methods(self):
            return {"mine": kind}

    how = {"checkpoint": path, "resume": path is not None, "plugins": [Plugin()]}
    return solve(Flow(domain=Free(1), nu=1.0), [[0.0]], [1.0], method="mine", **how, **options)


def as_first_released(result):
    """The first release did not record which options had their defaults."""
    provenance = {key: value for key, value in result.provenance.items() if key != "at_default"}
    return replace(result, _describe=partial(dict, provenance))


@pytest.mark.parametrize("is_first_release", [True, False])
@pytest.mark.parametrize("added", [{}, {"damping": 1}, {"output": LaterOutput()}])
def test_an_added_option_at_its_default_does_not_matter(tmp_path, is_first_release, added):
    early = as_first_released(run_plugin(Early)) if is_first_release else run_plugin(Early)
    early.save(tmp_path / "a.nc")
    assert run_plugin(Later, tmp_path / "a.nc", **added).velocity.value.item() == 2
    assert run_plugin(Early, tmp_path / "a.nc").velocity.value.item() == 3
    later = run_plugin(Later, seed=1, **added)
    assert merge([early, later]).samples.item() == merge([later, early]).samples.item() == 4


@pytest.mark.parametrize("kind", [Early, Later])
@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"order": 3}, "solver.order"),
        ({"order": None}, "solver.order"),
        ({"damping": 0.5}, "solver.damping"),
        ({"weights": {"wall": 2}}, "solver.weights.wall"),
        ({"limit": 4}, "solver.limit"),
        ({"table_file": STORED / "trees.toml"}, "solver.table_file"),
        ({"output": LaterOutput(isosurfaces=5)}, "output.isosurfaces"),
    ],
)
def test_a_changed_option_is_refused_in_both_directions(tmp_path, kind, change, name):
    plain, changed = run_plugin(kind, tmp_path / "plain.nc"), run_plugin(Later, tmp_path / "changed.nc", **change)
    for attempt in (
        partial(run_plugin, Later, tmp_path / "plain.nc", **change),
        partial(run_plugin, kind, tmp_path / "changed.nc"),
        partial(merge, [as_first_released(plain), changed]),
        partial(merge, [changed, plain]),
    ):
        with pytest.raises(InputError, match=name):
            attempt()


def test_a_default_that_moved_is_a_change(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Moved(Early):
        order: int | None = 4

    run_plugin(Early, tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"solver\.order was 2\.0, and is now 4\.0"):
        run_plugin(Moved, tmp_path / "a.nc")


def test_a_released_file_resumes_when_output_has_gained_an_option(tmp_path):
    asked = {"sensitivities": ["nu"], "contributions": True, "paths": 1}
    resumed = resume(tmp_path, "trees", output=LaterOutput(**asked))
    assert resumed.stats["path_steps"] == load_result(STORED / "trees.nc").stats["path_steps"]
    with pytest.raises(InputError, match=r"output\.isosurfaces"):
        resume(tmp_path, "trees", output=LaterOutput(**asked, isosurfaces=1))
    with pytest.raises(InputError, match=r"output\.paths was 1"):
        resume(tmp_path, "trees", output=LaterOutput(**asked | {"paths": 0}))
    with pytest.raises(InputError, match=r"solver\.wall"):
        resume(tmp_path, "trees", {"solver.wall": "segment"})


@pytest.mark.parametrize(("name", "status"), [("transient", "interrupted"), ("picard", "done")])
def test_released_files_open_whole(name, status):
    result = load_result(STORED / f"{name}.nc")
    assert result.status == status
    assert result.to_dict() == json.loads((STORED / f"{name}.json").read_text())


def test_an_unfinished_transient_run_resumes_to_the_exact_answer(tmp_path):
    resumed = resume(tmp_path, "transient")
    assert resumed.status == "done"
    assert_covers(resumed.velocity, resumed.exact, 0.01)


def test_a_picard_run_with_a_layered_guess_resumes_to_the_released_numbers(tmp_path):
    resumed = resume(tmp_path, "picard", {"solver.samples": 4000})
    probes = json.loads((STORED / "picard_more.json").read_text())["probes"]
    assert resumed.samples.tolist() == [probe["samples"] for probe in probes]
    for part in ("value", "stderr"):
        released = [probe["velocity"][part] for probe in probes]
        np.testing.assert_allclose(getattr(resumed.velocity, part), released, rtol=1e-6)
