"""Scalars by whole paths, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf, erfc

from bbmc_framework import Flow, InputError, Output, Probes, Scalar, ScalarBoundary, Scene, ask, load_result, run, solve
from bbmc_plugins import Annulus, Box, Force, Inlet, NoSlip, Outlet, Periodic, Polygon, Symmetry, Transfer, Velocity
from support import assert_covers

INSULATED = ScalarBoundary("insulated")
MIDDLE = {"middle": {"center": [2, 0.5], "normal": [1, 0]}}


def held(value):
    return ScalarBoundary("value", value)


def plug(**scalar):
    """A uniform speed of 1 along a strip."""
    walls = {"xmin": Velocity([1, 0]), "xmax": Outlet(), "default": Symmetry()}
    return Flow(domain=Box([0, 0], [4, 1]), nu=1.0, boundaries=walls, scalars={"c": Scalar(**scalar)})


def streams(diffusivity, **keys):
    return plug(diffusivity=diffusivity, boundaries={"xmin": held("where(y > 0.5, 1, 0)")}, **keys)


def mixing_of_streams(diffusivity, way=2.0):
    waves = math.pi * np.arange(1, 20_000, 2)
    return 1 - math.sqrt((8 / waves**2) @ np.exp(-2 * diffusivity * way * waves**2))


@pytest.mark.parametrize("diffusivity", [1e-4, 1e-6])
def test_two_streams_blend_without_false_diffusion(diffusivity):
    offsets = np.array([-1.0, 0.3, 2.0])
    points = [[2, 0.5 + offset * math.sqrt(4 * diffusivity)] for offset in offsets]
    result = solve(streams(diffusivity), points, "steady", output=Output(sections=MIDDLE), rtol=0.05)
    assert result.stats["scalar_methods"] == {"c": "paths"}
    assert_covers(result.scalars["c"], (1 + erf(offsets / math.sqrt(2))) / 2, 0.05)
    assert_covers(
        result.totals["mixing/c/middle"], mixing_of_streams(diffusivity), 0.06 * mixing_of_streams(diffusivity)
    )
    assert_covers(result.totals["mean_scalars/c/middle"], 0.5, 0.05)


def test_layers_give_the_mixing_index_too_and_leave_it_out_of_an_even_inflow():
    flow = plug(diffusivity=0.05, boundaries={"xmin": held("cos(pi*y)")})
    result = solve(flow, None, "steady", output=Output(sections=MIDDLE))
    rate = (math.sqrt(1 + (0.1 * math.pi) ** 2) - 1) / 0.1
    assert result.stats["scalar_methods"] == {"c": "layers"}
    assert_covers(result.totals["mixing/c/middle"], 1 - math.exp(-2 * rate), 0.02)
    even = solve(plug(diffusivity=0.05, boundaries={"xmin": held(3)}), None, "steady", output=Output(sections=MIDDLE))
    assert not even.group("mixing")


def uptake_by_exchange(coefficient, diffusivity, time):
    root = coefficient * math.sqrt(time / diffusivity)
    return diffusivity / coefficient * (math.exp(root**2) * erfc(root) - 1 + 2 * root / math.sqrt(math.pi))


@pytest.mark.parametrize(
    ("wall", "uptake"),
    [
        (held(273), 2 * math.sqrt(4e-5 / math.pi)),
        (Transfer(2e-3, 273), uptake_by_exchange(2e-3, 1e-5, 4)),
        (ScalarBoundary("flux", -1e-3), 4e-3),
    ],
)
def test_each_wall_law_takes_up_what_the_outlet_then_lacks(wall, uptake):
    flow = plug(diffusivity=1e-5, boundaries={"xmin": held(274), "ymin": wall})
    result = solve(flow, [[3, 0]], "steady", output=Output(fluxes=["ymin", "xmax"], walls=["ymin"]), rtol=0.05)
    assert_covers(result.totals["fluxes/c/ymin"], uptake, 0.05 * uptake)
    assert_covers(result.totals["fluxes/c/xmax"], 274 - uptake, 0.01)
    assert not result.group("flow_rates")
    x, (flux, _) = result.walls.vertices[:, 0], result.walls.fields["flux_c"]
    late = flux[0, x > 2].mean() * 2
    if wall.type == "value":
        assert late == pytest.approx(uptake * (1 - math.sqrt(0.5)), rel=0.1)
    if wall.type == "flux":
        assert_covers(result.scalars["c"], 274 - 2e-3 * math.sqrt(3 / (math.pi * 1e-5)), 0.05)


def test_a_source_and_a_decay_act_along_the_path_with_their_derivatives():
    flow = plug(diffusivity=1e-5, source="x - 0.5*c", boundaries={"xmin": held(1)})
    output = Output(contributions=True, sensitivities=["scalar.c.boundaries.xmin.value"])
    result = solve(flow, [[3, 0.5]], "steady", output=output, rtol=0.01)
    left = math.exp(-1.5)
    assert_covers(result.scalars["c"], 2 + 5 * left, 0.03)
    assert_covers(result.estimates["scalars_contributions/c/xmin"], left, 0.03)
    assert_covers(result.estimates["scalars_contributions/c/source"], 2 + 4 * left, 0.03)
    assert_covers(result.estimates["scalars_sensitivities/c/scalar.c.boundaries.xmin.value"], left, 0.3)


def test_the_derivative_of_an_age_includes_that_of_the_velocity():
    age = Scalar(diffusivity=1e-5, source=1, boundaries={"xmin": held(0), "default": INSULATED})
    walls = {"xmin": Inlet(speed=2.0), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [4, 1]), nu=1.0, boundaries=walls, scalars={"age": age})
    result = solve(flow, [[3, 0.5]], "steady", output=Output(sensitivities=["boundary.xmin.speed"]))
    assert_covers(result.scalars["age"], 1.0, 0.01)
    assert_covers(result.estimates["scalars_sensitivities/age/boundary.xmin.speed"], -0.5, 0.1)


def test_a_curved_wall_exchanges_heat_at_a_low_peclet_number():
    heat = Scalar(diffusivity=1.0, boundaries={"inner": Transfer(2.0, 1.0), "outer": held(0)}, method="paths")
    walls = {"inner": Velocity(["-y", "x"]), "outer": NoSlip()}
    flow = Flow(domain=Annulus([0, 0], 1, 2), nu=1.0, boundaries=walls, scalars={"T": heat})
    result = solve(flow, [[0, 1.2]], "steady", output=Output(fluxes=["outer"]), rtol=0.04)
    slope = 1 / (0.5 + math.log(2))
    assert_covers(result.scalars["T"], slope * math.log(2 / 1.2), 0.04)
    assert_covers(result.totals["fluxes/T/outer"], 2 * math.pi * slope, 0.25)


def test_a_transient_flow_carries_the_initial_field_round_a_periodic_box():
    dye = Scalar(diffusivity=1e-3, initial="sin(2*pi*x)", method="paths")
    flow = Flow(
        domain=Box([0, 0], [1, 1]), nu=1.0, boundaries={"default": Periodic()}, sources=[Force(["cos(t)", 0])],
        scalars={"c": dye},
    )  # fmt: skip
    times = np.array([1.0, 3.0])
    result = solve(flow, [[0.2, 0.5]], times, rtol=0.02)
    truth = np.sin(2 * math.pi * (0.2 - 1 + np.cos(times))) * np.exp(-4e-3 * math.pi**2 * times)
    assert_covers(result.scalars["c"], truth, 0.04)


def test_no_path_crosses_a_thin_plate_of_a_turned_mesh():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    corners = np.array([[0, 0], [4, 0], [4, 1], [0, 1], [0, 0.502], [3, 0.502], [3, 0.498], [0, 0.498]]) @ turn.T
    names = ["wall", "out", "wall", "upper", "wall", "wall", "wall", "lower"]
    walls = {"upper": Inlet(speed=1), "lower": Inlet(speed=1), "out": Outlet(), "wall": NoSlip()}
    dye = Scalar(diffusivity=2e-3, boundaries={"upper": held(1), "lower": held(0), "wall": INSULATED}, method="paths")
    flow = Flow(domain=Polygon(corners.tolist(), names), nu=1.0, boundaries=walls, scalars={"c": dye})
    result = solve(flow, np.array([[2, 0.51], [2, 0.49]]) @ turn.T, "steady", rtol=0.05)
    assert result.scalars["c"].value.tolist() == [1, 0]


def test_a_saved_flow_takes_a_new_solute(tmp_path):
    solve(streams(1e-4), [[2, 0.5]], "steady", rtol=0.1).save(tmp_path / "flow.nc")
    saved = load_result(tmp_path / "flow.nc")
    scene = Scene(streams(1e-2), Probes(None, "steady"), {"rtol": 0.05}, output=Output(sections=MIDDLE))
    assert_covers(ask(saved, scene).totals["mixing/c/middle"], mixing_of_streams(1e-2), 0.02)
    with pytest.raises(InputError, match="another flow"):
        ask(saved, replace(scene, flow=replace(scene.flow, nu=2.0)))
    with pytest.raises(InputError, match="whole paths carried the scalar c"):
        saved.solved_field.scalar("c", [[2], [0.5]])


def test_a_program_that_wants_a_field_gets_it_from_layers():
    aging = plug(diffusivity=1e-4, source=1, boundaries={"xmin": held(0)})
    result = solve(aging, [[2, 0.5]], "steady", rtol=0.05)
    assert result.stats["scalar_methods"] == {"c": "paths"}
    assert result.solved_field.scalar("c", [[1, 2], [0.3, 0.5]]) == pytest.approx([1, 2], abs=0.1)


def test_a_scalar_that_cannot_be_resolved_leaves_the_velocity():
    scene = Scene(streams(1e-4), Probes([[2, 0.5]], "steady"), {"rtol": 1e-6, "max_seconds": 5})
    result = run(scene)
    assert result.status == "short"
    assert_covers(result.velocity, [[1, 0]], 1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sources": [Force([0, "c"])]}, "it acts on the flow"),
        ({"scalars": {"c": Scalar(diffusivity=1, source="-c*c", method="paths")}}, "not linear"),
        ({"scalars": {"c": Scalar(diffusivity=1, boundaries={"xmin": INSULATED}, method="paths")}}, "never end"),
    ],
)
def test_paths_are_refused_with_the_cause(change, words):
    if "scalars" in change and not change["scalars"]["c"].boundaries:
        change = {"scalars": {"c": replace(change["scalars"]["c"], boundaries={"xmin": held(1)})}}
    with pytest.raises(InputError, match=rf"scalar\.c\.method: paths cannot carry it.*{words}"):
        solve(replace(streams(1e-3, method="paths"), **change), [[2, 0.5]], "steady")


@pytest.mark.parametrize(("force", "peclet"), [(0, 0), (12, 30)])
def test_dispersion_between_plates_is_taylor_and_ariss(force, peclet):
    dye = Scalar(diffusivity=1 / 30, boundaries={"default": INSULATED})
    walls = {"x*": Periodic(), "y*": NoSlip()}
    flow = Flow(domain=Box([0, 0], [8, 1]), nu=1.0, boundaries=walls, sources=[Force([force, 0])], scalars={"c": dye})
    result = solve(flow, None, "steady", output=Output(dispersion=["c"]), rtol=0.1)
    along = (1 + peclet**2 / 210) / 30
    assert_covers(result.totals["dispersion/c"], [[[along, 0], [0, 0]]], 0.11 * along)
