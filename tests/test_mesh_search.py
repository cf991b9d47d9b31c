import numpy as np
import pytest
import trimesh

from bbmc_plugins import Mesh, Polygon
from bbmc_plugins.mesh import embree
from bbmc_plugins.mesh.bounded_search import bounded_nearest, triangle_prisms
from bbmc_plugins.mesh.tree import nearest
from support import ROOT


@pytest.fixture(params=["vessel", "pipe", "outline"])
def surface(request):
    if request.param == "outline":
        return Polygon([[0, 0], [2, 0], [2, 1], [1, 0.3], [0, 1.2]], ["a", "b", "c", "d", "e"])
    return Mesh(ROOT / "scenes" / "meshes" / f"{request.param}.obj")


@pytest.mark.parametrize("slack", [0.0, 0.03])
def test_the_bounded_search_finds_what_the_plain_one_does(surface, slack):
    tree = surface._tree
    tables, prisms = tree.tables.values(), triangle_prisms(tree.vertices, tree.triangles)
    for point in map(tuple, np.random.default_rng(0).uniform(-1.2, 1.2, (2000, 3)) * tree.extent):
        offset = nearest(point, slack, 0, *tables)[1]
        assert bounded_nearest(point, slack, 0, prisms, *tables)[1] == pytest.approx(np.dot(offset, offset), rel=1e-9)


def test_every_node_of_the_grid_is_on_its_side_of_the_wall(surface):
    grid, tree = surface._grid, surface._tree
    near = np.abs(grid.values) < 3 * grid.spacing
    local = (grid.origin + grid.spacing * np.argwhere(near))[:, : surface.dimension]
    exact = surface.signed_distance((local * tree.scale + tree.centre).T) / tree.scale
    np.testing.assert_allclose(grid.values[near], exact, rtol=0.011, atol=1e-7)


def test_the_points_of_one_patch_are_those_of_the_whole_wall(surface):
    whole = surface.wall_points(0.1)
    for part, expected in zip(surface._patch_points(0.1, [1]), whole.select(whole.patch == 1), strict=True):
        np.testing.assert_array_equal(part, expected)


def test_rays_through_embreex_s_own_call_hit_the_same(monkeypatch):
    """As on a platform where Embree's functions cannot be loaded."""
    monkeypatch.setattr(embree, "_library", lambda: None)
    box = trimesh.creation.box(extents=[2, 2, 2])
    steps = np.random.default_rng(0).normal(size=(3, 200))
    found, exact = Mesh.from_arrays(box.vertices, box.faces).first_hit(0 * steps, steps), 1 / np.abs(steps).max(axis=0)
    assert np.minimum(found, 1) == pytest.approx(np.minimum(exact, 1), abs=1e-4)
