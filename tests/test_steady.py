"""Steady states: found in few layers, on few cells, and only if they are stable."""

import itertools

import numpy as np
import pytest

from bbmc_framework import Flow, InputError, Output, Scalar, ScalarBoundary, load_scene, run, solve
from bbmc_plugins import Ball, Box, Force, Inlet, NoSlip, Outlet, Periodic, Slip, Symmetry, Velocity
from support import assert_covers

INSULATED = ScalarBoundary("insulated")


def test_the_cavity_at_re_1000_takes_tens_of_layers():
    """Marching takes 1,600. The values are Botella and Peyret's (1998)."""
    keys = {"fluid.nu": 1e-3, "probes.points": [[0.5, 0.1717], [0.9092, 0.5]], "solver.tolerance": 0.01}
    result = run(load_scene("cavity", keys))
    assert_covers(result.velocity.map(np.diag), [-0.3885698, -0.5270771], 0.01)
    assert result.stats["layers"] < 40


def test_a_wake_that_sheds_has_no_steady_state():
    """At Re 140 on the diameter. Newton's method finds a state there, which is not stable."""
    domain = Box([0, 0], [9, 3]).without(Ball([2, 1.45], 0.5))
    flow = Flow(domain=domain, nu=0.007, boundaries={"xmin": Inlet(3), "xmax": Outlet(), "default": NoSlip()})
    result = solve(flow, [[4, 1.5]], "steady", cell_size=0.4)
    assert result.status == "short"
    assert "no steady state" in result.warnings[-1]


@pytest.mark.parametrize(("rayleigh", "convects"), [(400, False), (1500, True)])
def test_a_layer_heated_from_below_convects_only_above_the_onset(rayleigh, convects):
    """Between slipping plates the onset is at 657.5. Rest is a steady state on both sides of it."""
    walls = {
        "ymin": ScalarBoundary("value", 1),
        "ymax": ScalarBoundary("value", 0),
        "default": INSULATED,
    }
    flow = Flow(
        domain=Box([0, 0], [1.4, 1]),
        nu=1.0,
        boundaries={"xmin": NoSlip(), "default": Symmetry()},
        sources=[Force([0, f"{rayleigh}*(T - 1 + y)"])],
        scalars={"T": Scalar(diffusivity=1.0, initial="1 - y", boundaries=walls)},
    )
    result = solve(flow, [[1.3, 0.5]], "steady", tolerance=0.3)
    assert result.status == "done"
    assert (abs(result.velocity.value[0, 1]) > 2) == convects


def test_an_insulated_scalar_settles_to_the_mean_that_it_began_with():
    heat = Scalar(diffusivity=0.1, initial="x**2", boundaries={"default": INSULATED})
    walls = {"ymax": Velocity(["x*(1 - x)", 0]), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [1, 1]), nu=0.1, boundaries=walls, scalars={"T": heat})
    assert_covers(solve(flow, [[0.2, 0.7]], "steady", cell_size=0.1).scalars["T"], 1 / 3, 0.01)


def test_cells_are_long_in_a_long_channel_except_where_a_wall_moves():
    def lengths(lid):
        walls = {"xmin": Outlet(1200), "xmax": Outlet(), "ymax": Velocity([lid, 0]), "ymin": NoSlip()}
        result = solve(Flow(domain=Box([0, 0], [100, 1]), nu=1.0, boundaries=walls), [[20, 0.5]], "steady")
        starts, inverses = result.arrays["field_cells"][0, :-1, :2].T
        return result, 1 / inverses[np.searchsorted(starts, 50) - 1]

    (plain, long), (_, short) = lengths(0), lengths("exp(-(x - 50)**2)")
    assert_covers(plain.velocity, [[1.5, 0]], 1e-3)
    assert plain.stats["cells"] < 1000
    assert short < 0.3 < 3 < long


def test_an_array_of_many_obstacles_has_the_permeability_of_one():
    def rate(count):
        domain = Box([0, 0], [count, count])
        for centre in itertools.product(np.arange(count) + 0.5, repeat=2):
            domain = domain.without(Ball(centre, 0.3), "posts")
        flow = Flow(
            domain=domain, nu=1.0, boundaries={"posts": NoSlip(), "default": Periodic()}, sources=[Force([1, 0])]
        )
        return solve(flow, [[0, 0]], "steady", output=Output(flow_rates=["xmax"])).totals["flow_rates/xmax"]

    one, many = rate(1), rate(4)
    assert abs(many.value / 4 - one.value) <= many.error / 4 + one.error < 0.03 * one.value


def test_the_bar_covers_the_error_of_a_flat_inlets_profile():
    walls = {"xmin": Inlet(1.0), "xmax": Outlet(), "default": NoSlip()}
    result = solve(Flow(domain=Box([0, -5, -0.5], [3, 5, 0.5]), nu=10.0, boundaries=walls), [[2, 0, 0]], "steady")
    assert_covers(result.velocity, [[0.15 / (1 - 0.063025), 0, 0]], 2e-3)


def test_a_job_beyond_reach_is_refused_with_its_size():
    flow = Flow(domain=Box([0, 0, 0], [1, 1, 1]), nu=1.0, boundaries={"default": NoSlip()})
    with pytest.raises(InputError, match=r"1e\+09 cells.*GB.*below about 0\.00"):
        solve(flow, [[0.5, 0.5, 0.5]], "steady", cell_size=1e-3)


def test_a_short_heated_strip_in_a_long_channel_is_not_missed():
    """What the strip gives, the stream carries: the outlet is warmer by 0.2 * 5 / 1."""
    strip = ScalarBoundary("flux", "where(abs(x - 41.3) < 0.1, 5, 0)")
    heat = Scalar(diffusivity=0.1, boundaries={"xmin": ScalarBoundary("value", 0), "ymin": strip, "default": INSULATED})
    walls = {"xmin": Inlet(1), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [100, 1]), nu=0.1, boundaries=walls, scalars={"T": heat})
    assert_covers(solve(flow, [[99, 0.5]], "steady", cell_size=0.05).scalars["T"], 1.0, 0.5)


def test_insulated_scalars_that_diffuse_at_different_rates_keep_their_sum():
    walls = {"default": INSULATED}
    scalars = {
        "A": Scalar(diffusivity=1.0, initial=1.0, source="-5*A", boundaries=walls),
        "B": Scalar(diffusivity=0.1, source="5*A", boundaries=walls),
    }
    flow = Flow(domain=Box([0], [1]), nu=1.0, pressure="none", boundaries={"default": NoSlip()}, scalars=scalars)
    assert_covers(solve(flow, [[0.5]], "steady", cell_size=0.1).scalars["B"], 1.0, 0.02)


def test_a_reaction_leaves_the_unstable_state_that_it_begins_near():
    """Fisher's equation. Newton's method would go to zero, and far from the cold wall the answer is one."""
    walls = {"xmin": ScalarBoundary("value", 0), "xmax": INSULATED}
    heat = Scalar(diffusivity=0.01, initial=0.01, source="T*(1 - T)", boundaries=walls)
    flow = Flow(domain=Box([0], [1]), nu=0.01, pressure="none", boundaries={"default": NoSlip()}, scalars={"T": heat})
    tail = 6 / (2 + 3**0.5) * (np.exp(-9) + np.exp(-11))  # of the front 1 - 1.5 sech^2, with its reflection
    assert_covers(solve(flow, [[0.9]], "steady").scalars["T"], 1 - tail, 0.02)


def test_a_steady_state_that_depends_on_a_past_source_is_warned_of():
    heat = Scalar(diffusivity=1.0, source="exp(-t)", boundaries={"default": INSULATED})
    flow = Flow(domain=Box([0], [1]), nu=1.0, pressure="none", boundaries={"default": NoSlip()}, scalars={"T": heat})
    assert any("late time" in each for each in solve(flow, [[0.5]], "steady").warnings)


def test_a_bar_does_not_grow_with_an_offset():
    walls = {"xmin": ScalarBoundary("value", 300), "xmax": ScalarBoundary("value", 300.01)}
    heat = Scalar(diffusivity=1.0, initial=300, boundaries=walls)
    flow = Flow(domain=Box([0], [1]), nu=1.0, pressure="none", boundaries={"default": NoSlip()}, scalars={"T": heat})
    assert_covers(solve(flow, [[0.5]], "steady").scalars["T"], 300.005, 1e-4)


def test_the_heat_through_a_fluid_at_rest_has_a_narrow_bar():
    """Its velocity is all error, which changes wholly from level to level."""
    walls = {"ymin": ScalarBoundary("value", 0), "ymax": ScalarBoundary("value", 1), "default": INSULATED}
    flow = Flow(
        domain=Box([0, 0], [1, 1]),
        nu=1.0,
        boundaries={"default": NoSlip()},
        sources=[Force([0, "100*T*T"])],
        scalars={"T": Scalar(diffusivity=1.0, boundaries=walls)},
    )
    result = solve(flow, [[0.5, 0.5]], "steady", output=Output(fluxes=["ymin"]), cell_size=0.1)
    assert_covers(result.totals["fluxes/T/ymin"], 1.0, 1e-3)


def test_a_spin_that_no_wall_holds_is_kept():
    """The angular momentum of r (1 - r^2) is that of a rigid turn at the rate 1/3."""
    swirl = ["-y*(1 - x*x - y*y)", "x*(1 - x*x - y*y)"]
    flow = Flow(domain=Ball([0, 0], 1), nu=1.0, boundaries={"wall": Slip(np.inf)}, initial=swirl)
    assert_covers(solve(flow, [[0.5, 0]], "steady", cell_size=0.1).velocity, [[0, 1 / 6]], 0.05)


def test_every_level_leaves_rest_just_above_the_onset():
    """No wall holds this flow, so each begins anew. Near the onset, Nu - 1 = 2 (1 - 657.5 / Ra)."""
    walls = {"ymin": ScalarBoundary("value", 1), "ymax": ScalarBoundary("value", 0), "default": INSULATED}
    heat = Scalar(diffusivity=1.0, initial="1 - y + 1e-3*cos(pi*x/sqrt(2))*sin(pi*y)", boundaries=walls)
    flow = Flow(
        domain=Box([0, 0], [2**0.5, 1]),
        nu=1.0,
        boundaries={"default": Symmetry()},
        sources=[Force([0, "680*(T - 1 + y)"])],
        scalars={"T": heat},
    )
    result = solve(flow, [[0.1, 0.5]], "steady", output=Output(fluxes=["ymax"]), cell_size=0.1)
    assert result.totals["fluxes/T/ymax"].value / 2**0.5 == pytest.approx(1 + 2 * (1 - 657.5 / 680), abs=0.01)
