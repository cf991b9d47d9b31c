"""Walls, sources and fluids that depend on the flow."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erfc

from bbmc_framework import Flow, InputError, Interrupted, Output, Scalar, ScalarBoundary, load_scene, run, solve
from bbmc_framework.layers.drive import transient
from bbmc_framework.registry import Registry
from bbmc_framework.testing import check_boundary, check_exchange, check_opening, check_solution, check_viscosity
from bbmc_plugins import (
    Annulus,
    Box,
    CarreauYasuda,
    Force,
    Free,
    Inlet,
    Mesh,
    NoSlip,
    Outlet,
    Periodic,
    Porous,
    PressureOpening,
    Resistance,
    RotatingFrame,
    Slip,
    Symmetry,
    Transfer,
    Velocity,
    ViscosityExpression,
    Windkessel,
)
from bbmc_plugins.flows import coupled
from support import ROOT, assert_covers, assert_near

OUTSIDE = ROOT / "tests" / "outside"
SLAB = Flow(
    domain=Box([0, -1], [1, 1]), nu=0.5, boundaries={"x*": Periodic(), "default": NoSlip()}, sources=[Force([1, 0])]
)
Y = np.array([0, 0.6, 0.9])
POINTS = [[0.5, y] for y in Y]
DUCT = Box([0, 0], [2, 1])


def along_x(result):
    return result.velocity.map(lambda each: each[:, 0])


def outside(kind, name):
    assert len((OUTSIDE / f"{name}.py").read_text().splitlines()) < 40
    return Registry([OUTSIDE / f"{name}.py"]).get(kind, name)


def test_a_valve_from_outside_closes_against_backflow():
    valve = outside("boundary", "valve")(resistance=12.0)
    check_opening(valve)
    for pressure, flow_rate in ((6.0, 0.25), (-6.0, 0.0)):
        walls = {"xmin": PressureOpening(pressure), "xmax": valve, "default": NoSlip()}
        result = solve(Flow(domain=DUCT, nu=0.5, boundaries=walls), [[1, 0.5]], "steady", tolerance=0.002)
        assert_near(along_x(result), 1.5 * flow_rate, 0.002)
        assert_near(result.pressure, pressure - 6 * flow_rate, 0.02)


def test_a_valve_opens_and_shuts_in_time():
    """Between planes of symmetry the flow is a plug: 2 du/dt = cos(t) - 12 u while the valve is open."""
    valve = outside("boundary", "valve")(resistance=12.0)
    walls = {"xmin": PressureOpening("cos(t)"), "xmax": valve, "default": Symmetry()}
    t = np.array([0.5, 1.2, 3.0])
    result = solve(Flow(domain=DUCT, nu=0.5, boundaries=walls), [[1, 0.5]], t, tolerance=5e-4)
    assert_near(along_x(result), np.maximum(6 * np.cos(t) + np.sin(t) - 6 * np.exp(-6 * t), 0) / 74, 5e-4)


def test_a_casson_fluid_from_outside_has_its_plug():
    law = outside("viscosity", "casson")(yield_stress=0.1)
    check_viscosity(law, SLAB.domain)

    def lost(y):
        return (y**2 / 2 - 4 / 3 * 0.1**0.5 * y**1.5 + 0.1 * y) / 0.5

    result = solve(replace(SLAB, viscosity=law), POINTS, "steady", tolerance=0.004)
    assert_covers(along_x(result), lost(1.0) - lost(np.maximum(Y, 0.1)), 0.004)


@pytest.mark.parametrize("make", [coupled.slip_couette, coupled.brinkman, coupled.layered_viscosity, coupled.ekman])
def test_the_references_of_the_benchmarks_solve_their_equations(make):
    check_solution(make())


@pytest.mark.parametrize("name", coupled.BENCHMARKS)
def test_benchmarks(bbmc, name):
    assert bbmc("bench", name).status == 0


def test_slip_decays_at_the_rate_of_its_slowest_mode():
    k = brentq(lambda k: np.cos(k) - 0.5 * k * np.sin(k), 0.1, 1.5)
    flow = replace(SLAB, sources=[], boundaries={"x*": Periodic(), "y*": Slip(0.5)}, initial=[f"cos({k}*y)", 0])
    result = solve(flow, [[0.5, 0], [0.5, 1]], 1.0, tolerance=0.003, output=Output(forces=["ymax"]))
    assert_covers(along_x(result), np.cos(k * np.array([0, 1])) * np.exp(-0.5 * k * k), 0.003)
    assert_covers(result.totals["forces/ymax"].map(lambda f: f[0, 0]), 0.5 * k * np.sin(k) * np.exp(-0.5 * k * k), 0.01)


def test_slip_on_a_meshed_wall_and_its_sensitivity():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    corners = np.array([[0, -1], [3, -1], [3, 1], [0, 1]]) @ turn
    domain = Mesh.from_arrays(corners, [[0, 1], [1, 2], [2, 3], [3, 0]], ["wall", "end", "wall", "end"])
    walls = {"wall": Slip(0.2), "end": Outlet()}
    flow = Flow(domain=domain, nu=0.5, boundaries=walls, sources=[Force(turn[0].tolist())])
    output = Output(sensitivities=["boundary.wall.length"])
    result = solve(flow, [[1.5, y] for y in Y] @ turn, "steady", tolerance=0.01, output=output)
    assert_covers(result.velocity, np.outer(1.4 - Y**2, turn[0]), 0.01)
    assert_near(result.sensitivities["boundary.wall.length"], 2 * turn[0], 0.03)


def test_a_stiff_drag_gives_darcys_and_forchheimers_law():
    walls = {"xmin": Inlet(speed=0.5), "xmax": Outlet(), "default": Symmetry()}
    flow = Flow(domain=DUCT, nu=0.1, boundaries=walls, sources=[Porous(1e-6, forchheimer=0.5)])
    for times in ("steady", 0.5):
        result = solve(flow, [[0.5, 0.5], [1.5, 0.2]], times, tolerance=0.005)
        assert_near(result.pressure, (0.1 * 0.5 / 1e-6 + 0.5 * 0.25 / 1e-3) * np.array([1.5, 0.5]), 30)


def test_a_porous_layer_beside_clear_fluid():
    """Brinkman's equation below y = 0, with the velocity and the stress continuous."""
    system = [[np.cosh(5), -np.sinh(5), 0, 0], [1, 0, -1, 0], [0, 5, 0, -1], [0, 0, 1, 1]]
    *_, c, d = np.linalg.solve(system, [-0.08, -0.08, 0, 1])
    flow = replace(SLAB, sources=[Force([1, 0]), Porous("where(y < 0, 0.04, inf)")])
    assert_covers(along_x(solve(flow, POINTS, "steady", tolerance=0.01)), c + d * Y - Y**2, 0.01)


def test_large_resistances_split_a_flow_and_have_sensitivities():
    domain = Box([-2, 0], [2, 1]).with_patch("feed", "y > 1 - 1e-9 and abs(x) < 0.5")
    walls = {"feed": Inlet(1.0), "xmin": Resistance(1e5), "xmax": Resistance(3e5), "default": NoSlip()}
    output = Output(flow_rates=["xmin"], sensitivities=["boundary.xmin.resistance"])
    result = solve(Flow(domain=domain, nu=0.1, boundaries=walls), [[-1.5, 0.5]], "steady", output=output)
    arm = 12 * 0.1 * 2  # the resistance of each half of the channel, which the bar is tight enough to see
    assert_covers(result.totals["flow_rates/xmin"], (3e5 + arm) / (4e5 + 2 * arm), 0.01)
    assert_near(result.totals["flow_rates_sensitivities/xmin/boundary.xmin.resistance"], -3e5 / 4e5**2, 4e-8)


def test_a_windkessel_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    scene = replace(coupled.windkessel(), solver={"cell_size": 0.2})
    whole, calls, march = run(scene), [], transient.march
    monkeypatch.setattr(transient, "layers_in_a_task", lambda *_: 7)

    def interrupted(*args):
        calls.append(args)
        if len(calls) == 10:
            signal.raise_signal(signal.SIGINT)
        return march(*args)

    monkeypatch.setattr(transient, "march", interrupted)
    with pytest.raises(Interrupted):
        run(scene, checkpoint=tmp_path / "a.nc", threads=1)
    assert np.array_equal(run(scene, checkpoint=tmp_path / "a.nc", resume=True).pressure, whole.pressure)
    other = replace(scene.flow, boundaries=scene.flow.boundaries | {"xmax": Windkessel(20.0, 0.02, 50.0, initial=30.0)})
    with pytest.raises(InputError, match=r"law of boundary\.xmax"):
        run(replace(scene, flow=other), checkpoint=tmp_path / "a.nc", resume=True)


def test_a_viscosity_follows_a_scalar_beyond_its_first_range():
    """T = y, and the stress nu du/dy is the same everywhere."""
    walls = {"ymin": ScalarBoundary("value", -1), "ymax": ScalarBoundary("value", 1)}
    flow = replace(
        SLAB,
        sources=[],
        boundaries={"x*": Periodic(), "ymin": NoSlip(), "ymax": Velocity([1, 0])},
        scalars={"T": Scalar(diffusivity=1.0, boundaries=walls)},
        viscosity=ViscosityExpression("0.5*exp(-T)"),
    )
    result = solve(flow, POINTS, "steady", tolerance=0.004, output=Output(forces=["ymin"], shear=True))
    assert_covers(along_x(result), (np.exp(Y) - np.exp(-1)) / (2 * np.sinh(1)), 0.004)
    assert_covers(result.totals["forces/ymin"].map(lambda f: f[0, 0]), 0.25 / np.sinh(1), 0.005)
    assert_near(result.estimates["shear"].map(lambda f: f[1:, 0]), -0.25 / np.sinh(1), 0.005)


def test_a_varying_viscosity_does_not_resist_a_rigid_rotation():
    """Without the transposed gradient, it would."""
    flow = Flow(
        domain=Annulus([0, 0], 0.5, 1.5),
        nu=1.0,
        boundaries={"default": Velocity(["-y", "x"])},
        viscosity=ViscosityExpression("exp(x)"),
    )
    assert_near(solve(flow, [[1, 0], [0, 1]], "steady", tolerance=0.003).velocity, [[0, 1], [-1, 0]], 0.003)


@pytest.mark.slow
def test_pulsing_blood_agrees_with_finite_differences():
    y, times = np.linspace(0, 1, 201), [0.5, 1.0, 1.5, 2.0]

    def change(t, u):
        rate = np.diff(np.append(u, 0)) / y[1]
        stress = (0.05 + 0.75 * (1 + (3 * rate) ** 2) ** -0.32) * rate
        return np.diff(np.append(-stress[0], stress)) / y[1] + 1 + 6 * np.sin(4 * t)

    truth = solve_ivp(change, (0, 2), 0 * y[1:], "LSODA", times, rtol=1e-7, atol=1e-9, lband=1, uband=1).y[
        [0, 120, 180]
    ]
    flow = replace(SLAB, nu=0.05, viscosity=CarreauYasuda(0.8, 3.0, 2.0, 0.36), sources=[Force(["1 + 6*sin(4*t)", 0])])
    assert_covers(along_x(solve(flow, POINTS, times, tolerance=0.03)), truth.T.ravel(), 0.03)


TREES = {"method": "branching", "step": 0.0625, "samples": 20_000}
OPEN_SPACE = Flow(domain=Free(2), nu=0.01, pressure="none", initial=[1, 0])


def test_trees_carry_a_drag_as_a_weight_however_stiff():
    for permeability in (0.005, 1e-8):
        rate, flow = 0.01 / permeability, replace(OPEN_SPACE, sources=[Porous(permeability), Force([0, 1])])
        result = solve(flow, [[0, 0]], 0.5, **TREES | {"samples": 100})
        assert result.velocity.value[0] == pytest.approx([np.exp(-rate / 2), -np.expm1(-rate / 2) / rate], abs=1e-12)


def test_trees_with_a_drag_end_on_walls():
    profile = "0.08*(1 - cosh(5*y)/cosh(5)) + 1"
    flow = replace(
        SLAB,
        boundaries={"x*": Periodic(), "default": Velocity([1, 0])},
        pressure="none",
        initial=[profile, 0],
        sources=[Force(["13.5 - 12.5*velocity_x", 0])],
    )
    assert_near(along_x(solve(flow, POINTS, 0.25, **TREES)), 1.08 - 0.08 * np.cosh(5 * Y) / np.cosh(5), 0.003)


def test_trees_take_a_linear_force_from_their_branch():
    """Eight steps of Euler's method."""
    flow = replace(OPEN_SPACE, sources=[Force(["velocity_y", "-velocity_x"])])
    turned = (1 - 0.0625j) ** 8
    assert solve(flow, [[0, 0]], 0.5, **TREES).velocity.value[0] == pytest.approx([turned.real, turned.imag])


@pytest.mark.parametrize("coefficient", [0.5, 20.0])
@pytest.mark.parametrize("solver", [TREES, {"method": "layered", "tolerance": 0.003}])
def test_a_wall_cools_a_half_space(coefficient, solver):
    heat = Scalar(diffusivity=1.0, initial=1.0, boundaries={"xmin": Transfer(coefficient, 3.0), "xmax": Transfer(0.0)})
    flow = Flow(domain=Box([0], [4]), nu=1.0, pressure="none", boundaries={"default": NoSlip()}, scalars={"T": heat})
    x, root = np.array([0.05, 0.4]), 0.5
    gained = erfc(x / 2 / root) - np.exp(coefficient * x + (coefficient * root) ** 2) * erfc(
        x / 2 / root + coefficient * root
    )
    assert_near(solve(flow, x[:, None], root**2, **solver).scalars["T"], 1 + 2 * gained, 0.006)


@pytest.mark.parametrize(
    "changes",
    [
        {"sources": [Porous(1.0, forchheimer=1.0)]},
        {"sources": [Force(["where(x > 9, velocity_x**2, 0)", 0])]},
        {"viscosity": CarreauYasuda(2.0, 1.0, 2.0, 0.5)},
        {"boundaries": {"default": Slip(0.1)}},
    ],
)
def test_trees_refuse_what_they_would_bias(changes):
    with pytest.raises(InputError, match=r"cannot carry.*layered"):
        solve(replace(SLAB, pressure="none", **changes), POINTS, 0.25, **TREES)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"boundary.xmax": "{type='resistance', resistance=-1}"}, ["boundary.xmax", "resistance must not be negative"]),
        ({"boundary.default": "{type='slip', length=-1}"}, ["slip length must not be negative"]),
        ({"boundary.default": "{type='slip', length='x - 1'}"}, ["slip length must not be negative", " at ("]),
        ({"source": "[{type='porous', permeability=-1}]"}, ["permeability must be positive"]),
        ({"viscosity": "{type='expression', value='x - 1'}"}, ["viscosity", "positive", " at ("]),
        ({"viscosity": "{type='expression', value='0.1 - shear_rate'}"}, ["positive", "the shear rate is"]),
        ({"viscosity": "{type='power_law', consistency=1, n=0.5}"}, ["give nu_max"]),
        ({"boundary.xmax": "{type='outlet', pressure='velocity_x'}"}, ["only a source"]),
        ({"source": "[{type='force', value=['velocity_z', 0]}]"}, ["velocity_z", "2D"]),
        ({"boundary.xmin": "{type='inlet', speed=1, flow_rate=1}"}, ["either"]),
    ],
)
def test_bad_physics_is_refused(bbmc, keys, words):
    assert bbmc("run", "cylinder_in_channel", **keys).is_refusal(*words)


def test_a_parameter_keeps_a_name_that_has_gained_a_meaning():
    keys = {"parameters.velocity_x": 2, "parameters.inf": 3, "source": [{"type": "force", "value": ["velocity_x*inf"]}]}
    flow = load_scene("burgers_front", keys).flow
    assert flow.sources[0].acceleration(np.zeros((1, 1)), 0.0, flow.fluid) == [6]


def test_an_inlet_that_only_sucks_is_pointed_out():
    flow = Flow(domain=DUCT, nu=1.0, boundaries={"xmin": Inlet(-1.0), "xmax": PressureOpening(0), "default": NoSlip()})
    (warning,) = solve(flow, [[1, 0.5]], "steady").warnings
    assert "outward throughout" in warning


def test_the_checks_for_authors_find_faults():
    class Jumping(Resistance):
        def residual(self, flow_rate, pressure, state, t, fluid):
            return pressure - (flow_rate > 0)

    check_opening(Windkessel(1.0, 1.0, 1.0))
    check_exchange(Transfer("x*x"), DUCT)
    for check, message in (
        (lambda: check_opening(Jumping(1.0)), "jumps"),
        (lambda: check_exchange(Transfer("x - 1"), DUCT), "negative"),
        (lambda: check_boundary(Slip("x - 1"), DUCT), "negative"),
        (lambda: check_viscosity(ViscosityExpression("1/(1 + shear_rate**2)"), DUCT), "stress falls"),
    ):
        with pytest.raises(AssertionError, match=message):
            check()


def test_a_rotating_frame_holds_still_fluid_by_its_pressure():
    flow = Flow(
        domain=Annulus([1, 0], 0.5, 1.5), nu=1.0, boundaries={"default": NoSlip()}, sources=[RotatingFrame(2.0, [1, 0])]
    )
    result = solve(flow, [[1.6, 0], [1, 1.4]], "steady", tolerance=0.003)
    assert np.diff(result.pressure.value) == pytest.approx(2 * (1.4**2 - 0.6**2), rel=0.005)
    assert np.abs(result.velocity.value).max() < 0.003
