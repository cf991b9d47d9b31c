"""Obstacles that cross the bounds, and what periodic and symmetry patches assume of the wall."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh

from bbmc_framework import Flow, InputError, Output, solve
from bbmc_framework.model.formulas import Formulas
from bbmc_framework.model.mirrors import check_mirrors
from bbmc_plugins import Annulus, Ball, Box, Cylinder, Force, Mesh, NoSlip, Periodic, Polygon, Rotating, Symmetry
from support import assert_covers

SQUARE = Box([0, 0], [1, 1])
CUBE = Box([0, 0, 0], [1, 1, 1])


def array_of(*bodies, box=SQUARE, wall=None, sources=()):
    for body in bodies:
        box = box.without(body, "body")
    return Flow(domain=box, nu=1.0, boundaries={"body": wall or NoSlip(), "default": Periodic()}, sources=sources)


def area_of(domain, patch, spacing):
    wall = domain._trimmed_wall_points(spacing)
    return wall.area[wall.patch == domain.patches.index(patch)].sum()


@pytest.mark.parametrize(
    "centres",
    [[[0.5, 0.1999]], [[0.05, 0.9]], [[0.5, 0.05], [0.5, 1.05]], [[0.05, 0.9], [1.05, 0.9]], [[0.1, 0.0, 0.95]]],
)
def test_a_ball_is_whole_wherever_it_lies(centres):
    dimension = len(centres[0])
    flow = array_of(*(Ball(centre, 0.2) for centre in centres), box=SQUARE if dimension == 2 else CUBE)
    assert flow.periodic_axes == tuple(range(dimension))
    area = 2 * np.pi * 0.2 if dimension == 2 else 4 * np.pi * 0.2**2
    assert area_of(flow.domain, "body", 0.001 if dimension == 2 else 0.01) == pytest.approx(area, rel=3e-3)
    x = np.random.default_rng(0).random((dimension, 2000))
    nearest_image = (x - np.array(centres[0])[:, None] + 0.5) % 1 - 0.5
    assert (flow.domain.contains(x) == (np.linalg.norm(nearest_image, axis=0) > 0.2)).all()
    assert replace(flow, nu=2.0).domain is flow.domain


def test_a_mesh_wraps(tmp_path):
    sphere = trimesh.creation.icosphere(2, 0.3)
    sphere.export(tmp_path / "bead.stl")
    flow = array_of(Mesh(tmp_path / "bead.stl", translate=[0.1, 0.5, 0.9]), box=CUBE)
    assert flow.periodic_axes == (0, 1, 2)
    assert area_of(flow.domain, "body", 0.01) == pytest.approx(sphere.area, rel=3e-3)


def test_a_rod_that_overlaps_its_image_counts_once():
    flow = array_of(Cylinder([0.5, 0.5, -0.3], [0.5, 0.5, 0.9], 0.2), box=CUBE)
    assert area_of(flow.domain, "body", 0.01) == pytest.approx(2 * np.pi * 0.2, rel=0.01)


def test_faces_that_match_as_given_get_no_image():
    flow = array_of(Box([-0.5, 0.4], [0.2, 0.6]), Box([0.8, 0.4], [1.1, 0.6]))
    assert flow.domain.contains(np.array([[0.6], [0.5]])).all()


def test_images_go_when_the_faces_are_no_longer_periodic():
    flow = replace(array_of(Ball([0.5, 0.05], 0.2)), boundaries={"default": NoSlip()})
    assert flow.domain.contains(np.array([[0.5], [0.95]])).all()


@pytest.mark.parametrize(
    "pick",
    [
        lambda cut: cut.with_face("rod", [0.5, 0.25]),
        lambda cut: cut.with_patch("rod", "abs(x - 0.5) < 0.21 and y > 0 and y < 1"),
    ],
)
def test_a_picked_patch_wraps(pick):
    domain = pick(Box([0, 0], [1, 1]).without(Ball([0.5, 0.05], 0.2)))
    flow = Flow(domain=domain, nu=1.0, boundaries={"[xy]m*": Periodic(), "default": NoSlip()})
    assert flow.periodic_axes == (0, 1)
    assert area_of(flow.domain, "rod", 0.001) == pytest.approx(2 * np.pi * 0.2, rel=3e-3)


def test_a_flood_crosses_periodic_faces():
    domain = SQUARE.without(Box([-1, 0.4], [2, 0.6]), "body").without(Ball([0.05, 0.2], 0.1), "body")
    flow = Flow(domain=domain.around([0.5, 0.2]), nu=1.0, boundaries={"body": NoSlip(), "default": Periodic()})
    assert flow.periodic_axes == (0, 1)
    assert flow.domain.contains(np.array([[0.5, 0.98], [0.8, 0.2]])).tolist() == [True, False]


def test_an_image_turns_about_its_own_centre():
    flow = array_of(Ball([0.5, 0.05], 0.2), wall=Rotating(1.0, [0.5, 0.05]))
    assert Formulas(flow).wall_velocity([np.array([0.5]), np.array([0.85])], 0.0)[:, 0] == pytest.approx([0.2, 0])


@pytest.mark.parametrize("heights", [[0.05], [0.05, 1.05]])
def test_a_wrapped_rod_bears_the_force_on_the_fluid_and_no_torque(heights):
    flow = array_of(*(Ball([0.5, height], 0.2) for height in heights), sources=[Force([1, 0])])
    output = Output(forces=["body"], torques=["body"], center=[0.5, 0.05])
    totals = solve(flow, None, "steady", output=output, cell_size=0.04).totals
    assert_covers(totals["forces/body"].map(lambda force: force[:, 0]), 1 - np.pi * 0.2**2, 0.02)
    assert abs(totals["torques/body"].value) < 0.002  # arms within the box would give 0.4


@pytest.mark.parametrize(
    "domain",
    [
        Polygon([[0, 0], [1, 0], [1, 0.995], [0, 1]], ["wall", "xmax", "wall", "xmin"]),
        SQUARE.without(Box([0, 0.5], [0.2, 0.505])),
    ],
)
def test_faces_that_differ_by_half_a_per_cent_are_refused(domain):
    flow = Flow(domain=domain, nu=1.0, boundaries={"xm*": Periodic(), "default": NoSlip()})
    with pytest.raises(InputError, match="same shape opposite"):
        solve(flow, [[0.5, 0.2]], "steady")


def test_an_obstacle_whose_image_leaves_no_fluid_is_refused():
    with pytest.raises(InputError, match="hold some fluid"):
        solve(array_of(Box([-1, -1], [2, 0.2])), None, "steady")


def test_an_obstacle_that_wraps_without_end_is_refused():
    with pytest.raises(InputError, match="wraps round"):
        array_of(Cylinder([0, 0.5, 0.5], [200, 0.5 + 200 * 0.0618, 0.5], 0.004), box=CUBE)


@pytest.mark.parametrize("cutter", [Box([-1, 1e-4, -1], [1, 1, 1]), Ball([2e-4, 1 + 1e-4, 5e-5], 1)])
def test_a_far_larger_obstacle_is_covered_only_in_the_fluid(cutter):
    domain = Box([0, 0, 0], [4e-4, 2e-4, 1e-4]).without(cutter, "cut")
    assert area_of(domain, "cut", 4e-6) == pytest.approx(4e-8, rel=1e-3)
    facets = domain.facets(1e-5)
    on_cut = facets.patch == domain.patches.index("cut")
    assert np.linalg.norm(facets.area_vectors[on_cut], axis=1).sum() == pytest.approx(4e-8, rel=0.05)


def regular_polygon(count):
    angles = 2 * np.pi * np.arange(count) / count
    return Polygon(np.column_stack([np.cos(angles), np.sin(angles)]).tolist())


@pytest.mark.parametrize(
    "domain",
    [
        Annulus([0, 0], 1, 2),
        regular_polygon(24),
        Cylinder([0, 0, 0], [300, 0, 0], 1),
        Cylinder([0, 0, 0], [30, 20, 10], 1),
        SQUARE.without(Ball([0.5, -9.9], 10)),
    ],
)
def test_a_curved_symmetry_patch_is_refused(domain):
    with pytest.raises(InputError, match='"slip"'):
        solve(Flow(domain=domain, nu=1.0, boundaries={"default": Symmetry()}), None, "steady")


@pytest.mark.parametrize(
    "domain",
    [regular_polygon(6), CUBE.with_patch("sides", "y < 2"), Polygon([[0, 0], [1, 0], [1, 0.1]])],
)
def test_a_symmetry_patch_may_have_several_flat_faces(domain):
    check_mirrors(Flow(domain=domain, nu=1.0, boundaries={"default": Symmetry()}))
