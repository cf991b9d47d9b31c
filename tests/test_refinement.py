"""Halved cells: their space, their solves, and the runs that choose them."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbmc_framework import Flow, InputError, Output, Refine, Scalar, ScalarBoundary, load_result, load_scene, run, solve
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.layers.scheme.fit import Fit
from bbmc_framework.layers.scheme.systems import Sparsity
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.marks import marks_around
from bbmc_framework.splines.transfer import prolongation
from bbmc_plugins import Annulus, Ball, Box, Mesh, NoSlip, Rotating, Velocity
from support import ROOT

DISC, BALL = Ball([0.1, 0], 1), Ball([0.1, 0, 0], 1)


def refined(domain, cells, at, halvings, periodic=()):
    edges = [low + (high - low) * np.linspace(0, 1, cells + 1) ** 1.1 for low, high in zip(*domain.bounds, strict=True)]
    marks = marks_around(np.array(at, float).T, np.array(0.05), np.full(len(at), halvings))
    return Discretisation(Geometry(domain), Grid(tuple(map(tuple, edges)), periodic, marks))


def inside(domain, count=2000):
    x = np.random.default_rng(0).uniform(*domain.bounds, (count, domain.dimension)).T
    return x[:, domain.signed_distance(x) < 0]


def fitted(on, function):
    fit = Fit(Sparsity(on), np.ones(len(on.wall.area), bool), 0.01, 0.0, 0.5 ** np.arange(8))
    return fit.of(*(function(rule.x[: on.grid.dimension]) for rule in (on.fluid, on.boundary)))


def quadratic(x):
    return np.array([1 + x[0] - 2 * x[0] * x[-1], x[0] ** 2, x[-1] ** 2 - x[0], 3 * x[0] * x[-1] + x[0] ** 2])


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=4), st.integers(1, 4))
def test_leaves_tile_the_box_and_neighbours_differ_by_one_halving(places, halvings):
    marks = marks_around(np.array(places).T, np.array(0.01), np.full(len(places), halvings))
    grid = Grid(((0, 0.2, 0.5, 1), (0, 0.3, 0.6, 0.8, 1)), (0,), marks)
    corner, size = grid.corner_and_size(leaves := grid.leaves())
    assert size.prod(axis=0).sum() == pytest.approx(1)
    assert (grid.cell_of(corner + size / 2) == leaves).all()
    for shift in ([[-0.01], [-0.01]], [[1.01], [1.01]], [[1.01], [-0.01]], [[0.5], [1.01]]):
        beside = corner + size * np.array(shift)
        beside[0] %= 1
        assert np.abs(grid.halvings_of(grid.cell_of(beside)) - grid.halvings_of(leaves)).max() <= 1


@pytest.mark.parametrize(
    ("domain", "at", "periodic"),
    [
        (Box([0], [1]), [[0.3]], ()),
        (DISC, [[0.8, 0.7], [0, 0]], ()),
        (Box([0, 0], [1, 1]), [[0.02, 0.4]], (0,)),
        (BALL, [[0.7, 0.5, 0.6]], ()),
    ],
)
def test_any_field_on_halved_cells_has_continuous_slopes(domain, at, periodic):
    on = refined(domain, 6, at, 3, periodic)
    table = on.layout.basis @ np.random.default_rng(1).normal(size=(on.layout.free, 4))
    np.testing.assert_allclose(on.layout.basis.sum(axis=1), 1, atol=1e-9)
    for axis, (smaller, _, side) in enumerate(on.layout.interfaces):
        corner, size = on.grid.corner_and_size(on.layout.cells[smaller])
        x, step = corner + 0.3 * size, 1e-9 * np.eye(len(size))[:, [axis]]
        x[axis] = corner[axis] + side * size[axis]
        x = x[:, (domain.signed_distance(x) < 0) | bool(periodic)]
        below, above = (on.space.at(table, each % 1 if periodic else each) for each in (x - step, x + step))
        assert x.size
        np.testing.assert_allclose(below, above, atol=1e-4)


@pytest.mark.parametrize(("domain", "at"), [(DISC, [[0.8, 0.7]]), (BALL, [[0.7, 0.5, 0.6]])])
def test_a_quadratic_survives_halved_cells_and_a_change_of_them(domain, at):
    first, second, x = refined(domain, 6, at, 2), refined(domain, 7, np.negative(at), 1), inside(domain)
    table = fitted(first, quadratic)
    np.testing.assert_allclose(first.space.at(table, x)[:, 0].T, quadratic(x), atol=3e-4)
    moved = prolongation(first.space, second.layout) @ table
    np.testing.assert_allclose(second.space.at(moved, x)[:, 0].T, quadratic(x), atol=2e-3)
    assert np.abs(Sparsity(first).jumps.matrix @ table).max() < 0.02


def test_the_rules_of_halved_cells_obey_the_divergence_theorem():
    on = refined(mesh := Mesh(ROOT / "scenes/meshes/bend.obj"), 10, [[1.0, 0.0, 0.3], [-1.0, 0.0, 0.0]], 2)
    assert on.fluid.weight.sum() == pytest.approx(mesh.describe()["volume"], rel=5e-3)
    assert (on.wall.x * on.wall.normal).sum(axis=0) @ on.wall.area == pytest.approx(3 * on.fluid.weight.sum(), rel=1e-2)


def test_a_box_with_halved_cells_keeps_the_area_of_each_face():
    on = refined(Box([0, 0, 0], [1, 2, 3]), 4, [[0, 1, 1], [1, 2, 3]], 2)
    np.testing.assert_allclose(np.bincount(on.wall.patch, on.wall.area), [6, 6, 3, 3, 2, 2], rtol=1e-9)


def test_nothing_leaks_through_a_thin_wall_where_the_cells_change_size():
    plate = Box([0, 0], [1, 1]).without(Box([0.4687, -1], [0.4697, 2]), "plate")
    flow = Flow(domain=plate, nu=0.1, boundaries={"xmax": Velocity([0, 1]), "default": NoSlip()})
    refine = [Refine(cell_size=0.015, min=[0.4, 0.4], max=[0.46, 0.6])]
    result = solve(flow, [[0.46, 0.5], [0.45, 0.33], [0.4, 0.7], [0.9, 0.5]], "steady", cell_size=0.07, refine=refine)
    assert result.stats["halvings"] >= 1
    assert np.abs(result.velocity.value[:3]).max() < 1e-9 < 0.1 < result.velocity.value[3, 1]


def rod(radius=0.03):
    """A thin rod that turns and is hot, in a wide pipe. All that happens, happens beside it."""
    walls = {"inner": ScalarBoundary("value", 1.0), "outer": ScalarBoundary("value", 0.0)}
    return Flow(
        domain=Annulus([0, 0], radius, 1),
        nu=0.05,
        boundaries={"inner": Rotating(1 / radius), "outer": NoSlip()},
        scalars={"T": Scalar(diffusivity=0.1, boundaries=walls)},
    )


def test_cells_follow_the_error_and_the_tolerance_binds_the_totals(tmp_path, caplog):
    r, a = np.array([0.045, 0.2]), 0.03
    output = Output(torques=["inner"], fluxes=["inner"], sensitivities=["nu"], contributions=True)
    with caplog.at_level(logging.INFO, "bbmc"):
        result = solve(rod(), np.outer(r, [1, 0]), "steady", rtol=0.01, output=output, checkpoint=tmp_path / "rod.nc")
    assert result.status == "done"
    assert result.stats["halvings"] >= 1
    torque = -4 * np.pi * 0.05 * a / (1 - a * a)
    exact = {
        "velocity": np.outer(a / (1 - a * a) * (1 / r - r), [0, 1]),
        "scalars/T": np.log(r) / np.log(a),
        "torques/inner": torque,
        "fluxes/T/inner": 2 * np.pi * 0.1 / np.log(a),
    }
    for key, value in exact.items():
        estimate = (result.estimates | result.totals)[key]
        assert (np.abs(estimate.value - value) <= estimate.error).all(), key
        assert estimate.error.max() <= 0.0101 * (1 if key == "scalars/T" else np.abs(value).max()), key
    assert result.totals["torques_sensitivities/inner/nu"].value == pytest.approx(torque / 0.05, rel=0.02)
    np.testing.assert_allclose(result.contributions["inner"].value, exact["velocity"], atol=0.1)
    saved = load_result(tmp_path / "rod.nc").solved_field
    np.testing.assert_allclose(np.transpose(saved.velocity([r, 0 * r])), result.velocity.value, atol=1e-12)


def test_a_transient_flow_on_halved_cells_is_right():
    refine = [{"cell_size": 0.16, "min": [0.2, 0.2], "max": [0.4, 0.5]}]
    result = run(load_scene("taylor_green", {"solver": {"method": "layered", "cell_size": 0.3, "refine": refine}}))
    assert result.stats["halvings"] >= 1
    assert np.abs(result.velocity.value - result.exact).max() < 0.01


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"cell_size": 0.01}, "either a patch"),
        ({"cell_size": 0.01, "patch": "lit"}, "unknown patch"),
        ({"cell_size": 0.01, "min": [2, 2], "max": [3, 3]}, "outside the domain"),
        ({"cell_size": 1e-7, "min": [0, 0], "max": [1, 1]}, "too many"),
        ({"size": 0.01, "patch": "ymax"}, "unknown key"),
    ],
)
def test_a_bad_request_for_finer_cells_names_its_fault(request_, message):
    with pytest.raises(InputError, match=message):
        run(load_scene("cavity", {"solver.refine": [request_]}))
