import gzip
import struct

import ezdxf
import meshio
import numpy as np
import pytest
import trimesh

from bbmc_framework import InputError
from bbmc_framework.files import text
from bbmc_plugins import Mesh
from support import DATA, needs_data


def cube(low=0.0, high=1.0):
    return trimesh.creation.box(bounds=[[low] * 3, [high] * 3])


def solid(name, triangles):
    facets = [
        "facet normal 0 0 0\nouter loop\n"
        + "".join("vertex {} {} {}\n".format(*v) for v in each)
        + "endloop\nendfacet\n"
        for each in triangles
    ]
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n"


def facts(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Mesh(path, **options).describe()


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply", "off", "glb", "3mf"])
def test_formats_read_plain_gzipped_and_in_capitals(tmp_path, kind):
    content = cube(0, 2).export(file_type=kind)
    content, extension = content.encode() if isinstance(content, str) else content, kind[:3]
    assert facts(tmp_path / f"a.{extension}", content)["volume"] == pytest.approx(8)
    assert facts(tmp_path / f"b.{extension.upper()}.GZ", gzip.compress(content))["volume"] == pytest.approx(8)


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "ply", "off", "glb", "3mf"])
def test_truncated_files_are_refused(tmp_path, kind):
    content = cube().export(file_type=kind)
    with pytest.raises(InputError):
        facts(tmp_path / f"a.{kind[:3]}", content[: len(content) * 2 // 3])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_named_solids_are_patches_in_any_encoding(tmp_path, encoding):
    content = solid("entrée", cube().triangles[:2]) + solid("wall", cube().triangles[2:])
    assert facts(tmp_path / "a.stl", content.replace("\n", "\r\n").encode(encoding))["areas"] == pytest.approx(
        {"entrée": 1, "wall": 5}
    )


def test_winding_degenerate_faces_and_nested_shells_are_repaired(tmp_path):
    triangles = np.concatenate([cube(0, 3).triangles, cube(1, 2).triangles, np.zeros((1, 3, 3))]) + 4e6
    triangles[::3] = triangles[::3, ::-1]
    assert facts(tmp_path / "a.stl", solid("a", triangles))["volume"] == pytest.approx(26)


def test_one_file_a_patch_with_rims_that_differ(tmp_path):
    fine, coarse = cube().subdivide().subdivide(), cube()
    (tmp_path / "lid.stl").write_text(solid("", fine.triangles[fine.face_normals[:, 2] > 0.5] + [0, 0, 2e-5]))
    (tmp_path / "tub.stl").write_text(solid("", coarse.triangles[coarse.face_normals[:, 2] < 0.5]))
    mesh = Mesh([tmp_path / "lid.stl", tmp_path / "tub.stl"])
    assert mesh.patches == ("lid", "tub")
    assert mesh.describe()["volume"] == pytest.approx(1, rel=1e-3)
    assert "gap" in " ".join(mesh.notes)


def test_open_ends_are_reported_and_capped_by_falling_area(tmp_path):
    horn = trimesh.creation.revolve([[1, 0], [2, 1]], sections=32)
    content = solid("wall", horn.triangles)
    found = facts(tmp_path / "a.stl", content)
    assert not found["closed"]
    assert [hole["center"][2] for hole in found["holes"]] == pytest.approx([1, 0])
    with pytest.raises(InputError, match="cap = true"):
        Mesh(tmp_path / "a.stl").validate()
    areas = facts(tmp_path / "a.stl", content, cap=True)["areas"]
    assert areas["cap1"] == pytest.approx(4 * areas["cap2"])


def test_scale_then_rotate_then_translate(tmp_path):
    cube().export(tmp_path / "a.stl")
    mesh = Mesh(tmp_path / "a.stl", scale=[2, 1, 1], rotate=90, translate=[0, 0, 5])
    np.testing.assert_allclose(mesh.bounds, [[-1, 0, 5], [0, 2, 6]], atol=1e-12)


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_regions_and_names_with_second_order_cells(tmp_path, binary):
    points = np.array([[x, y, 0] for x in np.arange(0, 2.5, 0.5) for y in (0, 0.5, 1)])
    square = np.array([0, 6, 8, 2, 3, 7, 5, 1, 4])
    tags = [[3], [1, 2]]
    grid = meshio.Mesh(
        points,
        [("line3", [[0, 2, 1]]), ("quad9", [square, square + 6])],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"inlet": [3, 1], "fluid": [1, 2], "solid": [2, 2]},
    )
    meshio.write(tmp_path / "a.msh", grid, "gmsh22", binary=binary)
    found = Mesh(tmp_path / "a.msh", region="fluid").describe()
    assert found["volume"] == pytest.approx(1)
    assert found["areas"]["inlet"] == pytest.approx(1)


def test_outlines(tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline([(0, 0), (4, 0), (4, 2), (0, 2)], close=True)
    drawing.modelspace().add_circle((2, 1), 0.5)
    drawing.saveas(tmp_path / "a.dxf")
    assert Mesh(tmp_path / "a.dxf").describe()["volume"] == pytest.approx(8 - np.pi / 4, rel=1e-3)
    outlines = {
        "selig.dat": "foil\n1 0\n0.5 0.1\n0 0\n0.5 -0.1\n1 0\n",
        "lednicer.dat": "foil\n3. 3.\n\n0 0\n0.5 0.1\n1 0\n\n0 0\n0.5 -0.1\n1 0\n",
        "segments.obj": "v 1 0 0\nv 0.5 0.1 0\nv 0 0 0\nv 0.5 -0.1 0\nl 1 2 3\nl 3 4\nl 4 1\n",
    }
    for name, content in outlines.items():
        assert facts(tmp_path / name, content)["volume"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(80) + struct.pack("<I", 2**31) + bytes(100), "triangles"),
        (solid("a", cube().triangles * [np.nan, 1, 1]), "finite"),
        (gzip.compress(bytes(10**6))[:200], "gzip"),
        (gzip.compress(bytes(10**7)), "limit"),
    ],
    ids=["empty", "false count", "NaN", "cut gzip", "large gzip"],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 2**21)
    with pytest.raises(InputError, match=cause):
        facts(tmp_path / "a.stl", content)


PUBLIC_VOLUMES = {
    "elbow_90degree.stl": 11918,
    "straightDuct.stl.gz": 0.000875,
    "Cut_Geometry.stl": 0.000189839,
    "cylinder3d.stl": 4.17034e8,
    "aneurysm.stl": 4802.42,
    "pipe.obj.gz": 167367,
    "cpap_valve_5mm.stl": 11892.7,
    "angle_block.STL": 1.14552,
    "rabbit.obj": 6.54044,  # its shells overlap, and sum to 6.64851
    "ballA.off": 1401.11,
    "pins.glb": 813896,
    "shark.ply": 21486.4,
    "multiple_cylinders.3mf": 37188.6,
    "mesh-test-2.4.1-small.msh": 0.207209,
    "room/desk.stl.gz": 0.615986,
    "outlines/e387.dat": 0.0572849,
    "outlines/Clark_y.txt": 0.0809371,
    "outlines/engine.obj": 495740,
    "outlines/wrench.dxf": 1.667,
}


@needs_data
def test_public_files_have_their_measured_volumes():
    volumes = {name: Mesh(DATA / "meshes" / name).describe()["volume"] for name in PUBLIC_VOLUMES}
    assert volumes == pytest.approx(PUBLIC_VOLUMES, rel=0.005)
    room = Mesh([DATA / "meshes" / "room" / f"{name}.stl.gz" for name in ("room", "door", "outlet")])
    assert room.describe()["volume"] == pytest.approx(79.5989, rel=1e-4)
    assert Mesh(DATA / "meshes" / "elasticFlag.msh", region="fluid").describe()["volume"] == pytest.approx(
        1.01026, rel=1e-4
    )
    assert [len(Mesh(DATA / "meshes" / name).describe()["holes"]) for name in ("artery.stl", "AcrossRiver.stl.gz")] == [
        3,
        1,
    ]
