import numpy as np
import pytest
from scipy.special import erf

from bbmc_framework import Flow, InputError, load_scene, run, solve
from bbmc_plugins import Ball, Box, Force, Free, NoSlip, Periodic, Velocity
from support import assert_covers, assert_near


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("burgers_front", {"probes.times": [0.0, 5.0, 20.0], "probes.points": [[3.0], [12.0]]}),
        ("taylor_green", {}),
        ("taylor_couette", {}),
        ("kovasznay", {}),
        ("beltrami_bend", {}),
    ],
)
def test_auto_meets_a_tolerance_honestly(name, keys):
    result = run(load_scene(name, keys | {"solver": {"tolerance": 0.015}}))
    assert (result.status, result.stats["method"]) == ("done", "layered")
    assert_covers(result.velocity, result.exact, 0.015)


def test_cost_is_linear_in_time():
    short, long = (
        run(load_scene("burgers_2d", {"solver": {"cell_size": 0.3, "replicas": 4}, "probes.times": [time]}))
        for time in (8, 32)
    )
    assert 3 < long.stats["path_steps"] / short.stats["path_steps"] < 4.8


def test_numbers_do_not_depend_on_threads():
    one, two = (run(load_scene("cavity", {"solver.cell_size": 0.1}), threads=count).velocity for count in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize("plate", [Box([0.02, -2], [0.02001, 2]), Box([-1e-5, -2], [1e-5, 2])])
def test_the_fit_does_not_leak_through_a_thin_wall(plate):
    middle = plate.min[0]
    flow = Flow(
        domain=Box([-1, -1], [1, 1]).without(plate, "plate"),
        nu=1.0,
        boundaries={"default": NoSlip()},
        initial=[0, f"x > {middle}"],
        pressure="none",
    )
    left, right = solve(flow, [[middle - 0.02, 0], [middle + 0.1, 0]], [0.01], tolerance=0.02).velocity.value[:, 1]
    assert abs(left) < 1e-9
    assert right == pytest.approx(erf(0.5), abs=0.02)


def test_a_narrow_pulse_in_time_and_space_is_not_missed():
    force = Force(["1e-3 * exp(-(x/0.05)**2) * exp(-((t - 0.5)/0.01)**2)"])
    result = solve(Flow(domain=Free(1), nu=0.5, sources=[force], pressure="none"), [[0.2]], [1.0])
    assert_covers(result.velocity, 1e-3 * np.pi * 0.05 * 0.01 * np.exp(-0.04 / 1.0025) / np.sqrt(1.0025 * np.pi), 2e-8)


def test_an_obstacle_in_free_space():
    exact = ["-y/(x**2 + y**2)", "x/(x**2 + y**2)"]
    force = Force(["-x/(x**2 + y**2)**2", "-y/(x**2 + y**2)**2"])
    flow = Flow(
        domain=Free(2).without(Ball([0, 0], 1)),
        nu=0.5,
        boundaries={"default": Velocity(exact)},
        initial=exact,
        sources=[force],
        pressure="none",
    )
    result = solve(flow, [[1.2, 0], [0, 2]], [0.5], exact=exact)
    assert_covers(result.velocity, result.exact, 0.01)


def test_data_without_a_limit_are_refused():
    walls = {"xmin": Velocity(["sin(t/1e9)"]), "xmax": NoSlip()}
    with pytest.raises(InputError, match=r"boundary\.xmin never stops changing.*output\.statistics"):
        solve(Flow(domain=Box([0], [1]), nu=1.0, boundaries=walls, pressure="none"), [[0.5]], "steady")


def test_says_when_there_is_no_steady_state():
    flow = Flow(domain=Box([0], [1]), nu=1.0, boundaries={"default": Periodic()}, sources=[Force([1])], pressure="none")
    result = solve(flow, [[0.5]], "steady")
    assert result.status == "short"
    assert np.isnan(result.velocity.error).all()


def test_a_slow_ramp_is_followed_to_its_end():
    walls = {"default": Velocity(["1 - exp(-t/100)"])}
    assert_covers(
        solve(Flow(domain=Box([0], [1]), nu=1.0, boundaries=walls, pressure="none"), [[0.5]], "steady").velocity,
        1.0,
        0.01,
    )


def test_running_out_of_time_gives_the_best_result_and_exit_1(bbmc):
    outcome = bbmc("run", "kovasznay", "--json", solver__tolerance=1e-9, solver__max_seconds=2)
    assert outcome.status == 1
    assert "max_seconds" in outcome.json["warnings"][-1]


def test_picard_polishes_a_layered_guess_and_borrows_its_pressure(tmp_path):
    solver = {"method": "picard", "depth": 1, "step": 0.02, "samples": 20_000}
    scene = load_scene("burgers_front", {"solver": solver | {"guess": "layers"}, "probes.times": [2.0]})
    assert_near((result := run(scene)).velocity, result.exact, 0.006)
    run(load_scene("kovasznay", {"pressure.type": "solve"})).save(saved := tmp_path / "a.nc")
    keys = {"solver": solver | {"guess_file": str(saved)}, "initial.file": str(saved), "probes.times": [0.5]}
    for pressure in ({"type": "solve"}, {"type": "file", "file": str(saved)}):
        assert_near(
            (result := run(load_scene("kovasznay", keys | {"pressure": pressure}))).velocity, result.exact, 0.03
        )


def test_a_slow_drift_is_not_taken_for_a_steady_state():
    flow = Flow(
        domain=Box([0], [1]),
        nu=1.0,
        boundaries={"default": Periodic()},
        initial=[1],
        sources=[Force([1e-3])],
        pressure="none",
    )
    assert solve(flow, [[0.5]], "steady").status == "short"
