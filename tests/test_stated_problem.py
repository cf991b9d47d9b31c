"""The problem that is solved is the one that was stated, or the result says why not."""

from dataclasses import replace

import numpy as np
import pytest

from bbmc_framework import (
    Flow,
    InputError,
    Output,
    Probes,
    Scalar,
    ScalarBoundary,
    Scene,
    Streamlines,
    Total,
    ask,
    load_result,
    merge,
    run,
    solve,
)
from bbmc_framework.algebra import conjugate_gradients
from bbmc_framework.layers import replanning, study
from bbmc_framework.layers.plan.resolution import Outlets, Plan
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.marks import marks_around
from bbmc_plugins import Ball, Box, Force, Inlet, NoSlip, Outlet, Periodic, PressureOpening, Velocity
from support import assert_covers

HEATED = {"rod": ScalarBoundary("value", 301), "xmin": ScalarBoundary("value", 300), "y*": ScalarBoundary("insulated")}
ROD = Flow(
    domain=Box([0, 0], [2, 1]).without(Ball([0.8, 0.45], 0.2), "rod"),
    nu=0.2,
    boundaries={"xmin": Inlet(0.5), "xmax": Outlet(101325), "default": NoSlip()},
    scalars={"T": Scalar(diffusivity=0.2, initial=300, boundaries=HEATED)},
)
LOADS = Output(forces=["rod"], torques=["rod"], fluxes=["rod"], flow_rates=["xmax"], shear=True)


@pytest.mark.parametrize("times", ["steady", [0.1, 0.3]], ids=["steady", "transient"])
def test_asking_gives_the_values_and_bars_of_a_run(times, tmp_path):
    scene = Scene(ROD, Probes([[1.3, 0.6], [0.8, 0.8]], times), {"cell_size": 0.1}, output=LOADS)
    ran = run(scene)
    run(replace(scene, output=Output(), probes=Probes([[0.2, 0.5]], times)), checkpoint=tmp_path / "a.nc")
    asked = ask(load_result(tmp_path / "a.nc"), scene)
    for key, estimate in (ran.estimates | ran.totals).items():
        answer = (asked.estimates | asked.totals)[key]
        assert (np.abs(answer.value - estimate.value) <= 0.01 * estimate.error).all(), key
        np.testing.assert_allclose(answer.error, estimate.error, rtol=0.05, err_msg=key)


def test_a_merged_result_still_answers_with_bars():
    scene = Scene(ROD, Probes([[1.3, 0.6]], "steady"), {"cell_size": 0.1}, output=Output(flow_rates=["xmax"]))
    merged = merge([run(replace(scene, solver=scene.solver | {"seed": seed})) for seed in (0, 1)])
    assert_covers(ask(merged, scene).totals["flow_rates/xmax"], 0.5, 0.02)


@pytest.mark.slow
def test_a_question_beyond_the_grid_or_between_the_snapshots_is_refused():
    wall = Velocity([0, "sin(60*t)"])
    flow = Flow(domain=Box([0, 0], [9, 1]), nu=0.05, boundaries={"default": wall}, pressure="none")
    scene = Scene(flow, Probes([[0.1, 0.5]], [1.0]), {"tolerance": 1.0})
    result = run(scene)
    with pytest.raises(InputError, match="surroundings"):
        ask(result, replace(scene, probes=Probes([[8.0, 0.5]], [1.0])))
    whole = replace(scene, flow=replace(flow, domain=Box([0, 0], [0.5, 0.6])))
    with pytest.raises(InputError, match="too far apart"):
        ask(run(whole), replace(whole, output=Output(streamlines=Streamlines(points=[[0.2, 0.3]]))))


def counterflow():
    """Each opening takes fluid in over one half, and lets it out over the other: u = 2.5 y (1 - y) (1 - 2 y)."""
    walls = {"x*": PressureOpening(0), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [1, 1]), nu=0.01, boundaries=walls, sources=[Force(["0.15*(1 - 2*y)", 0])])
    return solve(flow, [[0.5, 0.25]], "steady", cell_size=0.08).velocity.map(lambda rows: rows[0, 0])


def test_outlets_leave_a_well_posed_backflow_alone():
    assert_covers(counterflow(), 2.5 * 0.25 * 0.75 * 0.5, 0.005)


def test_the_drag_against_backflow_is_in_the_bar(monkeypatch):
    for module in (study, replanning):
        monkeypatch.setattr(module, "first_plan", lambda problem, speed: Plan(speed, Outlets.RESIST))
    resisted = counterflow()
    assert abs(resisted.value - 2.5 * 0.25 * 0.75 * 0.5) > 0.005
    assert_covers(resisted, 2.5 * 0.25 * 0.75 * 0.5, 0.1)


@pytest.mark.parametrize(("cooling", "status"), [(1.0, "done"), (0.9, "short")])
def test_heating_has_a_steady_state_only_if_it_balances(cooling, status):
    walls = {"xmin": ScalarBoundary("flux", 1.0), "xmax": ScalarBoundary("flux", -cooling)}
    scalar = Scalar(diffusivity=1.0, initial=300, boundaries=walls)
    flow = Flow(domain=Box([0], [1]), nu=1.0, boundaries={"default": NoSlip()}, pressure="none", scalars={"T": scalar})
    result = solve(flow, [[0.1]], "steady")
    assert result.status == status
    if status == "done":
        assert_covers(result.scalars["T"], 300.4, 0.01)
    else:
        assert "does not balance" in result.warnings[-1]


def test_a_total_that_is_not_a_number_is_no_success():
    class Broken(Total):
        def measure(self, snapshot):
            return np.nan

    result = solve(ROD, [[1.3, 0.6]], "steady", rtol=0.1, output=Output(totals={"broken": Broken()}))
    assert result.status == "short"
    assert "broken: the value or its error is not a number" in result.warnings


def test_a_linear_solve_that_fails_is_no_success(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "_MOST_ITERATIONS", 1)
    flow = Flow(domain=Box([0], [1]), nu=1, pressure="none", boundaries={"x*": Periodic()}, initial=["sin(2*pi*x)"])
    assert solve(flow, [[0.3]], [0.01]).status == "short"


@pytest.mark.parametrize("halvings", [0, 1])
def test_a_wall_that_is_buried_in_an_obstacle_has_no_area(halvings):
    domain = Box([0, 0], [4, 1]).without(Ball([2.03, 0.1], 0.3), "bump")
    marks = marks_around(np.array([[0.5], [0.5]]), np.array(0.05), np.array([halvings]))
    grid = Grid((tuple(np.linspace(0, 4, 14)), tuple(np.linspace(0, 1, 13))), (), marks)
    wall = Discretisation(Geometry(domain), grid).wall
    areas = dict(zip(domain.patches, np.bincount(wall.patch, wall.area), strict=True))
    assert areas["bump"] == pytest.approx(0.3 * (np.pi + 2 * np.arcsin(1 / 3)), rel=0.01)
    assert areas["ymin"] == pytest.approx(4 - 2 * np.sqrt(0.08), rel=0.01)


def test_a_derivative_that_only_the_pressure_feels_has_a_narrow_bar():
    walls = {"xmin": Inlet(1), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=1, boundaries=walls, sources=[Force([0.0, 0.0])])
    output = Output(sensitivities=["source.0.value.0"], drops={"whole": ["xmin", "xmax"]})
    result = solve(flow, [[1, 0.25]], "steady", output=output)
    assert_covers(result.totals["drops_sensitivities/whole/source.0.value.0"], -2, 0.02)
