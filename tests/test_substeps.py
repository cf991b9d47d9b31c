"""Small cells in a transient flow, which take several steps within one of the rest."""

import numpy as np
import pytest

from bbmc_framework import Flow, Output, Refine, Scalar, ScalarBoundary, solve
from bbmc_framework.layers.plan import steps, subcycling
from bbmc_plugins import Box, NoSlip, Outlet, Slip, Velocity
from support import assert_covers

NU = 0.05


@pytest.fixture(autouse=True)
def without_long_steps(monkeypatch):
    monkeypatch.setattr(steps, "_WORTH_LONG_STEPS", {2: np.inf})


def vortices(x, t):
    """Those of Taylor and Green, carried by a uniform flow."""
    a, b, decay = x[0] - t, x[1] - 0.5 * t, np.exp(-2 * NU * t)
    return [1 - np.cos(a) * np.sin(b) * decay, 0.5 + np.sin(a) * np.cos(b) * decay]


def dye(x, t):
    return np.cos(x[0] - t) * np.cos(x[1] - 0.5 * t) * np.exp(-4 * NU * t)


def test_a_small_region_costs_few_paths_and_keeps_the_flow_and_its_scalar(monkeypatch):
    scalars = {"dye": Scalar(diffusivity=2 * NU, initial=dye, boundaries={"default": ScalarBoundary("value", dye)})}
    walls = {"default": Velocity(vortices)}
    flow = Flow(domain=Box([0, 0], [3, 3]), nu=NU, boundaries=walls, initial=vortices, scalars=scalars)
    x = np.array([[1.5, 1.3], [1.55, 1.36], [1.7, 1.4], [2, 2.2]])
    settings = {"cell_size": 0.06, "refine": [Refine(min=[1.48, 1.28], max=[1.52, 1.32], cell_size=0.016)]}
    result = solve(flow, x, [0.1], **settings)
    assert result.stats["substeps"] >= 8
    assert_covers(result.velocity, np.transpose(vortices(x.T, 0.1)), 2e-3)
    assert_covers(result.estimates["scalars/dye"], dye(x.T, 0.1), 2e-3)
    monkeypatch.setattr(subcycling, "_WORTHWHILE", np.inf)
    assert result.stats["path_steps"] < 0.4 * solve(flow, x, [0.1], **settings).stats["path_steps"]


@pytest.mark.parametrize("length", [0, 0.1])
def test_substeps_on_a_wall_keep_its_force(length):
    """A channel flow that is steady, and so has no error from the longer step."""
    profile = [f"y*(1 - y) + {length}", 0]
    walls = {"xmin": Velocity(profile), "xmax": Outlet(), "default": Slip(length) if length else NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=NU, boundaries=walls, initial=profile)
    box = Refine(min=[0.99, 0], max=[1.01, 0.01], cell_size=0.009)
    result = solve(flow, [[1, 0.02]], [0.15], cell_size=0.03, refine=[box], output=Output(forces=["ymin"]))
    assert result.stats["substeps"] >= 4
    np.testing.assert_allclose(result.velocity.value, [[0.0196 + length, 0]], atol=2e-4)
    np.testing.assert_allclose(result.totals["forces/ymin"].value, [[2 * NU, -4 * NU]], rtol=0.01)
