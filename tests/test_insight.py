import numpy as np
import pytest

from bbmc_framework import Flow, Output, Scalar, ScalarBoundary, load_scene, run, solve
from bbmc_plugins import Ball, Box, Force, NoSlip, Rotating, Velocity
from support import assert_covers, assert_near


@pytest.mark.parametrize("solver", [{"tolerance": 0.002}, {"method": "picard", "step": 0.05, "samples": 20_000}])
def test_sensitivities_pass_through_the_drift(solver):
    result = run(load_scene("burgers_front", {"solver": solver, "output.sensitivities": ["speed", "nu"]}))
    steepness = 0.4 / np.cosh(result.positions - 0.6) ** 2  # without the drift, the first would be 1
    assert_near(result.sensitivities["speed"], 1 + steepness, 0.04)
    assert_near(result.sensitivities["nu"], steepness * (result.positions - 0.6) / 0.2, 0.06)


def test_sensitivities_of_velocity_and_pressure_to_a_plugins_argument():
    flow = Flow(domain=Ball([0, 0], 1), nu=0.5, boundaries={"wall": Rotating(omega=2.0)})
    result = solve(flow, [[0.8, 0]], "steady", output=Output(sensitivities=["boundary.wall.omega"]))
    assert_near(result.sensitivities["boundary.wall.omega"], [[0, 0.8]], 0.01)
    assert_near(result.estimates["pressure_sensitivities/boundary.wall.omega"], 2 * (0.8**2 - 0.5), 0.01)


def test_sensitivity_to_the_place_of_a_wall():
    flow = Flow(
        domain=Box([0.0], [2.0]), nu=1.0, boundaries={"default": NoSlip()}, sources=[Force([1e-3])], pressure="none"
    )
    result = solve(flow, [[0.5]], "steady", output=Output(sensitivities=["domain.max.0"]), rtol=0.002)
    assert_near(result.sensitivities["domain.max.0"], 1e-3 * 0.5 / 2, 2e-5)


def test_asking_for_more_leaves_the_velocity_as_it_was():
    keys = {"solver.samples": 500, "probes.times": [3e-3]}
    more = {"output": {"contributions": True, "sensitivities": ["nu"], "paths": 2}}
    plain, rich = (run(load_scene("taylor_couette", keys | extra)).velocity.value for extra in ({}, more))
    np.testing.assert_allclose(rich, plain, atol=1e-12)


@pytest.mark.parametrize(
    ("times", "solver"),
    [("steady", {"rtol": 0.003}), ([2.0], {"method": "picard", "depth": 1, "step": 0.004, "samples": 20_000})],
)
def test_contributions_of_two_walls_and_a_force(times, solver):
    walls = {"xmin": Velocity([1e-3]), "xmax": Velocity([-2e-3])}
    flow = Flow(domain=Box([0], [1]), nu=1.0, boundaries=walls, sources=[Force([4e-3])], pressure="none")
    x = np.array([[0.2], [0.7]])
    result = solve(flow, x, times, output=Output(contributions=True), **solver)
    expected = {"xmin": 1e-3 * (1 - x), "xmax": -2e-3 * x, "initial": 0, "pressure": 0, "force": 2e-3 * x * (1 - x)}
    assert result.contributions.keys() == expected.keys()
    for name, part in result.contributions.items():
        assert_near(part, expected[name], 2e-5)
    np.testing.assert_allclose(
        sum(part.value for part in result.contributions.values()), result.velocity.value, atol=1e-15
    )
    probe, patch, age, end, _ = result.arrays["ends"].T
    assert end == pytest.approx(patch, abs=1e-9)
    assert age[probe == 0].mean() == pytest.approx(0.2 * 0.8 / 2, rel=0.25)


def test_a_kept_tree_is_whole():
    steps = run(load_scene("burgers_front", {"solver.step": 0.2, "solver.samples": 10, "output.paths": 1})).arrays[
        "paths"
    ]
    assert len(steps) == 2**5 - 1
    trunk = steps[steps[:, 1] == 0]
    assert np.array_equal(trunk[1:, 2], trunk[:-1, 6])
    assert set(steps[:, 2]) <= {trunk[0, 2], *steps[:, 6]}


@pytest.mark.parametrize(
    "keys", [{}, {"probes.times": [4.0], "solver": {"method": "picard", "depth": 1, "step": 0.01, "samples": 20_000}}]
)
def test_the_stream_carries_a_scalar(keys):
    result = run(load_scene("thermal_layer", keys))
    assert_near(result.scalars["T"], np.expm1(8 * result.positions[:, 0]) / np.expm1(8), 0.008)


@pytest.mark.parametrize(
    ("times", "solver"), [("steady", {}), ([2.0], {"method": "picard", "depth": 1, "step": 0.004, "samples": 10_000})]
)
def test_scalar_with_a_source_a_flux_and_insulated_walls(times, solver):
    walls = {
        "xmin": ScalarBoundary("flux", 3.0),
        "xmax": ScalarBoundary("value", 1.0),
        "default": ScalarBoundary("insulated"),
    }
    heat = Scalar(diffusivity=2.0, source=4.0, boundaries=walls)
    flow = Flow(
        domain=Box([0, 0], [1, 1]), nu=1.0, boundaries={"default": NoSlip()}, scalars={"T": heat}, pressure="none"
    )
    x, output = np.array([0.0, 0.6]), Output(fluxes=[] if solver else ["xmin", "xmax"])
    result = solve(flow, np.outer(x, [1, 0]) + np.array([0, 0.1]), times, output=output, **solver)
    assert_near(result.scalars["T"], 1 + 1.5 * (1 - x) + (1 - x**2), 0.03)
    if not solver:
        assert_covers(result.totals["fluxes/T/xmax"], 7, 0.2)
        assert result.totals["fluxes/T/xmin"].value == pytest.approx(-3)


def test_buoyancy_matches_de_vahl_davis():
    result = run(
        load_scene(
            "heated_cavity",
            {"parameters.rayleigh": 1e3, "probes.points": [[0.5, 0.813], [0.178, 0.5]], "solver.rtol": 0.03},
        )
    )
    assert_covers(result.velocity.map(np.diag), [3.649, 3.697], 0.12)
    assert_covers(result.totals["fluxes/T/xmax"], 1.118, 0.07)
