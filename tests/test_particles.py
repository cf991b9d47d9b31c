"""Particles, against closed forms and integrals of their own equation."""

import json
import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

from bbmc_framework import (
    Flow,
    Fluid,
    InputError,
    Interrupted,
    Output,
    Particle,
    ParticleForce,
    Particles,
    Probes,
    Scene,
    ask,
    load_result,
    load_scene,
    run,
    solve,
)
from bbmc_framework.running.job import Job
from bbmc_plugins import Ball, Bounce, Box, Inlet, Magnet, NoSlip, Outlet, Periodic, Slip, Velocity
from support import assert_covers


def channel(**particles):
    walls = {"xmin": Inlet(speed=1), "xmax": Outlet(), "default": NoSlip()}
    return Flow(
        domain=Box([0, 0], [4, 1]), nu=1.0, boundaries=walls, particles={"p": Particles(patch="xmin", **particles)}
    )


def plug(speed=1, **particles):
    walls = {"xmin": Velocity([speed, 0]), "xmax": Outlet(), "default": Slip(math.inf)}
    return replace(channel(**particles), boundaries=walls)


def below(height):
    """The share of the channel's flow."""
    return 3 * height**2 - 2 * height**3


def share(result, patch):
    return result.totals[f"particles/p/shares/{patch}"]


def test_tracers_have_the_residence_times_of_the_profile():
    result = solve(channel(quantiles=[0.5, 0.9]), None, "steady")
    for quantile in (0.5, 0.9):
        height = brentq(lambda y, quantile=quantile: 1 - 2 * below(y) - quantile, 0, 0.5)
        assert_covers(result.totals[f"particles/p/times/{quantile}"], 4 / (6 * height * (1 - height)), 0.06)
    assert_covers(share(result, "xmax"), 1.0, 0.01)


@pytest.mark.parametrize("radius", [0.0, 0.1])
def test_what_settles_is_its_speed_times_the_floor_among_those_that_fit(radius):
    result = solve(channel(settling=[0, -0.05], walls="stick", radius=radius), None, "steady")
    assert_covers(share(result, "ymin"), 0.2 / (1 - 2 * below(radius)), 0.003)
    stuck = result.particles["p"].positions[result.particles["p"].is_stuck]
    np.testing.assert_allclose(stuck[:, 1], radius, atol=1e-3)
    assert stuck[:, 0].mean() == pytest.approx(2, abs=0.1)


def test_a_leak_at_a_corner_that_hides_a_deposit_is_in_the_bar():
    flow = channel(settling=[0, -0.001], walls="stick")
    flow = replace(flow, boundaries=flow.boundaries | {"xmin": Inlet(flow_rate=1, profile="uniform")})
    assert_covers(share(solve(flow, None, "steady", cell_size=0.1, rtol=0.5), "ymin"), 0.004, 0.02)


def test_inertia_delays_settling():
    falling = {"settling": [0, -0.2], "relaxation_time": 2.0}
    fallen = 0.2 * (4 - 2 * (1 - math.exp(-2)))
    assert_covers(share(solve(plug(walls="stick", **falling), None, "steady"), "ymin"), fallen, 0.01)


def test_a_fast_particle_bounces_until_it_is_slow():
    height, speed, is_stuck = (np.arange(2000) + 0.5) / 2000, np.zeros(2000), np.zeros(2000, bool)
    for _ in range(8000):
        speed += (-0.2 - speed) * 5e-4
        height += speed * 5e-4
        is_stuck |= (height < 0) & (speed > -0.1)
        height, speed = np.abs(height), np.where(height < 0, -speed, speed)
    flow = plug(walls=Bounce(critical_speed=0.1), settling=[0, -0.2], relaxation_time=1.0)
    assert_covers(share(solve(flow, None, "steady", rtol=0.03), "ymin"), is_stuck.mean(), 0.006)


def test_brownian_particles_deposit_as_a_solute_would_and_are_a_rare_share():
    result = solve(plug(diffusivity=1e-6, walls="stick"), None, "steady", rtol=0.1)
    deposit = 2 * math.sqrt(4e-6 / math.pi)
    assert_covers(share(result, "ymin"), deposit, 0.1 * deposit)


class Buoyant(ParticleForce):
    def force(self, x, t, fluid, particle):
        return [0, 6 * math.pi * fluid.rho * fluid.nu * particle.radius * 0.05 * fluid.velocity[0]]


def test_a_plugins_force_meets_stokess_drag():
    result = solve(plug(2, radius=0.05, forces=[Buoyant()], walls="stick"), None, "steady")
    assert_covers(share(result, "ymax"), 0.2 / 0.9, 0.003)


def test_a_magnet_pulls_up_the_slope_of_its_field_squared():
    magnet, x = Magnet([0.1, 0.2, -0.3], [1.0, -2.0, 0.5], 3.0), np.array([0.7, -0.4, 0.9])

    def energy(point):
        offset = point - magnet.center
        distance = np.linalg.norm(offset)
        field = 1e-7 * (3 * offset * (offset @ magnet.moment) / distance**5 - np.array(magnet.moment) / distance**3)
        return 4 / 3 * math.pi * 0.01**3 * 3.0 * (field @ field) / (8e-7 * math.pi)

    slopes = [(energy(x + 1e-5 * axis) - energy(x - 1e-5 * axis)) / 2e-5 for axis in np.eye(3)]
    force = magnet.force(x, 0.0, Fluid(1.0), Particle(0.01, 0.0, None, None))
    np.testing.assert_allclose(force, slopes, rtol=1e-6)


def test_a_transient_share_grows_with_time_and_a_late_quantile_is_unknown():
    flow = replace(plug("2*t", release=[0, 1], quantiles=[0.01, 0.99]), initial=[0, 0])
    result = solve(flow, None, [2.1, 2.2], rtol=0.03)
    # One that enters at s has left once t^2 - s^2 = 4, and s^2 is the share that has entered by s.
    assert_covers(share(result, "xmax"), [2.1**2 - 4, 2.2**2 - 4], 0.03)
    assert np.isnan(result.totals["particles/p/times/0.99"].value).all()
    # The last to enter are the quickest, and the run ends before they leave.
    assert_covers(result.totals["particles/p/times/0.01"], math.sqrt(4.99) - math.sqrt(0.99), 0.1)


def test_particles_that_come_to_rest_are_in_the_bar():
    result = solve(channel(settling=[0, -0.005]), None, "steady", rtol=0.005)
    assert result.status == "short"
    assert "outlast their limit" in result.warnings[-1]
    assert share(result, "xmax").value[0] == pytest.approx(0.98, abs=0.005)
    assert share(result, "xmax").error[0] > 0.015


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"patch": "ymin"}, "no fluid enters by 'ymin'"),
        ({"patch": "xmax"}, "no fluid enters by 'xmax'"),
        ({"radius": 0.7}, "wider than their channel"),
        ({"release": [0, 1]}, "within a transient run"),
    ],
)
def test_bad_particles_are_refused_with_the_cause(keys, words):
    flow = channel()
    with pytest.raises(InputError, match=rf"particles\.p\..*{words}"):
        solve(replace(flow, particles={"p": replace(flow.particles["p"], **keys)}), None, "steady")


def test_the_tortuosity_of_an_array_of_rods_is_rayleighs():
    domain = Box([0, 0], [1, 1]).without(Ball([0, 0], math.sqrt(0.3 / math.pi)), "rod")
    flow = Flow(domain=domain, nu=1.0, boundaries={"rod": NoSlip(), "default": Periodic()})
    result = solve(flow, None, "steady", output=Output(tortuosity=True), rtol=0.03)
    conductivity = 1 - 2 * 0.3 / (1 + 0.3 - 0.305827 * 0.3**4)
    assert_covers(result.totals["tortuosity"], [[0.7 / conductivity] * 2], 0.04)


SCENE = """
format = 1
fluid.nu = 1
domain = { type = "box", min = [0, 0], max = [4, 1] }
boundary = { xmin = { type = "inlet", speed = 1 }, xmax = { type = "outlet" }, default = { type = "no_slip" } }
probes.times = "steady"
solver.rtol = 0.05
scalar.c.diffusivity = 1e-4
scalar.c.boundary = { xmin = { type = "value", value = "y" }, default = { type = "insulated" } }
output.sections = { a = { center = [1, 0.5], normal = [1, 0] }, b = { center = [3, 0.5], normal = [1, 0] } }
[particles."<dust>"]
patch = "xmin"
diffusivity = 1e-3
radius = 0.01
walls = { type = "bounce", rate = 0.1 }
quantiles = [0.5]
[[particles."<dust>".force]]
type = "magnet"
center = [2, -1]
moment = [0, 1]
susceptibility = 1
"""


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    return load_scene(tmp_path / "scene.toml", {"solver.rtol": 0.3})


def test_every_file_shows_the_particles(scene, tmp_path):
    result = run(scene)
    for ending in ("nc", "json", "csv", "vtu", "png", "html"):
        result.save(tmp_path / f"out.{ending}")
    document = json.loads((tmp_path / "out.json").read_text())
    assert sum(one["value"] for one in document["particles"]["<dust>"]["shares"].values()) == pytest.approx(1)
    assert document["particles"]["<dust>"]["times"]["0.5"]["error"] > 0
    assert load_result(tmp_path / "out.nc").to_dict() == result.to_dict()
    ends, tracks = (meshio.read(tmp_path / f"out.{kind}.vtu") for kind in ("particles", "tracks"))
    assert ends.point_data["stuck"].sum() == result.particles["<dust>"].is_stuck.sum() > 0
    assert len(np.unique(tracks.point_data["track"])) == len(result.particles["<dust>"].tracks) > 35
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "What the flow carries" in page and "<dust>" not in page


def test_a_saved_flow_takes_new_particles():
    saved = solve(replace(channel(), particles={}), [[1, 0.5]], "steady")
    result = ask(saved, Scene(channel(settling=[0, -0.1], walls="stick"), Probes(None, "steady")))
    assert_covers(share(result, "ymin"), 0.4, 0.005)


def test_threads_and_a_resumed_run_give_the_same_numbers(scene, tmp_path, monkeypatch):
    whole, count_steps = run(scene, threads=1), Job.count_steps

    def interrupting(job, report):
        count_steps(job, report)
        job.interrupted = any(survey["done"] == 7 for survey in job.state.get("paths", {}).get("surveys", [])[1:])

    with monkeypatch.context() as patched, pytest.raises(Interrupted):
        patched.setattr(Job, "count_steps", interrupting)
        run(scene, threads=2, checkpoint=tmp_path / "run.nc")
    resumed = run(scene, threads=2, checkpoint=tmp_path / "run.nc", resume=True)
    assert resumed.totals.keys() == whole.totals.keys()
    for key, estimate in whole.totals.items():
        np.testing.assert_array_equal(resumed.totals[key], estimate)
