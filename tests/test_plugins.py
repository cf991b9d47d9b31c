import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bbmc_framework as framework
from bbmc_framework import Flow, PluginError, hookimpl, kernel, load_scene, solve
from bbmc_plugins import Force, Free
from support import BBMC


@kernel
def ripple(x, t):
    return np.sin(x) * (1 + t)


def opaque(x, t):
    return [np.sin(np.array(x[0].tolist())) * (1 + t)]


def pushed(value):
    flow = Flow(domain=Free(1), nu=0.5, sources=[Force(value)], pressure="none")
    return solve(flow, [[1.0]], [0.5], method="branching", samples=500).velocity.value


def test_expressions_numpy_and_kernels_give_the_same_numbers():
    expected = pushed(["sin(x) * (1 + t)"])
    for value in (lambda x, t: [np.sin(x[0]) * (1 + t)], opaque, lambda x, t: [ripple(x[0], t)]):
        np.testing.assert_allclose(pushed(value), expected, rtol=1e-10)


@kernel
def fussy_kernel(x):
    if x > 2.5:
        raise KeyError("too far")
    return 0.0


def fussy(x, t):
    if (x[0] > 2.5).any():
        raise KeyError("too far")
    return [0.0]


@pytest.mark.parametrize(("value", "frame"), [(fussy, "fussy"), (lambda x, t: [fussy_kernel(x[0])], "fussy_kernel")])
def test_an_exception_in_a_plugin_stops_the_run_with_its_traceback(value, frame):
    with pytest.raises(KeyError, match="too far") as caught:
        pushed(value)
    assert caught.traceback[-1].name == frame


PLUGIN = """
import numba
import bbmc_framework as bbmc
SIZE = {size}
@numba.njit
def helper(x):
    return SIZE + {offset}
@bbmc.kernel
def push(x):
    return helper(x)
class Push(bbmc.SourceTerm):
    def acceleration(self, x, t, fluid):
        return [push(x[0])]
@bbmc.hookimpl
def bbmc_sources():
    return {{"push": Push}}
"""


def test_an_edited_plugin_is_never_stale(tmp_path):
    sets = ['--set=source=[{type="push"}]', "--set=initial={}", "--set=solver.samples=10"]
    for size, offset in ((1.0, 0.0), (2.0, 0.0), (2.0, 0.5)):
        (tmp_path / "push.py").write_text(PLUGIN.format(size=size, offset=offset))
        os.utime(tmp_path / "push.py", (0, 0))
        printed = subprocess.check_output(
            [*BBMC, "run", "burgers_front", "--plugin", tmp_path / "push.py", "--json", *sets]
        )
        assert json.loads(printed)["probes"][0]["velocity"]["value"] == pytest.approx([size + offset])


def test_a_scene_alone_loads_no_code(bbmc):
    Path("push.py").write_text("open('ran', 'w')")
    assert bbmc("run", "burgers_front", source='[{type="push"}]').is_refusal("unknown source")
    assert not Path("ran").exists()


def test_clashes_and_misspelt_hooks_are_errors():
    class Clash:
        @hookimpl
        def bbmc_domains(self):
            return {"box": Free}

    class Misspelt:
        @hookimpl
        def bbmc_domain(self):
            return {}

    with pytest.raises(PluginError, match="both bbmc and Clash"):
        load_scene("cavity", plugins=[Clash()])
    with pytest.raises(PluginError, match="did you mean 'bbmc_domains'"):
        load_scene("cavity", plugins=[Misspelt()])


def test_a_broken_package_is_named_and_the_rest_work(tmp_path):
    (info := tmp_path / "shaky-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shaky\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[bbmc]\nshaky = no_such_module\n")
    done = subprocess.run(
        [*BBMC, "list"], capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert (done.returncode, "annulus" in done.stdout, "package shaky" in done.stderr) == (0, True, True)


def test_a_method_can_be_a_plugin():
    class Still(framework.Method):
        def solve(self, job):
            zeros = np.zeros((job.problem.count, 1))
            return framework.Solution({"velocity": framework.Estimate(zeros + 7, zeros, zeros)}, np.ones(len(zeros)))

    class Plugin:
        @hookimpl
        def bbmc_methods(self):
            return {"still": Still}

    result = solve(Flow(domain=Free(1), nu=1.0), [[0.0]], [1.0], method="still", plugins=[Plugin()])
    assert result.velocity.value.tolist() == [[7]]


def test_new_scene_runs_and_is_never_overwritten(bbmc):
    assert bbmc("new", "scene", "mine").status == 0
    outcome = bbmc("run", "mine.toml", "--json", solver__rtol=0.1)
    assert outcome.json["forces"]["disc"]["value"][0] > 0
    assert bbmc("new", "scene", "mine").is_refusal("exists")
    assert bbmc("new", "plugin", "3d!").is_refusal("cannot name")
