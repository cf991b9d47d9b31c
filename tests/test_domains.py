import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

from bbmc_framework import Flow, solve
from bbmc_framework.testing import check_boundary, check_domain, check_source
from bbmc_plugins import (
    Annulus,
    Ball,
    Box,
    Cylinder,
    Force,
    Free,
    Implicit,
    Inlet,
    Mesh,
    NoSlip,
    Polygon,
    Pressure,
    PressureGradient,
    Rotating,
    Velocity,
)
from support import ROOT

MESHES = ROOT / "scenes" / "meshes"
DOMAINS = {
    "free": lambda: Free(2),
    "interval": lambda: Box([0], [2]),
    "box": lambda: Box([0, 0, 0], [1, 2, 3]),
    "disc": lambda: Ball([1, 1], 2),
    "shell": lambda: Annulus([0, 0, 0], 1, 2),
    "cylinder": lambda: Cylinder([0, 0, 0], [1, 1, 0.5], 0.4),
    "implicit": lambda: Implicit("hypot(hypot(x, y) - 1, z) - 0.4", [-1.4, -1.4, -0.4], [1.4, 1.4, 0.4]),
    "polygon": lambda: Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]),
    "vessel": lambda: Mesh(MESHES / "vessel.obj"),
    "nested shells": lambda: Mesh(MESHES / "duct_with_sphere.obj", translate=[5e5, 0, 0]),
    "obstacles that overlap": lambda: (
        Box([0, 0], [2, 1]).without(Ball([0.5, 0], 0.4)).without(Box([0.6, 0.2], [1.2, 0.5]))
    ),
    "obstacle in free space": lambda: Free(3).without(Mesh(MESHES / "pipe.obj")),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_built_in_domains_pass_the_authors_check(name):
    check_domain(DOMAINS[name]())


def test_built_in_conditions_and_sources_pass_the_authors_check():
    pipe = Cylinder([0, 0, 0], [1, 0, 0], 0.5)
    for condition in (NoSlip(), Velocity(["x", "t", 0]), Rotating("t"), Inlet("1 + t"), Inlet(1, "uniform")):
        check_boundary(condition, pipe, "start")
    for source in (Force([0, "y", "t"]), Pressure("x*y"), PressureGradient([1, 0, "z"])):
        check_source(source, pipe)


class Leaky(Ball):
    def first_hit(self, x, step):
        return 2.0 + 0 * x[0]


class InsideOut(Ball):
    def normal(self, x):
        return [-each for each in super().normal(x)]


@pytest.mark.parametrize(
    ("domain", "cause"),
    [
        (Leaky([0, 0], 1), "first_hit misses"),
        (InsideOut([0, 0], 1), "normal"),
        (Implicit("x**2 + y**2 - 1", [-1, -1], [1, 1]), "slope of 1.99"),
        (Implicit("1 - hypot(x, y)", [-1, -1], [1, 1]), "outside the bounds"),
    ],
)
def test_the_authors_check_finds_a_faulty_domain(domain, cause):
    with pytest.raises(AssertionError, match=cause):
        check_domain(domain)


def test_the_authors_check_finds_a_source_that_mixes_points():
    with pytest.raises(AssertionError, match="other points"):
        check_source(Force(lambda x, t: [x[0] - x[0].mean()]), Box([0], [1]))


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    trimesh.creation.box(bounds=[[-1, -0.5, -0.25], [1, 0.5, 0.25]]).subdivide().export(folder / "box.stl")
    trimesh.creation.torus(1, 0.4, 24, 12).export(folder / "torus.stl")
    return Mesh(folder / "box.stl"), Mesh(folder / "torus.stl"), trimesh.load(folder / "torus.stl")


@given(st.integers(0, 2**32))
def test_mesh_queries_match_the_analytic_box(shapes, seed):
    mesh, box = shapes[0], Box([-1, -0.5, -0.25], [1, 0.5, 0.25])
    x, step = np.random.default_rng(seed).uniform(-1.2, 1.2, (2, 3, 200))
    np.testing.assert_allclose(mesh.signed_distance(x), box.signed_distance(x), atol=1e-7)
    np.testing.assert_allclose(np.minimum(mesh.first_hit(x, step), 1), np.minimum(box.first_hit(x, step), 1), atol=1e-4)
    rough, exact = mesh.approximate_distance(x), box.signed_distance(x)
    assert (np.abs(rough - exact)[exact < 0.03] <= mesh.distance_error).all()
    assert (rough <= exact + mesh.distance_error).all()


@given(st.integers(0, 2**32))
def test_mesh_distance_matches_brute_force(shapes, seed):
    x = np.random.default_rng(seed).uniform(-1.5, 1.5, (3, 20))
    expected = trimesh.proximity.closest_point_naive(shapes[2], x.T)[1]
    np.testing.assert_allclose(np.abs(shapes[1].signed_distance(x)), expected, atol=1e-7)


def test_no_ray_leaks_through_an_edge_or_a_vertex(shapes):
    _, mesh, surface = shapes
    targets = np.vstack([surface.vertices, surface.vertices[surface.edges_unique].mean(axis=1)])
    cores = targets * [1, 1, 0] / np.linalg.norm(targets[:, :2], axis=1, keepdims=True)
    assert (mesh.first_hit(cores.T, 1.5 * (targets - cores).T) <= 1).all()


@pytest.mark.parametrize(
    "solver", [{"method": "branching", "step": 0.025, "samples": 20_000}, {"method": "layered", "tolerance": 0.01}]
)
def test_flow_is_the_same_in_a_shape_its_distance_and_its_outline(solver):
    corners = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    discs = (
        Ball([0, 0], 1),
        Implicit("hypot(x, y) - 1", [-1, -1], [1, 1]),
        Polygon(np.column_stack([np.cos(corners), np.sin(corners)])),
    )
    for domain in discs:
        exact = ["0.1*y*(1 - x**2 - y**2)", "-0.1*x*(1 - x**2 - y**2)"]
        flow = Flow(
            domain=domain,
            nu=1.0,
            boundaries={"default": NoSlip()},
            initial=exact,
            sources=[Force(["0.8*y", "-0.8*x"])],
            pressure="none",
        )
        result = solve(flow, [[0.5, 0], [0, 0.9]], [0.1], exact=exact, **solver)
        assert np.abs(result.velocity.value - result.exact).max() < 0.003
        assert result.stats["lost_paths"] == 0
