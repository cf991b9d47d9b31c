"""The parts of the layers' function space, each against a known answer."""

import numba
import numpy as np
import pytest

from bbmc_framework.algebra import conjugate_gradients
from bbmc_framework.algebra.quads import new_quads
from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.layers.scheme.fit import Fit
from bbmc_framework.layers.scheme.pressure import Poisson
from bbmc_framework.layers.scheme.systems import Sparsity
from bbmc_framework.model.walls import OPEN_LAWS
from bbmc_framework.splines import polynomials
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.space import padded
from bbmc_framework.splines.transfer import prolongation
from bbmc_plugins import Ball, Box, Mesh
from support import ROOT, slope

DISC, BALL = Ball([0.1, 0], 1), Ball([0.1, 0, 0], 1)


def discretised(domain, cells, grading=1.0):
    edges = [
        low + (high - low) * np.linspace(0, 1, cells + 1) ** grading for low, high in zip(*domain.bounds, strict=True)
    ]
    return Discretisation(Geometry(domain), Grid(tuple(map(tuple, edges))))


def quadratic(x):
    return np.array([1 + x[0] - 2 * x[0] * x[-1], x[0] ** 2, x[-1] ** 2 - x[0], 3 * x[0] * x[-1] + x[0] ** 2])


def fitted(on, function):
    fit = Fit(Sparsity(on), np.ones(len(on.wall.area), bool), 0.1, 0.0, np.ones(8))
    return fit.of(*(function(rule.x[: on.grid.dimension]) for rule in (on.fluid, on.boundary)))


def inside(domain):
    x = np.random.default_rng(0).uniform(*domain.bounds, (300, domain.dimension)).T
    return x[:, domain.signed_distance(x) < 0]


@pytest.mark.parametrize(("domain", "volume", "limit"), [(DISC, np.pi, 1e-3), (BALL, 4 * np.pi / 3, 4e-3)])
def test_cut_cells_integrate_moments_with_few_points(domain, volume, limit):
    on, dimension = discretised(domain, 7), domain.dimension
    radius = on.fluid.x[:dimension] - np.array(domain.center)[:, None]
    assert on.fluid.weight.sum() == pytest.approx(volume, rel=limit)
    assert on.fluid.weight @ (radius**2).sum(axis=0) == pytest.approx(
        volume * dimension / (dimension + 2), rel=2 * limit
    )
    assert (domain.signed_distance(on.fluid.x[:dimension]) < 0).all()
    assert np.diff(on.fluid.starts).max() <= {2: 16, 3: 8}[dimension]
    assert on.wall.area.sum() == pytest.approx(dimension * volume, rel=3 * limit)
    assert np.abs(domain.signed_distance(on.wall.x)).max() < 1e-3


def test_the_rules_of_a_mesh_obey_the_divergence_theorem():
    on = discretised(mesh := Mesh(ROOT / "scenes/meshes/bend.obj"), 14)
    assert on.fluid.weight.sum() == pytest.approx(mesh.describe()["volume"], rel=5e-3)
    assert (on.wall.x * on.wall.normal).sum(axis=0) @ on.wall.area == pytest.approx(3 * on.fluid.weight.sum(), rel=1e-2)


@pytest.mark.parametrize("domain", [Box([0], [1]), DISC, BALL])
def test_a_quadratic_survives_the_fit_the_polynomials_and_a_change_of_cells(domain):
    coarse, fine, x = discretised(domain, 5, 1.3), discretised(domain, 7), inside(domain)
    table = fitted(coarse, quadratic)
    np.testing.assert_allclose(coarse.space.at(table, x)[:, 0].T, quadratic(x), atol=2e-4)
    moved = prolongation(coarse.space, fine.layout) @ table
    np.testing.assert_allclose(fine.space.at(moved, x)[:, 0].T, quadratic(x), atol=3e-4)
    assert np.abs(Sparsity(fine).jumps.matrix @ moved).max() < 0.02

    monomials, values = new_quads(len(coarse.space.pieces) * 3**domain.dimension), new_quads(x.shape[1])
    polynomials._expand(coarse.space, table, np.arange(len(coarse.space.pieces)), monomials)
    evaluate(coarse.space, monomials, padded(x), x.shape[1], polynomials.new_work(x.shape[1]), values)
    spline = coarse.space.at(table, x)
    np.testing.assert_allclose(values[:, :3], spline[:, 0, :3] - spline[:, 1:, 3], atol=1e-10)


@numba.njit
def evaluate(space, monomials, x, count, work, values):
    polynomials.evaluate(space, monomials, x, count, work, values)


def test_every_function_of_a_cut_space_has_a_ghost_penalty():
    """A small solid splits the functions inside it, and the copies must not share a row."""
    on = discretised(Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.2)), 9)
    assert on.size > len(np.unique(on.layout.places, axis=1).T)
    assert (abs(Sparsity(on).jumps.matrix).sum(axis=0) > 0).all()


def solved_poisson(domain, cells):
    """-laplacian(p) = f, with p given on the wall."""

    def exact(x):
        return np.sin(2 * x[0]) * np.cos(x[-1])

    on = discretised(domain, cells)
    poisson, x = Poisson(Sparsity(on), [OPEN_LAWS["outlet"]] * len(domain.patches), np.ones(1)), inside(domain)
    loads = on.loads.of(on.fluid, 5 * exact(on.fluid.x[: domain.dimension])[None])
    loads += on.loads.of(on.boundary._replace(weight=poisson.outlet_weight), exact(on.wall.x)[None])
    return np.sqrt(np.mean((on.space.at(poisson.solver.solve(loads, 1e-7), x)[:, 0, 0] - exact(x)) ** 2))


@pytest.mark.parametrize("domain", [DISC, BALL])
def test_a_manufactured_poisson_problem_converges(domain):
    """The penalty on the wall, not the splines, sets the first order. The layers use it only for changes."""
    errors = [solved_poisson(domain, cells) for cells in (5, 10, 20)]
    assert errors[-1] < 1e-3
    assert slope([5, 10, 20], errors) < -0.95


def test_the_iterations_of_the_pressure_do_not_grow_with_the_cells(monkeypatch):
    counts, precondition = [], conjugate_gradients.Solver._precondition
    monkeypatch.setattr(
        conjugate_gradients.Solver, "_precondition", lambda *args: (counts.append(1), precondition(*args))[1]
    )
    solved_poisson(DISC, 20)
    few = len(counts)
    solved_poisson(DISC, 160)
    assert len(counts) - few <= 1.5 * few


def test_the_wall_of_a_sphere_that_crosses_its_box_has_the_area_that_is_left():
    on = discretised(Box([-0.5] * 3, [0.5] * 3).without(Ball([0, 0, 0], 0.6)), 6)
    caps, holes = 6 * 2 * np.pi * 0.6 * 0.1, 6 * np.pi * (0.6**2 - 0.5**2)
    assert on.wall.area.sum() == pytest.approx(4 * np.pi * 0.6**2 - caps + 6 - holes, rel=3e-3)
