"""Checks that take minutes. Run them with `make validate`."""

import subprocess
import time
import timeit

import numpy as np
import pytest

from bbmc_framework import Flow, Probes, Scene, load_result, load_scene, run, solve
from bbmc_framework.registry import Registry
from bbmc_framework.testing.sampling import in_fluid
from bbmc_plugins import Inlet, Mesh, NoSlip, Outlet, PressureGradient
from support import BBMC, DATA, needs_data

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", Registry().entries["benchmark"])
def test_benchmark(bbmc, name):
    assert bbmc("bench", name).status == 0


@needs_data
@pytest.mark.parametrize(
    ("file", "inlet", "outlets", "sizes"),
    [("elbow_90degree.stl", "inlet_S73", "outlet*", (2.4, 1.7)), ("artery.stl", "cap1", "cap[23]", (0.45, 0.32))],
)
def test_two_resolutions_agree_in_real_geometry(file, inlet, outlets, sizes):
    """At Re 50, by the inlet's mean speed of 1 and the diameter of a disc of its area."""
    domain = Mesh(DATA / "meshes" / file, cap=True)
    area = domain.describe()["areas"][inlet]
    walls = {inlet: Inlet(area), outlets: Outlet(), "default": NoSlip()}
    flow = Flow(domain=domain, nu=np.sqrt(4 * area / np.pi) / 50, boundaries=walls)
    coarse, fine = (run(Scene(flow, Probes(in_fluid(domain).T, "steady"), {"cell_size": size})) for size in sizes)
    assert fine.stats["mass_imbalance"] < 0.01
    assert (
        np.mean(
            np.abs(coarse.velocity.value - fine.velocity.value) <= np.hypot(coarse.velocity.error, fine.velocity.error)
        )
        > 0.95
    )


@needs_data
@pytest.mark.parametrize(
    "file",
    [
        "elbow_90degree.stl",
        "aneurysm.stl",
        "cpap_valve_5mm.stl",
        "Cut_Geometry.stl",
        "shark.ply",
        "outlines/engine.obj",
    ],
)
def test_no_path_is_lost_in_1e8_steps(file):
    domain = Mesh(DATA / "meshes" / file)
    points, steps, lost, seed = in_fluid(domain)[:, :32], 0, 0, 0
    flow = Flow(
        domain=domain, nu=1, boundaries={"default": NoSlip()}, pressure=PressureGradient([1e-9] * domain.dimension)
    )
    duration = 2 * np.median(domain.signed_distance(points) ** 2)
    while steps < 1e8:
        stats = solve(
            flow, points.T, [duration], method="picard", depth=1, step=duration / 100, samples=10_000, seed=seed
        ).stats
        steps, lost, seed = steps + stats["path_steps"], lost + stats["lost_paths"], seed + 1
    assert lost == 0


@pytest.mark.parametrize(
    ("flow", "key", "value"), [("taylor_couette", "solver.samples", 300_000), ("cavity", "solver.cell_size", 0.035)]
)
def test_ten_kills_at_random_moments(tmp_path, flow, key, value):
    began, whole = time.perf_counter(), run(load_scene(flow, {key: value}))
    for index, delay in enumerate(np.random.default_rng(0).uniform(0.5, 1.5 + time.perf_counter() - began, 10)):
        saved = tmp_path / f"{index}.nc"
        with subprocess.Popen(
            [*BBMC, "run", flow, f"--set={key}={value}", "-o", saved], stdout=subprocess.DEVNULL
        ) as process:
            time.sleep(delay)
            process.kill()
        assert not saved.exists() or load_result(saved).stats["lost_paths"] == 0
        resumed = run(load_scene(flow, {key: value}), checkpoint=saved, resume=True)
        assert np.array_equal(resumed.velocity, whole.velocity, equal_nan=True)


def test_twenty_kills_of_a_refined_run_with_a_windkessel(tmp_path):
    (scene := tmp_path / "a.toml").write_text("""
        format = 1
        fluid.nu = 0.05
        domain = { type = "box", min = [0, 0], max = [1.2, 1] }
        boundary.xmin = { type = "inlet", flow_rate = "sin(2*t)**2" }
        boundary.xmax = { type = "windkessel", proximal = 1, capacitance = 0.1, distal = 5 }
        boundary.default = { type = "no_slip" }
        probes = { points = [[1, 0.5]], times = [0.5, 1] }
        solver = { cell_size = 0.06, refine = [{ min = [0.4, 0.3], max = [0.8, 0.7], cell_size = 0.035 }] }
        output.pressures = ["xmax"]
    """)
    whole, saved_runs = run(load_scene(scene)), 0
    seconds = timeit.timeit(lambda: subprocess.run([*BBMC, "run", scene], capture_output=True), number=1)
    for index, delay in enumerate(np.random.default_rng(0).uniform(0.4 * seconds, seconds, 20)):
        with subprocess.Popen([*BBMC, "run", scene, "-o", saved := tmp_path / f"{index}.nc"]) as process:
            time.sleep(delay)
            process.kill()
        saved_runs += saved.exists() and load_result(saved).status == "interrupted"
        resumed = run(load_scene(scene), checkpoint=saved, resume=True).to_dict()
        assert [resumed[key] for key in ("probes", "history")] == [
            whole.to_dict()[key] for key in ("probes", "history")
        ]
    assert saved_runs >= 5


def test_an_unstable_frozen_pressure_is_reported():
    keys = {
        "fluid.nu": 0.02,
        "parameters.damping": 0,
        "parameters.omega_in": 1,
        "parameters.omega_out": 0,
        "probes.times": [40],
    }
    result = run(load_scene("taylor_couette", keys | {"solver": {"tolerance": 0.02}}))
    assert (result.status, "unstable" in result.warnings[-1]) == ("short", True)


def test_vortex_shedding_has_no_steady_state():
    result = run(load_scene("cylinder_in_channel", {"fluid.nu": 1.5e-4}))
    assert (result.status, "no steady state" in result.warnings[-1]) == ("short", True)
