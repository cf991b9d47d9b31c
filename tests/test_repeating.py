"""Forced flows that are run until they repeat."""

import numpy as np
import pytest

from bbmc_framework import (
    Flow,
    InputError,
    Interrupted,
    Output,
    Scalar,
    ScalarBoundary,
    Streamlines,
    load_result,
    solve,
)
from bbmc_framework.layers.drive import laps
from bbmc_framework.layers.drive.run import Onset
from bbmc_framework.layers.drive.transient import Stretch
from bbmc_framework.layers.scheme.state import TimeLevel
from bbmc_framework.running import job
from bbmc_plugins import Box, Force, Inlet, NoSlip, Periodic, Windkessel
from support import assert_covers

PLATES = Box([0, -1], [1, 1])
WALLS = {"x*": Periodic(), "default": NoSlip()}
PHASES = np.array([0, 0.3, 1])
BEAT = Output(flow_rates=["xmax"], statistics=[0, 1], repeat=True)
NU = 0.05  # the start decays by e in 8 periods
SCENE = """
format = 1
parameters = { push = 0.1, omega = 6.283185307179586 }
fluid = { nu = 0.2 }
domain = { type = "box", min = [0, -1], max = [1, 1] }
boundary = { "x*" = { type = "periodic" }, default = { type = "no_slip" } }
source = [{ type = "force", value = ["push + sin(omega*t)", 0] }]
probes = { points = [[0.5, 0]], times = [0.5, 1] }
output = { flow_rates = ["xmax"], statistics = [0, 1], repeat = true }
solver = { cell_size = 0.4 }
"""


def pushed(force="0.02 + sin(2*pi*t)"):
    return Flow(domain=PLATES, nu=NU, boundaries=WALLS, sources=[Force([force, 0])])


def test_womersley_flow_forgets_a_slow_start():
    result = solve(pushed(), [[0.5, 0]], PHASES, output=BEAT, cell_size=0.2, threads=1)
    amplitude = (1 - 1 / np.cosh(np.sqrt(2j * np.pi / NU))) / (2j * np.pi)
    exact = 0.01 / NU + (amplitude * np.exp(2j * np.pi * PHASES)).imag
    assert_covers(result.velocity, np.column_stack([exact, 0 * exact]), 0.005)
    statistics = result.statistics["flow_rates/xmax"]
    assert_covers(statistics["mean"], 0.04 / (3 * NU), 0.002)
    assert_covers(statistics["frequency"], 1.0, 0.002)
    assert result.stats["laps"] < 10


def test_laps_know_how_far_they_are_from_the_periodic_state():
    """Of a map whose slow modes hardly show in a lap's change. Its periodic state is zero."""
    multipliers = np.array([0.98, 0.9, 0.5, -0.3, 0.1, 0.0])[:, None]
    sizes = laps.Sizes(np.ones((1, 4)), np.zeros(0), 1.0)
    course = laps.Laps(TimeLevel.at_rest(np.ones((1, 6, 4))), Onset.COLD, np.full(6, 1 / 6), goal=1e-3)
    while not course.is_done:
        lap = Stretch(TimeLevel.at_rest(multipliers * course.start.fields), 1)
        course = laps.after(course, lap, sizes, 0.02, False)
    assert np.linalg.norm(course.start.fields) / np.sqrt(6) < laps.MARGIN * course.left < 0.04
    slowest, before = lap.level.fields[0, 0, 0], course.before.level.fields[0, 0, 0]
    assert abs(slowest) < course.share_left * abs(slowest - before) + laps.MARGIN * course.left


def into_windkessel(flow_rate, period):
    """Its time constant is five periods."""
    walls = {"xmin": Inlet(flow_rate), "xmax": Windkessel(10.0, 5 * period / 50, 50.0), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [1, 1]), nu=0.1, boundaries=walls)
    output = Output(pressures=["xmax"], statistics=[0, period], repeat=True)
    return solve(flow, [[0.5, 0.5]], period * PHASES, output=output, cell_size=0.25, threads=1)


@pytest.mark.slow
def test_a_slow_windkessel_repeats_on_layers_with_a_jump_between_periods():
    result = into_windkessel("where(t % 1 < 0.5, 1.5, 0.5)", 1.0)
    lowest = 50 - 25 * np.tanh(0.05)
    exact = [5 + lowest, 15 + 75 + (lowest - 75) * np.exp(-0.06), 5 + lowest]
    assert "long_step" not in result.stats
    assert_covers(result.totals["pressures/xmax"], exact, 0.1)
    assert result.stats["laps"] < 10
    assert not result.warnings


@pytest.mark.slow
def test_a_slow_windkessel_repeats_on_long_steps():
    result = into_windkessel("1 + sin(2*pi*t/200)/2", 200.0)
    impedance = 10 + 50 / (1 + 10j * np.pi)
    assert result.stats["long_step"]
    assert_covers(result.totals["pressures/xmax"], 60 + (impedance / 2 * np.exp(2j * np.pi * PHASES)).imag, 0.1)
    assert_covers(result.statistics["pressures/xmax"]["max"], 60 + abs(impedance) / 2, 0.1)
    assert result.stats["laps"] < 10


def warming():
    return {"T": Scalar(diffusivity=0.1, boundaries={"x*": ScalarBoundary("flux", "0.01 + 0.1*cos(2*pi*t)")})}


def doubling():
    """Mathieu's oscillator: rest has the period of the data, and it leaves that for a swing of twice the period."""
    insulated = {"diffusivity": 0.1, "boundaries": {"x*": ScalarBoundary("flux", 0)}}
    return {
        "a": Scalar(initial=0.05, source="pi*b - 0.3*a", **insulated),
        "b": Scalar(source="-pi*(1 + 0.8*cos(2*pi*t) + a**2)*a - 0.3*b", **insulated),
    }


def shedding():
    """Landau's model of a wake, which turns at its own rate."""
    insulated = {"diffusivity": 0.1, "boundaries": {"x*": ScalarBoundary("flux", 0)}}
    return {
        "a": Scalar(initial=0.05, source="(0.3 - a**2 - b**2)*a - 2*b + 0.3*sin(2*pi*t)", **insulated),
        "b": Scalar(source="(0.3 - a**2 - b**2)*b + 2*a", **insulated),
    }


@pytest.mark.parametrize("scalars", [warming, doubling, shedding])
def test_a_flow_that_does_not_repeat_ends_short(scalars):
    flow = Flow(domain=Box([-1], [1]), nu=0.1, boundaries={"x*": NoSlip()}, pressure="none", scalars=scalars())
    result = solve(flow, [[0.0]], [1], output=Output(statistics=[0, 1], repeat=True), cell_size=0.4, threads=1)
    assert result.status == "short"
    assert any("does not repeat" in warning for warning in result.warnings)
    assert all(np.isnan(estimate.error).all() for estimate in result.scalars.values())


@pytest.mark.parametrize(
    ("force", "output", "words"),
    [
        ("sin(6*t)", {}, "source.0 does not repeat after 1"),
        ("sin(2*pi*t) * (t < 10)", {}, "does not repeat"),
        ("1", {}, "nothing sets a period"),
        ("sin(2*pi*t)", {"statistics": None}, "give one period"),
        ("sin(4*pi*t)", {"statistics": [0.5, 1]}, "from the initial time"),
        ("sin(4*pi*t)", {"statistics": [0, 0.5]}, "to the last probe time"),
        ("sin(2*pi*t)", {"contributions": True}, "output.contributions"),
        ("sin(2*pi*t)", {"streamlines": Streamlines(points=[[0.5, 0]])}, "output.streamlines"),
    ],
)
def test_what_cannot_repeat_is_refused(force, output, words):
    with pytest.raises(InputError, match=words):
        solve(pushed(force), [[0.5, 0]], [1], output=Output(**{"statistics": [0, 1], "repeat": True} | output))


def test_sensitivities_and_later_questions_are_of_the_periodic_state(bbmc, tmp_path):
    (tmp_path / "a.toml").write_text(SCENE)
    assert bbmc("run", "a.toml", output__sensitivities='["omega"]').is_refusal("once omega is nudged")
    assert bbmc("run", "a.toml", "-o", "a.nc", "--threads", 1, output__sensitivities='["push"]').status == 0
    assert_covers(load_result("a.nc").sensitivities["push"], [[2.5, 0.0]] * 2, 0.1)
    (tmp_path / "b.toml").write_text(SCENE.replace(", statistics = [0, 1], repeat = true", ""))
    assert bbmc("ask", "a.nc", "b.toml", "-o", "b.nc").status == 0
    np.testing.assert_allclose(load_result("b.nc").velocity, load_result("a.nc").velocity, rtol=1e-6, atol=1e-12)
    assert bbmc("ask", "a.nc", "b.toml", probes__times="[0, 1]").is_refusal("the end of its period")


def test_a_resumed_run_on_other_threads_has_the_same_numbers(tmp_path, monkeypatch):
    def run(**settings):
        return solve(pushed(), [[0.5, 0]], PHASES, output=BEAT, cell_size=0.4, **settings)

    def interrupted(self, count):
        advance(self, count)
        calls.append(count)
        self.interrupted = len(calls) % 29 == 0

    whole, advance, calls, stops = run(threads=1), job.Job.advance, [], 0
    monkeypatch.setattr(job.Job, "advance", interrupted)
    while True:
        try:
            resumed = run(threads=2, checkpoint=tmp_path / "a.nc", resume=True)
            break
        except Interrupted:
            stops += 1
    assert stops > 0
    np.testing.assert_array_equal(resumed.velocity, whole.velocity)
    np.testing.assert_array_equal(*(one.statistics["flow_rates/xmax"]["mean"] for one in (resumed, whole)))
