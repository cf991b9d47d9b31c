"""Sluggish flows whose data change far more slowly than their layers."""

import numpy as np
import pytest

from bbmc_framework import Flow, Output, Scalar, ScalarBoundary, solve
from bbmc_framework.layers.drive import long_steps
from bbmc_plugins import Box, Force, Inlet, NoSlip, Periodic, Velocity, Windkessel
from support import assert_covers

PLATES = Box([0, -1], [1, 1])
WALLS = {"x*": Periodic(), "default": NoSlip()}


def swinging(omega, time, **settings):
    """Between plates, with Womersley's speed on the axis."""
    flow = Flow(domain=PLATES, nu=1.0, boundaries=WALLS, sources=[Force([f"sin({omega}*t)", 0])])
    amplitude = (1 - 1 / np.cosh(np.sqrt(1j * omega))) / (1j * omega)
    return solve(flow, [[0.5, 0]], [time], **settings), [[(amplitude * np.exp(1j * omega * time)).imag, 0]]


def test_the_lag_of_a_slow_wave_is_found_in_few_steps():
    """The force is zero at this time, so all of the speed is inertia's."""
    result, exact = swinging(0.05, 40 * np.pi, tolerance=5e-4)
    assert result.stats["long_step"] > 100 * result.stats["step"]
    assert_covers(result.velocity, exact, 0.05 * abs(exact[0][0]))


def test_the_cost_does_not_grow_with_the_period():
    slow, slower = (swinging(omega, 5 / omega, cell_size=0.2)[0].stats["layers"] for omega in (1e-2, 1e-5))
    assert slow == slower


def test_a_step_that_fails_is_replaced_by_layers(monkeypatch):
    monkeypatch.setattr(long_steps, "_CYCLES", 0)
    result, exact = swinging(0.2, 12.0, cell_size=0.2)
    assert "long_step" not in result.stats
    assert_covers(result.velocity, exact, 0.01)


def test_a_windkessel_charges_after_a_jump():
    walls = {"xmin": Inlet("where(t > 100, 1, 0)"), "xmax": Windkessel(10.0, 2.0, 50.0), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=1.0, boundaries=walls)
    times = np.array([150.0, 300.0])
    result = solve(flow, [[1, 0.5]], times, output=Output(pressures=["xmax"]), rtol=0.01)
    assert result.stats["long_step"]
    assert_covers(result.totals["pressures/xmax"], 10 + 50 * (1 - np.exp(-(times - 100) / 100)), 0.3)


def test_a_scalar_warms_slowly_and_statistics_follow_it():
    heat = Scalar(diffusivity=1.0, initial=300, boundaries={"y*": ScalarBoundary("flux", "0.01*cos(t/100)")})
    walls = {"x*": Periodic(), "ymin": NoSlip(), "ymax": Velocity(["sin(t/100)", 0])}
    flow = Flow(domain=PLATES, nu=1.0, boundaries=walls, scalars={"T": heat})
    output = Output(flow_rates=["xmax"], statistics=[700, 1400])
    result = solve(flow, [[0.5, 3**-0.5]], [1400], output=output, cell_size=0.25)
    assert result.stats["long_step"]
    assert_covers(result.scalars["T"], 300 + np.sin(14), 0.1)
    statistics = result.statistics["flow_rates/xmax"]
    assert_covers(statistics["max"], 1.0, 0.02)
    assert statistics["frequency"].value == pytest.approx(1 / (200 * np.pi), rel=0.01)
