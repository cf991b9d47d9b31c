from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

from bbmc_framework import Flow, InputError, load_scene, run, solve
from bbmc_framework.trees.reference import ReferenceSampler
from bbmc_plugins import Ball, Box, Force, Free, NoSlip, Periodic, Pressure, Symmetry, Velocity
from support import assert_covers, assert_near, slope

DISC = Flow(
    domain=Ball([0, 0], 1),
    nu=0.3,
    boundaries={"wall": Velocity(lambda x, t: [2 - x[1] * t, x[0]])},
    initial=lambda x, t: [1 + 2 * x[1], np.sin(3 * x[0])],
    sources=[Force(lambda x, t: [3 * t * x[1], -2 * x[0]])],
    pressure="none",
)
BOX = Flow(
    domain=Box([0, 0], [1, 1]),
    nu=0.3,
    rho=2.0,
    boundaries={"xmin": Velocity([1, "t"]), "default": NoSlip()},
    initial_time=1.0,
    pressure=Pressure(lambda x, t: 4 * t * x[0] * x[1]),
)


@pytest.mark.parametrize(("flow", "samples"), [(DISC, 20_000), (BOX, 5000)], ids=["disc", "box"])
def test_tuned_sampler_agrees_with_the_reference(flow, samples):
    point, time = [0.4, 0.3], flow.initial_time + 0.45
    mean, stderr = ReferenceSampler(flow, np.random.default_rng(0)).estimate(point, time, 3, samples)
    as_in_the_paper = {"method": "branching", "wall": "segment", "source_sampling": "single"}
    tuned = solve(flow, [point], [time], step=0.15, samples=400_000, **as_in_the_paper)
    assert stderr.max() < 0.015
    assert (np.abs(tuned.velocity.value[0] - mean) < 4 * np.hypot(stderr, tuned.velocity.stderr[0])).all()


@pytest.mark.parametrize("change", [{"pressure": "solve"}, {"boundaries": {"default": Symmetry()}}])
def test_the_reference_refuses_what_the_paper_does_not_cover(change):
    with pytest.raises(InputError, match="the paper need"):
        ReferenceSampler(replace(BOX, **change), np.random.default_rng(0))


def test_error_falls_with_the_root_of_the_samples():
    flow = Flow(domain=Free(1), nu=1.0, initial=["sin(x)"], pressure="none")
    counts, probes = [100, 1600, 25_600], np.zeros((200, 1))  # by symmetry the mean is zero
    results = [solve(flow, probes, [0.5], method="branching", step=0.25, samples=count).velocity for count in counts]
    errors = [np.sqrt((each.value**2).mean()) for each in results]
    assert slope(counts, errors) == pytest.approx(-0.5, abs=0.05)
    assert errors[-1] == pytest.approx(results[-1].stderr.mean(), rel=0.2)


@pytest.mark.parametrize(("wall", "order"), [("segment", 0.5), ("projection", 0.5), ("bridge", 1.0)])
def test_order_of_the_wall_rule(wall, order):
    """A shear flow between two plates, held steady by a force."""
    exact = "x**3 * (1 - x)"
    flow = Flow(
        domain=Box([0, -50], [1, 50]),
        nu=1.0,
        boundaries={"default": NoSlip()},
        initial=[0, exact],
        sources=[Force([0, "12*x**2 - 6*x"])],
        pressure="none",
    )
    steps = 0.1 / np.array([4, 8, 16, 32])
    options = {"method": "picard", "depth": 1, "samples": 4_000_000, "wall": wall}
    values = [solve(flow, [[0.8, 0]], [0.1], step=step, **options).velocity.value[0, 1] for step in steps]
    assert slope(steps, np.subtract(values, 0.8**3 * 0.2)) == pytest.approx(order, abs=0.17)


@pytest.mark.parametrize(
    "solver", [{}, {"method": "nested", "step": 0.2, "samples": 3000}, {"method": "picard", "step": 0.05}]
)
def test_only_the_drift_moves_a_front(solver):
    result = run(load_scene("burgers_front", {f"solver.{key}": value for key, value in solver.items()}))
    assert_near(result.velocity, result.exact, 0.02)
    still = run(load_scene("burgers_front", {"solver.method": "picard", "solver.depth": 1, "solver.guess": "rest"}))
    assert np.abs(still.velocity.value - still.exact).max() > 0.1


def test_pressure_keeps_a_vortex_together():
    assert_near((given := run(load_scene("taylor_green"))).velocity, given.exact, 0.015)
    without = run(load_scene("taylor_green", {"pressure.type": "none"}))
    assert np.abs(without.velocity.value - without.exact).max() > 0.04


@pytest.mark.parametrize(
    "sampling",
    [
        {},
        {"source_sampling": "single"},
        {"source_sampling": "single", "source_density": "exponential", "source_rate": 2},
    ],
)
def test_source_is_integrated_from_any_initial_time_with_any_step(sampling):
    flow = Flow(
        domain=Free(3), nu=1.0, initial=[1, 0, "t"], initial_time=2.0, sources=[Force([0, "2*t", 0])], pressure="none"
    )
    result = solve(flow, [[0, 0, 0]], [3.0], method="branching", step=0.3, samples=100_000, **sampling)
    assert_near(result.velocity, [[1, 5, 2]], 0.005)


def test_wall_that_starts_suddenly():
    walls = {"xmin": Velocity([0, 1]), "default": NoSlip()}
    flow = Flow(domain=Box([0, -20], [20, 20]), nu=1.0, boundaries=walls, pressure="none")
    x = np.array([0.0, 0.3, 1.0, 2.0])
    result = solve(flow, np.outer(x, [1, 0]), [1.0], method="branching", step=0.25, samples=100_000)
    assert_near(result.velocity, np.outer(erfc(x / 2), [0, 1]), 0.001)
    assert result.velocity.value[0].tolist() == [0, 1]
    assert result.velocity.error[0].tolist() == [0, 0]


@pytest.mark.parametrize("side", [Symmetry(), Periodic()])
def test_mirrors_and_periodic_faces_continue_the_flow(side):
    initial, width = ["0.5*sin(x)*cos(y)", "-0.5*cos(x)*sin(y)"], np.pi * (1 if isinstance(side, Symmetry) else 2)
    options = {
        "points": [[0.3, 0.2], [width - 0.1, 1.0]],
        "times": [0.5],
        "method": "branching",
        "step": 0.125,
        "samples": 100_000,
    }
    boxed = solve(
        Flow(
            domain=Box([0, 0], [width, width]), nu=1.0, boundaries={"default": side}, initial=initial, pressure="none"
        ),
        **options,
    )
    free = solve(Flow(domain=Free(2), nu=1.0, initial=initial, pressure="none"), **options, seed=1)
    assert_near(boxed.velocity, free.velocity.value, 0.003)


def test_no_path_crosses_a_plate_thinner_than_a_step():
    domain = Box([-1, -1], [1, 1]).without(Box([-1e-6, -2], [1e-6, 2]), "plate")
    flow = Flow(domain=domain, nu=1.0, boundaries={"default": NoSlip()}, initial=[0, "x > 0"], pressure="none")
    left, right = solve(flow, [[-0.05, 0], [0.3, 0]], [0.05], method="branching", step=0.01).velocity.value[:, 1]
    assert left == 0
    assert right > 0.5


def test_numbers_depend_on_the_seed_and_not_on_threads():
    one, two = (run(load_scene("taylor_couette"), threads=count).velocity for count in (1, 2))
    assert np.array_equal(one.value, two.value)
    assert np.array_equal(one.stderr, two.stderr)
    assert not np.array_equal(one.value, run(load_scene("taylor_couette", {"solver.seed": 1})).velocity.value)


def test_tolerance_covers_the_bias_of_the_step():
    result = run(load_scene("burgers_front", {"solver": {"method": "picard", "step": 0.05, "tolerance": 0.03}}))
    assert_covers(result.velocity, result.exact, 0.03)
    coarse = run(load_scene("burgers_front", {"solver": {"method": "branching", "step": 0.5, "tolerance": 0.002}}))
    assert coarse.status == "short"


def test_heavy_tails_are_reported():
    assert any("heavy tails" in warning for warning in run(load_scene("lamb_oseen")).warnings)


def test_a_hopeless_tree_is_refused_with_advice():
    with pytest.raises(InputError, match="layered"):
        run(load_scene("burgers_front", {"solver.step": 0.01}))
