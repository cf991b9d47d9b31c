"""The one estimator, on levels that are made up."""

from dataclasses import replace

import numpy as np
import pytest

from bbmc_framework import Flow
from bbmc_framework.layers.estimate.error_model import assessed
from bbmc_framework.layers.observe.level import Level, Observed, Sightings, summarised
from bbmc_framework.model.formulas import Formulas
from bbmc_framework.splines.grid import Grid
from bbmc_plugins import Free

FLOW = Flow(domain=Free(1), nu=1.0, pressure="none")
SIZES = 0.1 / np.sqrt(2) ** np.arange(3)


def level(size, **observed):
    """Its field converges at second order."""
    force = Observed(np.array([1 + size]), np.zeros(1), 1.0, 4, 4, np.array([1e-6]))
    monitors = np.full((1, 1, 5, 4), size**2)
    return Level(
        0, Grid(((0.0, 1.0),)), size, size, 1, 1, 1, monitors, None, {"forces/wall": replace(force, **observed)}
    )


def force_of(levels):
    return assessed(levels, Formulas(FLOW))["forces/wall"].estimate


def test_a_total_that_converges_more_slowly_than_the_field_keeps_a_wide_bar():
    force = force_of([level(size) for size in SIZES])
    assert force.value - 1 <= force.error < 2 * (force.value - 1)


def test_two_levels_give_no_bar():
    assert np.isnan(force_of([level(size) for size in SIZES[:2]]).error)


@pytest.mark.parametrize("name", ["resisted", "doubt", "drift"])
def test_what_no_level_refines_is_in_the_bar(name):
    assert force_of([level(size, value=np.ones(1)) for size in SIZES]).error < 1e-5
    assert force_of([level(size, value=np.ones(1), **{name: np.array([0.3])}) for size in SIZES]).error >= 0.3


def test_replicas_out_of_phase_are_not_averaged():
    rows = np.sin(np.arange(4)[:, None] * np.pi / 2 + 1)
    sightings = Sightings([{"velocity": row} for row in rows], dict)
    assert abs(summarised(level(1), FLOW, sightings)["velocity"].value) < 1e-9
    assert summarised(replace(level(1), out_of_phase=True), FLOW, sightings)["velocity"].value == rows[0]
