"""Scenes that run, but whose numbers would mislead without a warning."""

from dataclasses import replace

import numpy as np
import pytest

from bbmc_framework import Flow, Output, load_scene, run, solve
from bbmc_framework.layers.study import ConvergenceStudy
from bbmc_plugins import Ball, Box, Force, Free, Inlet, NoSlip, Outlet, PressureFile, Velocity

TREES = {"method": "branching", "samples": 100, "step": 1}
LID = Flow(domain=Box([0, 0], [1, 1]), nu=0.2, boundaries={"ymax": Velocity(["x*(1 - x)", 0]), "default": NoSlip()})


def said(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "lid.nc"
    return path, solve(LID, [[0.5, 0.5]], [0.2], cell_size=0.2, checkpoint=path).solved_field


def test_a_saved_field_is_not_stretched_in_silence(saved):
    path, field = saved
    given = replace(LID, pressure=PressureFile(path))
    assert not solve(given, [[0.5, 0.5]], [0.2], **TREES).warnings
    assert said(solve(given, [[0.5, 0.5]], [2.0], **TREES), "covers only t = 0 to 0.2")
    assert said(solve(LID, [[0.5, 0.5]], [2.0], **TREES | {"method": "picard"}, guess=field), "covers only t")

    restart = replace(LID, pressure="none", initial=field.velocity)
    assert said(solve(restart, [[0.5, 0.5]], [0.3], **TREES), "set initial.time = 0.2")
    restart = replace(restart, initial_time=0.2)
    assert not solve(restart, [[0.5, 0.5]], [0.3], **TREES).warnings
    assert said(solve(replace(restart, domain=Box([0, 0], [3, 1])), [[2, 0.5]], [0.3], **TREES), "(0, 0) to (1, 1)")


def test_a_stopped_run_does_not_vouch_for_a_borrowed_pressure(saved):
    settings = {"method": "picard", "guess": saved[1], "tolerance": 0.1, "samples": 10**8, "max_seconds": 1}
    result = solve(LID, [[0.5, 0.5]], [0.2], **settings)
    assert result.status == "short"
    assert np.isnan(result.velocity.error).all()


@pytest.mark.parametrize("phase", [1.0, 100.0])
def test_a_nudge_follows_what_the_parameter_does(phase):
    flow = {"initial.velocity": ["sin(w)"], "domain": {"type": "free", "dimension": 1}, "boundary": {}}
    keys = flow | {"parameters.w": phase, "output.sensitivities": ["w"], "solver": TREES | {"tolerance": 0.1}}
    result = run(load_scene("burgers_front", keys))
    assert result.sensitivities["w"].value == pytest.approx(np.cos(phase), rel=2e-3)


def test_a_derivative_at_a_kink_has_no_error_bar():
    keys = {"parameters.w": 1.0, "initial.velocity": ["max(w, 2*w - 1)"], "output.sensitivities": ["w"]}
    result = run(load_scene("burgers_front", keys | {"solver": TREES | {"tolerance": 0.1}}))
    assert said(result, "far from linear in w")
    assert np.isnan(result.sensitivities["w"].error).all()


def test_the_edge_of_a_patch_has_a_sensitivity():
    def flow(edge):
        lid = {"type": "velocity", "value": [1, 0], "where": "y > 0.999999 and x < edge"}
        keys = {"parameters.edge": edge, "boundary": {"lid": lid, "default": {"type": "no_slip"}}, "fluid.nu": 1}
        keys |= {"pressure.type": "none", "probes.points": [[0.5, 0.8]], "probes.times": [0.05]}
        solver = {"method": "picard", "depth": 1, "samples": 100_000}
        return run(load_scene("cavity", keys | {"solver": solver, "output.sensitivities": ["edge"]}))

    difference = (flow(0.55).velocity.value - flow(0.45).velocity.value)[0, 0] / 0.1
    assert flow(0.5).sensitivities["edge"].value[0, 0] == pytest.approx(difference, rel=0.15)


def test_the_initial_time_cannot_be_varied(bbmc):
    keys = {"initial__time": 0.1, "output__sensitivities": '["initial.time"]'}
    assert bbmc("check", "burgers_front", **keys).is_refusal("initial time")


def test_slips_in_a_scene_are_pointed_out(bbmc):
    assert "parameters.Speed is set, but" in bbmc("check", "burgers_front", parameters__Speed=3).err
    assert not bbmc("check", "burgers_front", parameters__speed=3).err
    assert "must be told the pressure" in bbmc("check", "cavity", solver__method="nested", probes__times=[1]).err

    astray = replace(LID, pressure="none", domain=LID.domain.without(Ball([500, 500], 100)))
    assert said(solve(astray, [[0.5, 0.5]], [0.1], **TREES), "outside the domain")
    inlet = Inlet(1, "uniform")
    twice = replace(LID, pressure="none", boundaries={"xmin": inlet, "xmax": inlet, "default": Outlet()})
    assert said(solve(twice, [[0.5, 0.5]], [0.1], **TREES), "share a flow rate")


def test_a_linear_parameter_raises_no_warning():
    flow = Flow(domain=Free(1), nu=1, pressure="none", sources=[Force([2.0])])
    result = solve(flow, [[0]], [1], output=Output(sensitivities=["source.0.value.0"]), **TREES, tolerance=1)
    assert not result.warnings
    assert result.sensitivities["source.0.value.0"].value == pytest.approx(1)


def test_a_total_that_is_zero_does_not_hold_up_the_run():
    spinning = Flow(domain=Ball([0, 0], 1), nu=0.2, boundaries={"wall": Velocity(["-y", "x"])})
    result = solve(spinning, [[0.5, 0]], "steady", output=Output(torques=["wall"]), rtol=0.01)
    torque = result.totals["torques/wall"]
    assert abs(torque.value) <= torque.error < 0.01
    assert not result.warnings


def test_running_out_of_time_fails_only_for_what_misses_its_tolerance(monkeypatch):
    def stop_at(last):
        def driven(self):
            if self.state.ladder.index == last:
                self.job.deadline = 0
            return original(self)

        monkeypatch.setattr(ConvergenceStudy, "_driven", driven)

    original = ConvergenceStudy._driven
    singular = replace(LID, boundaries={"ymax": Velocity([1, 0]), "default": NoSlip()})
    stop_at(3)
    result = solve(singular, [[0.5, 0.5]], "steady", output=Output(forces=["ymax"]), tolerance=0.02)
    assert result.status == "short"
    assert solve(singular, [[0.5, 0.5]], "steady", tolerance=0.02).status == "done"
    assert solve(singular, [[0.5, 0.5]], "steady", tolerance=1e-6).status == "short"
    stop_at(0)
    result = solve(replace(singular, nu=1e-6), [[0.5, 0.5]], "steady", max_seconds=100)
    assert said(result, "before there was any estimate")
    assert said(result, "Reynolds number, about 1e+06")


def test_a_pressure_in_other_units_or_of_no_effect_is_pointed_out(tmp_path):
    def given(width, outlet=0):
        rows = "".join(f"{x * width},{y * width},{-x}\n" for x in (0, 0.5, 1) for y in (0, 0.5, 1))
        (tmp_path / "p.csv").write_text("x,y,p\n" + rows)
        walls = {"xm*": Outlet(outlet), "default": NoSlip()}
        flow = replace(LID, boundaries=walls, pressure=PressureFile(tmp_path / "p.csv"))
        return solve(flow, [[0.5, 0.5]], [0.1], **TREES)

    assert not given(1).warnings
    assert said(given(1000), "span 1e+03 times the domain")
    assert said(given(1, outlet=3), "has no effect")


def test_check_finds_a_net_inflow_and_places_the_patches(bbmc):
    assert bbmc("check", "cavity", boundary__ymax='{type="inlet",flow_rate=1}').is_refusal("net inflow of 1")
    assert bbmc("check", "cavity", "--json").json["centers"]["ymax"] == pytest.approx([0.5, 1], abs=0.01)
