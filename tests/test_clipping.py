"""The rules of cells that a mesh's triangles cut, against exact integrals."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.model.frame import Frame
from bbmc_framework.model.turned import Turned
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_framework.splines.marks import marks_around
from bbmc_framework.splines.occupied import occupied_leaves
from bbmc_framework.splines.quadrature import fluid_quadrature
from bbmc_framework.splines.wall_quadrature import wall_quadrature
from bbmc_plugins import Ball, Cylinder, Mesh

SIDES = np.array([3.0, 2.0, 1.0])
TURN = Rotation.from_euler("xyz", [20, 35, 50], degrees=True).as_matrix()


def meshed(*shapes):
    whole = trimesh.util.concatenate(shapes)
    return Mesh.from_arrays(whole.vertices, whole.faces)


def even_grid(domain, shape, is_halved=False):
    grid = Grid(tuple(tuple(np.linspace(*ends, count + 1)) for *ends, count in zip(*domain.bounds, shape, strict=True)))
    marks = marks_around(grid.box[:1].T, np.ptp(grid.box, axis=0)[:, None] / 2, np.array([2]))
    return grid.with_marks(marks) if is_halved else grid


def stepped_channel():
    """Its step lies on the faces of the cells of any grid with even counts."""
    outline = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    return meshed(trimesh.creation.extrude_triangulation(outline, [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]], 0.1))


@pytest.mark.parametrize("is_halved", [False, True])
@pytest.mark.parametrize("shape", [(7, 7, 7), (2, 3, 40)])
@pytest.mark.parametrize("axes", [TURN, -TURN])
def test_a_box_that_lies_askew_has_its_exact_moments(axes, shape, is_halved):
    domain = Turned(meshed(trimesh.creation.box(SIDES)), Frame(axes))
    on = Discretisation(Geometry(domain), even_grid(domain, shape, is_halved))
    fluid, wall = on.layout.points, on.wall
    volume = SIDES.prod()
    assert fluid.weight.sum() == pytest.approx(volume, rel=2e-4)
    inertia = axes @ np.diag(volume * SIDES**2 / 12) @ axes.T
    np.testing.assert_allclose(fluid.x * fluid.weight @ fluid.x.T, inertia, atol=2e-3)
    assert wall.area.sum() == pytest.approx(2 * (volume / SIDES).sum(), rel=1e-6)
    np.testing.assert_allclose(wall.normal @ wall.area, 0, atol=1e-5)
    assert np.abs(domain.signed_distance(wall.x)).max() < 1e-10
    assert np.diff(on.fluid.starts).max() <= 8


def test_the_rules_of_a_wedge_are_exact_for_quadratics():
    corners = np.array([[0, 0], [1, 0], [1, 0.55], [0, 1]])
    domain = meshed(trimesh.creation.extrude_triangulation(corners, [[0, 1, 2], [0, 2, 3]], 0.3))
    geometry, grid = Geometry(domain), even_grid(domain, (1, 1, 1))
    fluid, wall = fluid_quadrature(grid, geometry), wall_quadrature(grid, geometry, is_rough=False)
    x, y, z = fluid.x
    assert fluid.weight @ (x * y) == pytest.approx(0.3 * (1 / 2 - 0.9 / 3 + 0.45**2 / 4) / 2, rel=1e-5)
    assert fluid.weight @ (x * x + z * z) == pytest.approx(0.3 * (1 / 3 - 0.45 / 4) + 0.009 * 0.775, rel=1e-5)
    flux = wall.normal * wall.area @ (wall.x[0] * wall.x[1])
    np.testing.assert_allclose(flux, [fluid.weight @ y, fluid.weight @ x, 0], atol=1e-6)


@pytest.mark.parametrize("is_halved", [False, True])
def test_a_wall_on_the_faces_of_cells_cuts_none_and_belongs_to_the_fluid(is_halved):
    domain = stepped_channel()
    geometry, grid = Geometry(domain), even_grid(domain, (6, 6, 2), is_halved)
    fluid, wall = fluid_quadrature(grid, geometry), wall_quadrature(grid, geometry, is_rough=False)
    assert not fluid.is_cut.any()
    assert fluid.weight.sum() == pytest.approx(0.3, rel=1e-12)
    assert wall.area.sum() == pytest.approx(6.8, rel=1e-12)
    assert np.isin(grid.cell_of(wall.x - 1e-6 * wall.normal), fluid.cell).all()


def test_points_stay_in_the_fluid_around_a_small_solid_and_know_their_depth():
    bead = trimesh.creation.icosphere(2, 0.22).apply_translation([0.2, 0.1, 0.03])
    domain = meshed(trimesh.creation.box([6, 6, 6]), bead)
    grid = even_grid(domain, (23, 23, 23))
    fluid = fluid_quadrature(grid, Geometry(domain))
    depth = -domain.signed_distance(fluid.x)
    is_near = depth < 1.5 * grid.finest
    assert fluid.weight.sum() == pytest.approx(216 - bead.volume, abs=1e-3 * bead.volume)
    assert (fluid.depth > 0).all() and (fluid.depth <= depth + 1e-12).all()
    np.testing.assert_allclose(fluid.depth[is_near], depth[is_near], atol=1e-12)


def test_a_curved_wall_has_both_its_area_and_a_closed_sum_of_normals():
    ball = trimesh.creation.icosphere(4)
    domain = meshed(ball)
    wall = wall_quadrature(even_grid(domain, (5, 6, 7)), Geometry(domain), is_rough=False)
    assert wall.area.sum() == pytest.approx(ball.area, rel=3e-4)
    np.testing.assert_allclose(wall.normal @ wall.area, 0, atol=1e-6)
    assert (wall.x * wall.normal).sum(axis=0) @ wall.area == pytest.approx(3 * ball.volume, rel=5e-4)


def test_a_patch_that_a_condition_picks_may_end_within_a_triangle():
    domain = stepped_channel().with_patch("spot", "x < 0.5 and y < 0.75 and z < 0.001")
    on = Discretisation(Geometry(domain), even_grid(domain, (15, 15, 2)))
    assert on.wall.area[on.wall.patch == domain.patches.index("spot")].sum() == pytest.approx(0.375, rel=0.1)
    assert on.fluid.weight.sum() == pytest.approx(0.3, rel=1e-6)


def test_the_empty_part_of_a_box_is_not_visited():
    geometry = Geometry(Ball([0, 0, 0], 1))
    grid = Grid((tuple(np.linspace(-1, 499, 2001)),) * 3)
    assert len(occupied_leaves(grid, geometry)[0]) < 2000
    assert fluid_quadrature(grid, geometry).weight.sum() == pytest.approx(4 * np.pi / 3, rel=4e-3)


def test_long_cells_have_the_wall_of_a_pipe():
    pipe = Cylinder([0, 0, 0], [60, 0, 0], 1)
    wall = wall_quadrature(even_grid(pipe, (5, 10, 10)), Geometry(pipe), is_rough=False)
    assert wall.area.sum() == pytest.approx(122 * np.pi, rel=2e-3)
