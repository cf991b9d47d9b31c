"""Choosing the fluid and its openings."""

from pathlib import Path

import numpy as np
import pytest
import trimesh
from skimage.measure import marching_cubes

from bbmc_framework.inspection import describe
from bbmc_plugins import Ball, Box, Implicit, Mesh


def box(low, high):
    return trimesh.creation.box(bounds=[low, high])


def joined(*parts):
    whole = trimesh.util.concatenate(parts)
    return Mesh.from_arrays(whole.vertices, whole.faces)


def tee():
    """Of square channels, in one unnamed solid."""
    parts = box([0, 0, 0], [5e-4, 1e-4, 1e-4]), box([2e-4, 0, 0], [3e-4, 3e-4, 1e-4])
    trimesh.util.concatenate(parts).export("tee.stl")
    return "tee.stl"


def test_shapes_that_cross_are_united_and_those_inside_are_solid():
    bars = box([-50, 0, 0], [50, 1, 1]), box([0, -50, 0], [1, 50, 1])
    pillar, bead = box([10, 0.25, 0], [11, 0.75, 1]), box([0.25] * 3, [0.75] * 3)
    mesh = joined(*bars, pillar, bead, bars[0])
    assert mesh.describe()["volume"] == pytest.approx(199 - 0.5 - 0.125)
    assert mesh.signed_distance(np.array([[1.0], [0.5], [0.5]])) == pytest.approx(-0.25, abs=1e-5)
    assert not mesh.notes


def test_a_sample_is_capped_along_its_box():
    """Eighths of a ball in two corners, and a quarter of a rod along an edge."""
    x, y, z = np.indices((41, 41, 41)) / 40
    distance = np.minimum.reduce([np.hypot(np.hypot(x, y), z), np.hypot(np.hypot(x, y), 1 - z), np.hypot(1 - x, 1 - y)])
    vertices, faces, _, _ = marching_cubes(distance, 0.41, spacing=[1 / 40] * 3)
    mesh, volume = Mesh.from_arrays(vertices, faces, cap=True), np.pi * (0.41**3 / 3 + 0.41**2 / 4)
    assert mesh.describe()["volume"] == pytest.approx(volume, rel=3e-3)
    assert mesh.describe()["areas"]["cap_xmax"] == pytest.approx(0.41, rel=1e-3)


def test_a_cap_that_is_far_from_flat_is_pointed_out():
    tube = trimesh.creation.revolve([[1, 0], [1, 3]], sections=32)
    tube.vertices[:, 2] += 0.4 * tube.vertices[:, 0] ** 2
    assert "far from flat" in Mesh.from_arrays(tube.vertices, tube.faces, cap=True).notes[0]


def test_where_and_at_take_a_whole_face(bbmc):
    mesh = Mesh(bbmc and tee())
    for picked in (
        mesh.with_patch("a", "x <= 0"),
        mesh.with_patch("a", "x >= 5e-4"),
        mesh.with_face("a", [2.5e-4, 3e-4, 1e-5]),
    ):
        assert describe(picked)["areas"]["a"] == pytest.approx(1e-8, rel=1e-6)
        assert not picked.notes
    assert "strip of side wall" in mesh.with_patch("a", "x < 1e-6").notes[0]


def test_at_on_shapes_without_triangles():
    can = Implicit("max(hypot(x, y) - 1, abs(z) - 1)", [-1, -1, -1], [1, 1, 1])
    assert describe(can.with_face("lid", [0, 0, 1]))["areas"]["lid"] == pytest.approx(np.pi, rel=0.01)
    picked = Box([0, 0], [3, 1]).without(Ball([1, 0.5], 0.2)).with_face("disc", [1, 0.7]).with_face("feed", [0, 0.3])
    assert [describe(picked)["areas"][name] for name in ("disc", "feed")] == pytest.approx([0.4 * np.pi, 1], rel=2e-3)


def test_inside_picks_the_bore_of_a_part(bbmc):
    turn = trimesh.transformations.rotation_matrix(0.7, [1, 2, 0])
    trimesh.creation.annulus(1, 2, 6, sections=64, transform=turn).export("part.stl")
    facts = bbmc("check", "part.stl", "--json", inside="[0, 0, 0]").json
    assert (facts["volume"], facts["patches"]) == (pytest.approx(6 * np.pi, rel=3e-3), ["wall", "cap1", "cap2"])
    assert not facts["warnings"]
    scene = {"domain.file": Path("part.stl").resolve(), "boundary": "{default={type='no_slip'}}", "output": "{}"}
    assert bbmc("check", "vessel", probes__points="[[0, 0, 0]]", **scene).is_refusal("domain.inside = [0, 0, 0]")


def test_inside_keeps_one_part_with_its_solids():
    both = joined(box([0, 0, 0], [1, 1, 1]), box([2, 0, 0], [4, 2, 2]), box([2.5, 0.5, 0.5], [3.5, 1.5, 1.5]))
    assert both.around([2.2, 1, 1]).describe()["volume"] == pytest.approx(7)
    parted = Box([0, 0], [3, 1]).without(Box([1, -1], [1.2, 2])).around([2, 0.5])
    assert describe(parted)["volume"] == pytest.approx(1.8, rel=2e-3)
    assert parted.contains(np.array([[0.5, 2], [0.5, 0.5]])).tolist() == [False, True]


def test_a_scene_is_written_for_a_geometry(bbmc):
    listed = bbmc("check", tee(), "-o", "faces.png").out
    assert "at = [0.0, 5e-05, 5e-05]" in listed
    assert bbmc("new", "scene", "sub/chip", "--from", "tee.stl").status == 0
    areas = bbmc("check", "sub/chip.toml", "--json").json["areas"]
    assert [areas[name] for name in ("feed", "drain1", "drain2")] == pytest.approx([1e-8] * 3)
    assert len(areas) == 4
