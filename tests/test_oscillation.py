"""Statistics over time, phases that drift, and fluid that enters by an outlet."""

import numpy as np
import pytest

from bbmc_framework import Flow, InputError, Output, load_result, load_scene, run, solve
from bbmc_framework.layers.observe.frequency import frequency
from bbmc_framework.layers.scheme import backflow
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.layers.scheme.operators import Operators
from bbmc_framework.layers.scheme.setting import Setting
from bbmc_framework.layers.scheme.state import Step
from bbmc_framework.layers.scheme.stepper import Stepper
from bbmc_framework.model.formulas import Formulas
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.marks import marks_around
from bbmc_plugins import Box, Cylinder, Force, NoSlip, Outlet, Periodic, Velocity


@pytest.mark.parametrize("cycles", [1.0, 1.6, 4.3, 37.2])
def test_the_frequency_is_that_of_the_strongest_wave(cycles):
    times = 3 + 2 * np.linspace(0, 1, 3000) ** 1.2
    phase = np.pi * cycles * times
    wave = frequency(times, 5 + np.sin(phase) + 0.3 * np.cos(2 * phase), 3, 5)
    assert wave.value == pytest.approx(cycles / 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_frequency_of_any_pulse_is_within_its_doubt(seed):
    random = np.random.default_rng(seed)
    cycles, sharpness, lead = random.uniform(1, 4), random.uniform(1, 20), random.integers(2)
    times = np.linspace(-lead, 1, 2000)
    wave = frequency(times, np.exp(sharpness * np.sin(2 * np.pi * (cycles * times + random.uniform()))), 0, 1)
    assert abs(wave.value - cycles) <= wave.doubt + 1e-6
    assert wave.doubt < 1e-3 or cycles * (1 + lead) < 2.5


def test_a_drift_or_noise_has_no_frequency():
    times = np.linspace(0, 1, 500)
    assert frequency(times, np.exp(-times), 0, 1).value == 0
    assert frequency(times, np.random.default_rng(0).normal(size=500), 0, 1).value == 0


def test_the_statistics_of_a_swinging_channel_are_the_exact_ones(tmp_path):
    """The force 1 + 3 cos(2 pi t) between plates: Poiseuille's flow plus Womersley's."""
    walls = {"x*": Periodic(), "default": NoSlip()}
    flow = Flow(domain=Box([0, -1], [1, 1]), nu=1.0, boundaries=walls, sources=[Force(["1 + 3*cos(2*pi*t)", 0])])
    output, k = Output(flow_rates=["xmax"], forces=["ymax"], statistics=[3, 5]), np.sqrt(2j * np.pi)
    result = solve(flow, [[0.5, 0]], [4, 5], rtol=0.02, output=output)
    swing = abs(6 / k**2 * (1 - np.tanh(k) / k))
    exact = {"mean": 2 / 3, "min": 2 / 3 - swing, "max": 2 / 3 + swing, "frequency": 1.0}
    for name, estimate in result.statistics["flow_rates/xmax"].items():
        assert abs(estimate.value - exact[name]) <= estimate.error < 0.03, name
    result.save(tmp_path / "swing.nc")
    document = load_result(tmp_path / "swing.nc").to_dict()
    assert document["statistics"]["forces/ymax"]["mean"]["value"][0] == pytest.approx(1, rel=0.02)
    assert set(document["history"][0]) == {"time", "forces", "flow_rates"}
    assert "frequency" in repr(result)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"output.statistics": [1, 2]}, "steady state has none"),
        ({"output.statistics": [1, 3], "probes.times": [2]}, "within the run"),
        ({"output.statistics": [2, 1], "probes.times": [2]}, "a start and a later end"),
        ({"output": {"statistics": [1, 2]}, "probes.times": [2]}, "ask for one of"),
    ],
)
def test_a_bad_window_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(load_scene("cylinder_in_channel", keys))


def test_an_outlet_with_backflow_keeps_the_mass_and_reports_it():
    walls = {"xmin": Velocity(["max(1 - (y/0.15)**2, 0)", 0]), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(domain=Box([0, -0.5], [0.8, 0.5]), nu=1e-3, boundaries=walls)
    result = solve(flow, [[0.4, 0]], [4], cell_size=0.06, output=Output(flow_rates=["xmax"]))
    assert result.totals["flow_rates/xmax"].value == pytest.approx(0.2, rel=0.01)
    assert result.stats["backflow"] > 0.05
    assert any("backflow" in each for each in result.warnings)


@pytest.mark.parametrize("resists", [True, False])
def test_a_jet_survives_its_backflow_only_if_the_outlet_resists(resists):
    walls = {"start": Velocity(["max(1 - (y*y + z*z)/4, 0)", 0, 0]), "end": Outlet(), "default": NoSlip()}
    formulas = Formulas(flow := Flow(domain=Cylinder([0, 0, 0], [30, 0, 0], 6), nu=4e-3, boundaries=walls))
    edges = tuple(tuple(np.linspace(*ends)) for ends in zip(*flow.domain.bounds, (11, 13, 13), strict=True))
    on, actions = Discretisation(Geometry(flow.domain), Grid(edges)), [[law.path for law in formulas.laws]]
    stepper = Stepper(Setting(formulas, on, 1.0), Operators(on, flow, actions, 1.5, 1.0), True)
    level = stepper.initial_level()
    with np.errstate(all="ignore"):
        for layer in range(300):
            level = stepper.advance(level, Step(1.5, 1.5, 0, is_first=layer == 0, resistance=resists))
    assert (np.abs(on.space.at(level.fields[0], on.fluid.x)[:, 0, :3]).max() < 1.2) == resists


def test_an_outlet_with_halved_cells_is_one_opening():
    marks = marks_around(np.array([[1.0], [0.5]]), np.array(0.05), np.array([1]))
    on = Discretisation(Geometry(Box([0, 0], [1, 1])), Grid((tuple(np.linspace(0, 1, 13)),) * 2, (), marks))
    is_outlet = on.wall.normal[0] > 0.5
    assert len(set(on.layout.halvings[on.wall_piece[is_outlet]])) == 2
    assert len(set(backflow._parts(on, is_outlet))) == 1
    assert len(set(backflow._parts(on, np.abs(on.wall.normal[0]) > 0.5))) == 2
