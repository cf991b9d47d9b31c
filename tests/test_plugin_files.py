"""Totals, readers and writers from outside the package."""

from pathlib import Path

import numpy as np
import pytest

from bbmc_framework import InputError, Output, Total, load_result
from bbmc_framework.testing import check_total
from bbmc_plugins import Mesh
from bbmc_plugins.flows.coupled import brinkman

PLUGIN = """
import json
from dataclasses import dataclass
from bbmc_framework import Total, hookimpl

@dataclass
class Energy(Total):
    factor: float = 0.5

    def measure(self, snapshot):
        return self.factor * (snapshot.velocity(snapshot.points) ** 2).sum(axis=0) @ snapshot.weights

@hookimpl
def bbmc_outputs():
    return {"energy": Energy}

@hookimpl
def bbmc_readers():
    return {".loop": lambda path: json.loads(path.read_text())}

@hookimpl
def bbmc_writers():
    return {".txt": lambda result, path: path.write_text(str(result.totals["energy"].value[0]))}
"""
SCENE = """
format = 1
fluid.nu = 0.5
domain = { type = "mesh", file = "slab.loop" }
boundary = { end = { type = "periodic" }, wall = { type = "no_slip" } }
source = [{ type = "force", value = [1, 0] }]
probes = { points = [[0.5, 0]], times = "steady" }
output = { energy = 1, sensitivities = ["nu"] }
"""


def test_a_plugin_reads_measures_and_writes(bbmc):
    Path("own.py").write_text(PLUGIN)
    Path("a.toml").write_text(SCENE)
    Path("slab.loop").write_text(
        '[[[0,-1],[1,-1],[1,1],[0,1]], [[0,1],[1,2],[2,3],[3,0]], ["wall","end","wall","end"]]'
    )
    printed = bbmc("run", "a.toml", "--plugin", "own.py", "-o", "a.txt", "-o", "a.nc", "-o", "a.csv", "--json").json
    assert printed["energy"]["value"] == float(Path("a.txt").read_text()) == pytest.approx(16 / 15, rel=1e-3)
    assert printed["energy_sensitivities"]["nu"]["value"] == pytest.approx(-4 * 16 / 15, rel=5e-3)
    assert "energy_error" in Path("a.csv").read_text()
    assert load_result("a.nc").to_dict() == printed


class Wrong(Total):
    def measure(self, snapshot):
        return np.ones(5)


class Rate(Total):
    def measure(self, snapshot):
        return {"end": snapshot.outflow() @ snapshot.area("xmax")}


def test_totals_are_checked():
    check_total(Rate(), brinkman(), 0.16 * (1 - np.tanh(5) / 5), "end")
    with pytest.raises(AssertionError, match="not 1"):
        check_total(Rate(), brinkman(), 1, "end")
    with pytest.raises(InputError, match="a number or 2 components"):
        check_total(Wrong(), brinkman(), 0)
    with pytest.raises(InputError, match="another name"):
        Output(totals={"velocity": Rate()})


def test_a_mesh_from_arrays_is_repaired():
    corners = np.array(np.meshgrid([0, 1], [0, 1], [0, 1], indexing="ij")).reshape(3, -1).T
    faces = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4]]  # turned either way, and open
    cube = Mesh.from_arrays(corners, faces, ["left", "right", 7, 7, 7], cap=True)
    assert cube.patches[:3] == ("left", "right", "7")
    assert cube.signed_distance(np.array([[0.5], [0.5], [0.75]])) == pytest.approx(-0.25, abs=1e-5)
    with pytest.raises(InputError, match="beyond"):
        Mesh.from_arrays(corners, np.add(faces, 1))
