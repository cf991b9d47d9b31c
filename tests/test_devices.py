"""Whole parts, as users bring them: shallow, winding, with membranes, and on cells of any size."""

import numpy as np
import pytest

from bbmc_framework import Flow, Output, Scalar, ScalarBoundary, solve
from bbmc_framework.layers.drive import steady
from bbmc_framework.layers.plan import planner
from bbmc_plugins import (
    Annulus,
    Ball,
    Box,
    Cylinder,
    Force,
    Inlet,
    NoSlip,
    Outlet,
    Periodic,
    Polygon,
    Porous,
    Symmetry,
    Velocity,
)
from support import assert_covers

DUCT = {"xmin": Outlet(1), "xmax": Outlet(), "default": NoSlip()}


def duct_flow_rate(width):
    """Of a duct of unit depth, length, drop and viscosity (Shah and London, 1978)."""
    odd = np.arange(1, 200, 2)
    return width / 12 * (1 - 192 / np.pi**5 / width * (np.tanh(odd * np.pi * width / 2) / odd**5).sum())


def test_a_square_duct_is_right_on_six_cells():
    flow = Flow(domain=Box([0, 0, 0], [1, 1, 1]), nu=1.0, boundaries=DUCT)
    rate = solve(flow, [[0.5, 0.5, 0.5]], "steady", output=Output(flow_rates=["xmax"]), cell_size=1 / 6).totals[
        "flow_rates/xmax"
    ]
    assert rate.value == pytest.approx(duct_flow_rate(1), rel=2e-3)


@pytest.mark.parametrize("size", [0.24, 0.17, 0.12])
def test_the_torque_on_a_wall_that_cuts_the_cells_is_right_on_few(size):
    flow = Flow(domain=Annulus([0, 0], 1, 2), nu=0.1, boundaries={"inner": Velocity(["-y", "x"]), "outer": NoSlip()})
    result = solve(flow, [[1.5, 0]], "steady", output=Output(torques=["inner"]), cell_size=size)
    assert result.totals["torques/inner"].value == pytest.approx(-0.4 * np.pi * 4 / 3, rel=2e-3)


def test_the_sweeps_do_not_grow_with_the_cells():
    domain = Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.3), "post")
    flow = Flow(domain=domain, nu=0.01, boundaries={"post": NoSlip(), "default": Periodic()}, sources=[Force([1, 0.5])])
    coarse, fine = (solve(flow, [[0, 0]], "steady", cell_size=size).stats for size in (1 / 30, 1 / 100))
    assert fine["cells"] > 8 * coarse["cells"]
    assert fine["layers"] < 40


def test_a_shallow_channel_needs_few_cells():
    flow = Flow(domain=Box([0, 0, 0], [1, 12, 1]), nu=1.0, boundaries=DUCT)
    result = solve(flow, [[0.5, 0.5, 0.5]], "steady", output=Output(flow_rates=["xmax"]), rtol=0.02)
    assert_covers(result.totals["flow_rates/xmax"], duct_flow_rate(12), 0.02)


def test_radial_flow_between_plates_has_cells_far_wider_than_deep():
    """u = 1.5 (1 - z^2) / r, and p = -3 log(r)."""
    domain = Cylinder([0, 0, -1], [0, 0, 1], 100).without(Cylinder([0, 0, -2], [0, 0, 2], 20), "port")
    walls = {"port": Velocity(["1.5*(1 - z*z)*x/400", "1.5*(1 - z*z)*y/400", 0]), "wall": Outlet(), "default": NoSlip()}
    result = solve(Flow(domain=domain, nu=1.0, boundaries=walls), [[30, 40, 0]], "steady", rtol=0.03)
    assert_covers(result.velocity, [[0.018, 0.024, 0]], 1e-3)
    assert_covers(result.pressure, 3 * np.log(2), 0.07)
    assert result.stats["cells"] < 20_000


@pytest.mark.parametrize("tilt", [0.0, 0.3])
def test_a_thin_membrane_has_darcys_drop(tilt):
    """It is 0.02 thick along the channel. The flow crosses a tilted one along its normal, by a shorter way.

    The channel's walls add half a per cent.
    """
    membrane = Porous(permeability=f"where(abs(x - 1.437 - {tilt}*y) < 0.01, 1e-6, inf)")
    walls = {"xmin": Inlet(1), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [3, 1]), nu=1.0, boundaries=walls, sources=[membrane])
    result = solve(flow, [[2.9, 0.5]], "steady", output=Output(pressures=["xmin"]), rtol=0.05)
    assert result.status == "done"
    assert result.totals["pressures/xmin"].value == pytest.approx(2e4 / (1 + tilt**2), rel=0.01)


def test_creeping_flow_settles_around_the_tip_of_a_wedge():
    corners = [[3, -1], [3, 1], [0, 1], [-2, 2], [-2.4, 1.2], [0, 0], [-2.4, -1.2], [-2, -2], [0, -1]]
    names = ["out", "wall", "wall", "upper", "wall", "wall", "lower", "wall", "wall"]
    walls = {"upper": Inlet(1), "lower": Inlet(1), "out": Outlet(), "wall": NoSlip()}
    result = solve(Flow(domain=Polygon(corners, names), nu=1.0, boundaries=walls), [[2.9, 0]], "steady", cell_size=0.07)
    assert result.velocity.value[0] == pytest.approx([1.5, 0], abs=0.01)


def test_many_scalars_are_solved_with_a_flow_in_3d():
    """Each decays along a pipe of plug flow: c = exp(-k x), with D k^2 + k = its rate."""
    walls = {"start": ScalarBoundary("value", 1), "default": ScalarBoundary("insulated")}
    rates = {name: 0.1 * k**2 + k for k, name in enumerate("ABCDE", 1)}
    scalars = {
        name: Scalar(diffusivity=0.1, source=f"-{rate}*{name}", boundaries=walls) for name, rate in rates.items()
    }
    ends = {"end": Outlet(), "default": Velocity([1, 0, 0])}
    flow = Flow(domain=Cylinder([0, 0, 0], [2, 0, 0], 0.3), nu=0.1, boundaries=ends, scalars=scalars)
    result = solve(flow, [[0.4, 0, 0]], "steady", cell_size=0.14)
    for k, name in enumerate(rates, 1):
        assert_covers(result.scalars[name], np.exp(-0.4 * k), 0.02)


def test_a_solver_that_fails_says_so_and_keeps_its_bar(monkeypatch):
    cycle = steady._newton_cycle

    def failing_on_fine_cells(run, state):
        cycle(run, state)
        if run.resolution.index == 3:
            state.phase = steady.Phase.FAILED

    monkeypatch.setattr(steady, "_newton_cycle", failing_on_fine_cells)
    monkeypatch.setattr("bbmc_framework.layers.study._WORTH_PLANNING", np.inf)
    walls = {"inner": Velocity(["-y", "x"]), "outer": NoSlip()}
    result = solve(Flow(domain=Annulus([0, 0], 1, 2), nu=1.0, boundaries=walls), [[1.5, 0]], "steady", tolerance=1e-6)
    assert result.status == "short"
    assert "the solver failed" in result.warnings[-1]
    assert_covers(result.velocity, [[0, (4 / 1.5 - 1.5) / 3]], 0.01)


def test_the_shear_under_a_layer_thinner_than_the_cells_is_right():
    """Suction at unit speed holds the layer u = 1 - exp(-y / nu), whose shear is 1. The slopes alone give far less."""
    walls = {"ymin": Velocity([0, -1]), "ymax": Velocity([1, -1]), "default": Periodic()}
    flow = Flow(domain=Box([0, 0], [1, 1]), nu=0.02, boundaries=walls)
    result = solve(flow, [[0.5, 0.1]], "steady", output=Output(walls=["ymin"], shear=True), cell_size=0.1)
    assert result.totals["mean_shears/ymin"].value == pytest.approx(1, rel=0.01)
    assert result.estimates["shear"].value[0, 0] == pytest.approx(1, rel=0.01)


def test_fluid_enters_fast_by_an_opening_beside_a_symmetry_plane():
    """Before the far wall is felt, it speeds up evenly."""
    walls = {"xmin": Outlet(2), "xmax": Outlet(), "ymin": Symmetry(), "ymax": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=0.005, boundaries=walls)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "are_long_steps_better", lambda cells: False)
        assert_covers(solve(flow, [[0.1, 0.1]], [4.0], cell_size=0.07).velocity, [4, 0], 0.05)


def test_an_opening_beside_very_thin_cells_has_its_area_once():
    """A mesh's rays reach a little beyond their ends, which is much beside the cells of a membrane."""
    domain = Polygon([[0, 0], [8, 0], [8, 1], [0, 1]], ["wall", "out", "wall", "in"])
    walls = {"wall": NoSlip(), "in": Inlet(flow_rate=1), "out": Outlet()}
    flow = Flow(domain=domain, nu=1.0, boundaries=walls, sources=[Porous("where(abs(x - 3.4) < 0.005, 1e-2, inf)")])
    result = solve(flow, [[1, 0.5]], "steady", output=Output(flow_rates=["out"]), cell_size=0.07)
    assert_covers(result.totals["flow_rates/out"], 1.0, 0.01)


def test_the_bar_of_a_flow_through_a_membrane_allows_for_first_order():
    walls = {"xmin": Outlet(1e5), "xmax": Outlet(), "default": Symmetry()}
    membrane = Porous("where(abs(x - 4) < 0.02, 4e-7, inf)")
    flow = Flow(domain=Box([0, 0], [8, 1]), nu=1.0, boundaries=walls, sources=[membrane])
    result = solve(flow, [[1, 0.5]], "steady", output=Output(flow_rates=["xmax"]))
    assert_covers(result.totals["flow_rates/xmax"], 1.0, 0.01)
