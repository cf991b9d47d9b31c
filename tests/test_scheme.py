"""One step of the layers, and its order, without the convergence study around it."""

import numpy as np
import pytest

from bbmc_framework import Flow, Output, Scalar, ScalarBoundary, solve
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.layers.scheme.operators import Operators
from bbmc_framework.layers.scheme.setting import Setting
from bbmc_framework.layers.scheme.state import Step
from bbmc_framework.layers.scheme.stepper import Stepper
from bbmc_framework.model.formulas import Formulas
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_plugins import Annulus, Ball, Box, Cylinder, Force, NoSlip, Outlet, Periodic, Velocity
from support import assert_covers, slope


def stepper_of(flow, cells, dt):
    formulas = Formulas(flow)
    edges = tuple(tuple(np.linspace(*ends, cells + 1)) for ends in zip(*flow.domain.bounds, strict=True))
    on = Discretisation(Geometry(flow.domain), Grid(edges, formulas.periodic_axes))
    operators = Operators(on, flow, [[law.path for law in formulas.laws]], dt, 1.5)
    return Stepper(Setting(formulas, on, 1.5), operators, True)


def marched(flow, cells, layers, time, x):
    stepper = stepper_of(flow, cells, dt := time / layers)
    level = stepper.initial_level()
    for layer in range(layers):
        step = Step(dt * (layer + 1), dt, layer, float(layer > 1), 1 + 7 * (layer == 0), layer == 0, 1e-4)
        level = stepper.advance(level, step)
    return stepper.on.space.at(level.fields[0], x)[:, 0, : len(x)].T


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_paths_of_a_point_diffuse_a_wave_to_second_order(dimension):
    """One step of nu k^2 dt = 0.3 leaves 0.7408. Paths with only the variance of a Gaussian would leave 0.72 in 1D."""
    wave = ["1e-6*cos(x)", *[0] * (dimension - 1)]
    box = Box([0] * dimension, [2 * np.pi] * dimension)
    flow = Flow(domain=box, nu=1.0, boundaries={"default": Periodic()}, initial=wave, pressure="none")
    left = marched(flow, 12, 1, 0.3, np.zeros((dimension, 1)))[0, 0] / 1e-6
    assert left == pytest.approx(np.exp(-0.3), abs=3e-3)


def test_the_scheme_is_of_second_order_in_cells_and_step():
    def exact(x, t):
        decay = np.exp(-0.1 * t)
        return [0.5 + np.sin(x[0] - t / 2) * np.cos(x[1]) * decay, -np.cos(x[0] - t / 2) * np.sin(x[1]) * decay]

    flow = Flow(domain=Ball([1, 0.5], 1.5), nu=0.05, boundaries={"wall": Velocity(exact)}, initial=exact)
    x = np.array([[1], [0.5]]) + np.random.default_rng(0).uniform(-1, 1, (2, 50))
    errors = [np.abs(marched(flow, cells, cells, 1.5, x) - exact(x, 1.5)).mean() for cells in (10, 20, 40)]
    assert slope([10, 20, 40], errors) < -1.9


def test_planes_keep_paths_from_passing_a_corner_or_a_plate():
    domain = Box([0, 0], [1, 1]).without(Box([0.5, 0.3], [0.5001, 2]))
    operators = stepper_of(Flow(domain=domain, nu=1.0, boundaries={"default": NoSlip()}), 11, 1e-3).operators
    x, planes, random = operators.on.fluid.x[:2], operators.planes, np.random.default_rng(0)
    moves = 0.08 * random.uniform(-1, 1, x.shape)
    point = np.arange(x.shape[1]).repeat(np.diff(planes.starts))
    is_beyond = (planes.planes[:, :2] * moves[:, point].T).sum(axis=1) > planes.planes[:, 3]
    is_stopped, is_hit = np.bincount(point, is_beyond, x.shape[1]) > 0, domain.first_hit(x, moves) <= 1
    assert is_hit.sum() > 50
    assert (is_hit != is_stopped).mean() < 0.01


def test_poiseuille_flow_is_exact_on_the_coarsest_oblique_cells():
    axis = np.array([2, 3, 6]) / 7
    flow = Flow(
        domain=Cylinder([0, 0, 0], list(axis), 0.5),
        nu=1.0,
        boundaries={"start": Outlet(16), "end": Outlet(), "wall": NoSlip()},
    )
    result = solve(flow, [axis / 2], "steady", cell_size=0.24)
    assert result.velocity.value[0] == pytest.approx(axis, abs=1e-3)


def test_a_curved_wall_reflects_a_scalar():
    """Conduction around an insulated cylinder: T = (r + 1/r) cos(theta)."""
    walls = {"inner": ScalarBoundary("insulated"), "outer": ScalarBoundary("value", "1.25*x")}
    heat = Scalar(diffusivity=1.0, boundaries=walls)
    flow = Flow(
        domain=Annulus([0, 0], 1, 2), nu=1.0, boundaries={"default": NoSlip()}, scalars={"T": heat}, pressure="none"
    )
    assert_covers(solve(flow, [[1.01, 0], [0.8, 0.8]], "steady").scalars["T"], [1.01 + 1 / 1.01, 0.8 + 0.625], 0.01)


def test_the_force_on_a_duct_is_right_on_coarse_cells():
    """From the slopes at the wall alone it is 3 % short."""
    walls = {"xmin": Outlet(2), "xmax": Outlet(), "default": NoSlip()}
    flow, output = Flow(domain=Box([0, 0, 0], [1, 1, 1]), nu=1.0, boundaries=walls), Output(forces=["[yz]m*"])
    result = solve(flow, [[0.5, 0.5, 0.5]], "steady", output=output, cell_size=0.24)
    assert_covers(result.totals["forces/[yz]m*"], [[2, 0, 0]], 0.01)


def test_extrapolation_does_not_ring_at_the_corner_of_a_lid():
    walls = {"ymax": Velocity([1, 0]), "default": NoSlip()}
    stepper = stepper_of(Flow(domain=Box([0, 0], [1, 1]), nu=1e-3, boundaries=walls), 20, 0.075)
    level = stepper.initial_level()
    for layer in range(200):
        level = stepper.advance(level, Step(1.0, 0.075, "the same", float(layer > 1), is_first=layer == 0))
    assert np.abs(level.fields - level.earlier)[0, :, :2].max() < 0.01


def test_a_short_pulse_of_force_gives_its_impulse():
    walls = {"xmin": Periodic(), "xmax": Periodic()}
    pulse = Force(["where(abs(t - 0.73) < 0.01, 50, 0)"])
    flow = Flow(domain=Box([0], [1]), nu=0.1, pressure="none", boundaries=walls, sources=[pulse])
    assert_covers(solve(flow, [[0.5]], [2.0], tolerance=0.2).velocity, 1.0, 0.2)
