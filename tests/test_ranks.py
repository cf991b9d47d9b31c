"""One layered run on several MPI ranks, all on this machine's loopback address."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from bbmc_framework import load_result, load_scene, run
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.polynomials import Polynomials
from bbmc_plugins import Box
from support import BBMC, MPIEXEC

# Large enough for several spans of cells and several blocks of rows.
PULSE = """
format = 1
fluid.nu = 0.05
domain = { type = "box", min = [0, 0, 0], max = [1.2, 1, 1] }
boundary.xmin = { type = "inlet", flow_rate = "sin(8*t)**2" }
boundary.xmax = { type = "windkessel", proximal = 1, capacitance = 0.1, distal = 5 }
boundary.default = { type = "no_slip" }
viscosity = { type = "carreau_yasuda", nu_zero = 0.07, time = 1, a = 2, n = 0.5 }
scalar.dye = { diffusivity = 0.05, boundary.default = { type = "value", value = "y" } }
probes = { points = [[1, 0.5, 0.4]], times = [0.05] }
solver = { cell_size = 0.09, refine = [{ min = [0.4, 0.3, 0.3], max = [0.7, 0.6, 0.6], cell_size = 0.05 }] }
output = { pressures = ["xmax"], forces = ["ymin"] }
"""
SAME = ("probes", "history", "flow_rates")


def launch(ranks, *command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*MPIEXEC, "-n", str(ranks), *command], **pipes)


def finish(process):
    try:
        return *process.communicate(timeout=400), process.returncode
    finally:
        process.kill()


def numbers(document):
    return [document.get(key) for key in SAME]


@pytest.mark.slow
def test_a_signal_to_four_ranks_saves_a_run_that_three_finish(tmp_path):
    (scene := tmp_path / "a.toml").write_text(PULSE)
    whole, saved = run(load_scene(scene)).to_dict(), tmp_path / "a.nc"
    words = ["run", scene, "--cluster", "mpi", "-o", saved, "--resume", "--json"]
    process = launch(4, "sh", "-c", f'echo $$ >> "{tmp_path}/ranks"; exec "$@"', "sh", *BBMC, *words)
    while process.poll() is None and not saved.exists():
        time.sleep(0.05)
    for rank in (tmp_path / "ranks").read_text().split():
        os.kill(int(rank), signal.SIGTERM)
    printed, said, code = finish(process)
    assert (code, json.loads(printed)["status"], load_result(saved).status) == (130, *["interrupted"] * 2), said
    printed, said, code = finish(launch(3, *BBMC, *words))
    assert code == 0, said
    assert numbers(json.loads(printed)) == numbers(whole)


def test_a_script_gets_the_steady_state_of_threads(tmp_path):
    keys = {"solver.cell_size": 0.06}
    (script := tmp_path / "a.py").write_text(
        f"import json, bbmc_framework as b\nscene = b.load_scene('sphere_array', {keys})\n"
        "print(json.dumps(b.run(scene, cluster='mpi').to_dict()))"
    )
    printed, said, code = finish(launch(2, sys.executable, "-m", "mpi4py.futures", script))
    assert code == 0, said
    assert numbers(json.loads(printed)) == numbers(run(load_scene("sphere_array", keys)).to_dict())


@pytest.mark.slow
def test_ranks_share_the_substeps_of_small_cells():
    keys = {"probes.times": [0.002], "solver.cell_size": 0.01}  # too short for long steps
    box = "solver.refine=[{min = [0.49, 0.98], max = [0.51, 1], cell_size = 0.003}]"
    words = ["run", "cavity", "--json", f"--set={box}", *(f"--set={key}={value}" for key, value in keys.items())]
    printed, said, code = finish(launch(2, *BBMC, *words, "--cluster", "mpi"))
    alone = json.loads(subprocess.check_output([*BBMC, *words]))
    assert (code, alone["stats"]["substeps"] > 1) == (0, True), said
    assert numbers(json.loads(printed)) == numbers(alone)


def test_a_fault_in_the_cells_of_one_rank_ends_all():
    source = 'source=[{type = "force", value = ["sqrt(max(0.99 - x, abs(t - 0.011) - 0.004))", 0]}]'
    keys = [source, "probes.times=[0.2]", "solver.cell_size=0.01"]
    _, said, code = finish(launch(2, *BBMC, "run", "cavity", "--cluster", "mpi", *(f"--set={each}" for each in keys)))
    assert (code, said.count("gives NaN"), "Traceback" in said) == (2, 1, False), said


def test_polynomials_are_made_for_the_cells_that_paths_reach():
    on = Discretisation(Geometry(Box([0, 0], [1, 1])), Grid((tuple(np.linspace(0, 1, 17)),) * 2))
    polynomials = Polynomials(on.space, [(0, 64)])
    polynomials.expand(np.ones((on.size, 4)))
    assert (polynomials.table[0, 0], polynomials.table[-9, 0], polynomials.hold_visited()) == (1, 0, False)
    polynomials.is_visited[-1] = True
    assert polynomials.hold_visited()
    polynomials.expand(np.ones((on.size, 4)))
    assert polynomials.table[-9, 0] == 1
