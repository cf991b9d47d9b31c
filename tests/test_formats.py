"""The formats of CAD, of mesh generators and of chip layouts."""

import sys
from contextlib import suppress

import ezdxf
import gdstk
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sample_files as samples
from bbmc_framework import InputError, Waveform, read_table
from bbmc_plugins import Mesh
from bbmc_plugins.mesh.readers import nastran, read_file
from support import DATA, needs_data


def mesh_of(folder, name, data, **keys):
    (folder / name).write_bytes(data)
    return Mesh(folder / name, **keys)


@pytest.mark.parametrize("name", samples.ALL)
def test_a_brick_is_read(tmp_path, name):
    facts = mesh_of(tmp_path, name, samples.ALL[name]).describe()
    assert facts["volume"] == pytest.approx(6)
    assert facts["areas"].get("inlet") == (pytest.approx(6) if name in samples.NAMED else None)


@pytest.mark.parametrize("name", samples.ALL)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    random, whole, path = np.random.default_rng(0), samples.ALL[name], tmp_path / name
    refused = 0
    for _ in range(150):
        start, length = random.integers(len(whole)), random.choice([0, 1, 1, 5, len(whole)])
        patch = [b"", b"-1", b"99999999999999999999", b"nan", b"\n", random.bytes(2), whole[start // 2 :][:20]]
        path.write_bytes(whole[:start] + patch[random.integers(len(patch))] + whole[start + length :])
        try:
            read_file(path, [])
        except InputError:
            refused += 1
    assert refused > 20


@given(st.text('0123456789,;. \t\n-eEtx#"', max_size=60))
def test_any_text_is_a_table_or_is_refused(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "fuzz.csv").write_text(text)
    for read in (lambda: read_table(path).points(), lambda: Waveform.read(path).end):
        with suppress(InputError):
            assert np.isfinite(read()).all()


@given(st.floats(-1e30, 1e30))
def test_nastran_numbers_need_no_e(value):
    assert nastran._number(f"{value:.16E}".replace("E", "")) == value


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=8, unique=True))
def test_instances_that_abut_are_one_fluid(tmp_path_factory, cells):
    facts = mesh_of(tmp_path_factory.getbasetemp(), "cells.glb", samples.glb(cells)).describe()
    shared = sum(
        area * (tuple(np.add(cell, step)) in cells)
        for cell in cells
        for step, area in zip(np.eye(3), (6, 3, 2), strict=True)
    )
    assert (facts["volume"], facts["areas"]["brick"]) == pytest.approx((6 * len(cells), 22 * len(cells) - 2 * shared))


def test_nested_components_are_all_placed_or_counted(tmp_path):
    assert mesh_of(tmp_path, "a.3mf", samples.three_mf(7)).describe()["volume"] == pytest.approx(6 * 128)
    with pytest.raises(InputError, match="limit"):
        mesh_of(tmp_path, "a.3mf", samples.three_mf(30))


def test_an_instance_is_moved_and_turned(tmp_path):
    assert np.ravel(mesh_of(tmp_path, "a.inp", samples.abaqus()).bounds) == pytest.approx([3, 0, 0, 5, 1, 3])


def test_names_keep_their_hashes(tmp_path):
    assert mesh_of(tmp_path, "a.obj", samples.obj()).patches == ("inlet", "Body #2")


@needs_data
def test_step_faces_are_named_and_keep_their_unit(tmp_path):
    text = (
        (DATA / "faults" / "tee.step").read_text().replace("#436 = ADVANCED_FACE(''", "#436 = ADVANCED_FACE('in ''1'''")
    )
    text = text.replace("#495 = ADVANCED_FACE(''", "#495 = ADVANCED_FACE('out'").replace(".MILLI.", ".CENTI.")
    facts = mesh_of(tmp_path, "a.stp", text.encode()).describe()
    assert (facts["volume"], facts["units"]) == (pytest.approx(308.9586, rel=1e-3), "centimeters")
    assert set(facts["areas"]) == {"wall", "in '1'", "out"}
    assert {face["patch"] for face in facts["faces"]} >= {"out"}


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cascadio", None)
    with pytest.raises(InputError, match=r"cascadio.*extra `formats`"):
        mesh_of(tmp_path, "a.step", b"ISO-10303-21;")


def drawn(folder, draw, **keys):
    drawing = ezdxf.new()
    draw(drawing, drawing.modelspace())
    drawing.saveas(folder / "a.dxf")
    return Mesh(folder / "a.dxf", **keys)


SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def test_splines_are_the_curves_themselves(tmp_path):
    def periodic(drawing, space):
        spline = space.add_spline()
        spline.set_closed([(*each, 0) for each in SQUARE], 2)

    def fitted(drawing, space):
        line = space.add_polyline2d([(-9, -9), (20, -9), (9, 20), *SQUARE], close=True)
        for index, vertex in enumerate(line.vertices):
            vertex.dxf.flags = 16 if index < 3 else 8

    corners = drawn(tmp_path, lambda _, space: space.add_open_spline([*SQUARE, SQUARE[0]], 1))
    assert corners.describe()["volume"] == drawn(tmp_path, fitted).describe()["volume"] == 16
    assert drawn(tmp_path, periodic).describe()["volume"] == pytest.approx(8 + 2 / 3 * 8, rel=1e-4)


def test_what_a_drawing_hides_is_reported(tmp_path):
    def draw(drawing, space):
        space.add_lwpolyline(SQUARE, close=True)
        drawing.layers.add("old").freeze()
        space.add_circle((1, 1), 0.5, {"layer": "old"})
        space.add_circle((3, 3), 0.5, {"invisible": 1})

    mesh = drawn(tmp_path, draw)
    assert mesh.describe()["volume"] == 16
    assert "'old'" in mesh.notes[0]
    assert drawn(tmp_path, draw, region=["0", "old"]).describe()["volume"] == pytest.approx(16 - np.pi / 4, rel=1e-4)


def test_a_drawing_is_never_guessed_at(tmp_path):
    def referring(drawing, space):
        drawing.add_xref_def("other.dxf", "other")
        space.add_blockref("other", (0, 0))

    def endless(drawing, space):
        drawing.blocks.new("empty")
        space.add_blockref("empty", (0, 0)).grid((30_000, 30_000), (1, 1))

    for draw, words in ((referring, "another drawing"), (endless, "limit")):
        with pytest.raises(InputError, match=words):
            drawn(tmp_path, draw)
    drawn(tmp_path, lambda _, space: space.add_circle((0, 0), 1.625))
    with pytest.raises(InputError, match="'1,625' is not a number"):
        mesh_of(tmp_path, "b.dxf", (tmp_path / "a.dxf").read_bytes().replace(b"1.625", b"1,625"))


def test_a_layout_is_united_and_extruded(tmp_path):
    """A channel of two parts, a port over its end, and two posts that overlap each other."""
    boxes = [(0, 0, 3, 1), (3, 0, 6, 1), (5, -1, 7, 2), (1, 0.2, 1.5, 0.6), (1.25, 0.4, 1.75, 0.8)]
    area, cell = 5 + 6 - 0.35, (library := gdstk.Library()).new_cell("chip")
    cell.add(*(gdstk.rectangle(box[:2], box[2:], layer=1) for box in boxes), gdstk.rectangle((0, 0), (9, 9), layer=2))
    library.write_gds(tmp_path / "a.gds")
    shapes = "".join(
        f'<rect x="{a / 2}" y="{b / 2}" width="{(c - a) / 2}" height="{(d - b) / 2}"/>' for a, b, c, d in boxes
    )
    hidden = '<circle r="9" style="display:none"/><defs><circle r="8"/></defs>'
    page = '<svg xmlns="http://www.w3.org/2000/svg" width="20mm" height="10mm" viewBox="-1 -2 20 10">'
    (tmp_path / "a.svg").write_text(f'{page}<g transform="scale(2)">{shapes}{hidden}</g></svg>')

    def draw(drawing, space):
        for a, b, c, d in boxes:
            space.add_lwpolyline([(a, b), (a, d), (c, d), (c, b)], close=True)

    for mesh in (
        Mesh(tmp_path / "a.gds", region="1", extrude=2),
        Mesh(tmp_path / "a.svg", extrude=2),
        drawn(tmp_path, draw, extrude=2),
    ):
        facts = mesh.describe()
        assert np.ravel(mesh.bounds) == pytest.approx([0, -1, 0, 7, 2, 2], abs=1e-9)
        assert facts["volume"] == pytest.approx(2 * area)
        assert facts["areas"] == pytest.approx({"wall": 2 * (20 + 2.7), "zmin": area, "zmax": area})
    with pytest.raises(InputError, match="'1/0', '2/0'"):
        Mesh(tmp_path / "a.gds")


def test_a_total_row_is_no_probe(tmp_path):
    (tmp_path / "a.csv").write_text("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n")
    assert read_table(tmp_path / "a.csv").points().tolist() == [[1, 2], [3, 4]]


def test_huge_inputs_are_refused(bbmc, tmp_path):
    (tmp_path / "a.toml").write_text("a." * 30_000 + "a = 1")
    assert bbmc("check", "a.toml").is_refusal("nested")
    (tmp_path / "a.csv").write_text("1\n" * 20_000_000)
    assert bbmc("check", "burgers_front", probes__file=tmp_path / "a.csv").is_refusal("limit")
