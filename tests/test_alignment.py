"""Cells that are turned to the fluid's own axes. No answer may show it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bbmc_framework import (
    Flow,
    InputError,
    Output,
    Probes,
    Refine,
    Scalar,
    ScalarBoundary,
    Scene,
    Streamlines,
    ask,
    load_result,
    solve,
)
from bbmc_framework.layers.plan import alignment
from bbmc_framework.results.export import report
from bbmc_framework.running.problem import Problem
from bbmc_plugins import Ball, Cylinder, Force, Inlet, Mesh, NoSlip, Outlet, Slip, Velocity
from support import assert_covers

ALONG, ACROSS = np.array([0.8, 0.6]), np.array([-0.6, 0.8])
CORNERS = np.array([[0, 0], [4, 0], [4, 1], [0, 1]]) @ [ALONG, ACROSS] + [1, 2]
CHANNEL = Mesh.from_arrays(CORNERS, [[0, 1], [1, 2], [2, 3], [3, 0]], ["low", "end", "high", "start"])
POINTS = np.array([[1.0, 0.25], [2.5, 0.6]]) @ [ALONG, ACROSS] + [1, 2]
OPEN = {"start": Inlet(flow_rate=1), "end": Outlet(), "default": NoSlip()}


def axes_of(domain):
    flow = Flow(domain=domain, nu=1, boundaries={"default": NoSlip()})
    return alignment.aligned(Problem(flow, np.zeros((1, flow.dimension)), np.array([np.inf]), np.zeros(1))).frame.axes


@pytest.mark.parametrize("sides", [(6, 1, 1), (6, 3, 0.4), (1, 1, 5)])
def test_the_cells_follow_a_turned_box(sides):
    import trimesh

    turn, box = Rotation.from_rotvec([0.4, -0.7, 0.5]).as_matrix(), trimesh.creation.box(sides)
    axes = axes_of(Mesh.from_arrays(box.vertices @ turn, box.faces))
    np.testing.assert_allclose(np.abs(axes @ turn.T).max(axis=1), 1, atol=1e-9)


def test_the_cells_follow_a_pipe_and_leave_a_ball_alone():
    np.testing.assert_allclose(axes_of(Cylinder([0, 0, 0], [2, 3, 6], 0.5))[0], np.array([2, 3, 6]) / 7, atol=5e-3)
    assert axes_of(Ball([1, 2, 3], 1)) is axes_of(Cylinder([0, 0, 0], [0, 6, 0], 0.5)) is None


def test_all_outputs_of_a_turned_channel_are_in_the_users_axes(tmp_path):
    flow, y = Flow(domain=CHANNEL, nu=0.5, rho=2, boundaries=OPEN), np.array([0.25, 0.6])
    lines = Streamlines(points=POINTS[:1])
    output = Output(gradient=True, shear=True, forces=["low"], mean_velocity=True, walls=["high"], streamlines=lines)
    box = Refine(min=POINTS[1] - 0.1, max=POINTS[1] + 0.1, cell_size=0.04)
    solve(flow, POINTS, "steady", output=output, refine=[box], rtol=0.003).save(tmp_path / "a.nc")
    result, speed = load_result(tmp_path / "a.nc"), 6 * y * (1 - y)
    assert "field_axes" in result.arrays
    assert result.stats["halvings"]
    assert_covers(result.velocity, np.outer(speed, ALONG), 0.005)
    np.testing.assert_allclose(result.pressure.value, [36, 18], rtol=0.003)
    slopes = np.multiply.outer(6 - 12 * y, np.outer(ALONG, ACROSS))
    np.testing.assert_allclose(result.estimates["gradient"].value, slopes, atol=0.01)
    np.testing.assert_allclose(result.estimates["shear"].value, [6 * ALONG] * 2, atol=0.02)
    np.testing.assert_allclose(result.totals["forces/low"].value[0], 24 * ALONG - 96 * ACROSS, atol=0.3)
    mean = 4 * ALONG / np.ptp(CORNERS, axis=0).prod()
    np.testing.assert_allclose(result.totals["mean_velocity"].value[0], mean, rtol=0.003)
    np.testing.assert_allclose(np.median(result.arrays["walls/shear"][0], axis=0), 6 * ALONG, atol=0.02)
    assert result.arrays["streamline_ends"][0, 0] == pytest.approx(3 / speed[0], rel=0.01)
    np.testing.assert_allclose(np.transpose(result.solved_field.velocity(POINTS.T)), result.velocity.value, atol=1e-3)
    np.testing.assert_allclose(
        np.transpose(result.solved_field.pressure_gradient(POINTS.T)), [-12 * ALONG] * 2, atol=0.05
    )
    shown = next(layer for layer in report._layers(result) if layer.name == "slice")
    expected = np.linalg.norm(result.solved_field.velocity(shown.vertices.T), axis=0)
    np.testing.assert_allclose(shown.fields["speed"], expected, atol=1e-9)
    again = ask(result, Scene(flow, Probes(POINTS[::-1], "steady"), {}))
    np.testing.assert_allclose(again.velocity.value[::-1], result.velocity.value, atol=1e-3)


def test_given_fields_act_as_on_cells_that_are_not_turned(monkeypatch):
    dye = Scalar(
        diffusivity=0.3,
        initial="x - y",
        source="velocity_x",
        boundaries={"low": ScalarBoundary("value", "x"), "default": ScalarBoundary("insulated")},
    )
    flow = Flow(
        domain=CHANNEL,
        nu=0.2,
        boundaries={"high": Velocity([f"{each}*t*(x - 0.4)*(3.6 - x)" for each in ALONG]), "default": Slip(0.1)},
        initial=["0.2*(y - 3.6)", "-0.2*(x - 2.3)"],
        sources=[Force(["-velocity_x + 0.5*y", "0.4*dye"])],
        scalars={"dye": dye},
    )
    turned = solve(flow, POINTS, [0.5], cell_size=0.12, output=Output(fluxes=["low"]))
    monkeypatch.setattr(alignment, "_WORTH_TURNING", 0.0)
    plain = solve(flow, POINTS, [0.5], cell_size=0.12, output=Output(fluxes=["low"]))
    assert ("field_axes" in turned.arrays, "field_axes" in plain.arrays) == (True, False)
    assert (turned.status, turned.stats["resolutions"]) == ("done", 3)  # though the initial field crosses the walls
    for key, each in (plain.estimates | plain.totals).items():
        other = (turned.estimates | turned.totals)[key]
        np.testing.assert_allclose(other.value, each.value, atol=0.02 * np.abs(each.value).max(), err_msg=key)


def test_a_bad_value_is_placed_in_the_users_axes():
    source = Force(["sqrt(max(4 - x, abs(t - 0.021) - 0.02))", 0])
    with pytest.raises(InputError, match=r"NaN at \(4\.\d+, 4\.\d+\)"):
        solve(Flow(domain=CHANNEL, nu=1, boundaries=OPEN, sources=[source]), POINTS, [0.5])
