"""Wall maps, sections, lines, and asking a saved run."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import trimesh
from scipy.special import jv
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from bbmc_framework import InputError, ask, load_result, load_scene, run
from support import assert_covers

pytestmark = pytest.mark.xdist_group("views")
AXIS, LENGTH, RADIUS = np.array([2, 3, 6]) / 7, 2.1, 0.5
SHEAR, SLOPE = 0.8, 3.2  # of Poiseuille's flow, with a mean speed of 1 and a viscosity of 0.1
PIPE = """
format = 1
fluid.nu = 0.1
domain = { type = "mesh", file = "pipe.stl" }
boundary.inlet = { type = "inlet", flow_rate = "pi/4", at = [0, 0, 0] }
boundary.outlet = { type = "outlet", at = [0.6, 0.9, 1.8] }
boundary.default = { type = "no_slip" }
probes = { points = [[0.3, 0.45, 0.9]], times = "steady" }
solver.rtol = 0.02
[output]
walls = ["wall"]
pressures = ["inlet"]
volume = true
streamlines = { patch = "inlet", count = 12 }
sections.middle = { center = [0.3, 0.45, 0.9], normal = [0, 0, 1] }
"""
CHANNEL = """
format = 1
fluid = { nu = 0.5, rho = 2 }
domain = { type = "box", min = [0, 0], max = [2, 1] }
boundary.xmin = { type = "inlet", flow_rate = 1 }
boundary.xmax = { type = "outlet" }
boundary.default = { type = "no_slip" }
probes = { points = [[1, 0.5]], times = "steady" }
"""


def radii(points):
    return np.linalg.norm(points - np.outer(points @ AXIS, AXIS), axis=1)


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    arrays = [
        data.GetArray(i) for data in (grid.GetPointData(), grid.GetCellData()) for i in range(data.GetNumberOfArrays())
    ]
    return vtk_to_numpy(grid.GetPoints().GetData()), {each.GetName(): vtk_to_numpy(each) for each in arrays}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipe")
    trimesh.creation.cylinder(RADIUS, segment=[[0, 0, 0], LENGTH * AXIS], sections=96).export(folder / "pipe.stl")
    (folder / "pipe.toml").write_text(PIPE)
    run(load_scene(folder / "pipe.toml"), checkpoint=folder / "pipe.nc")
    return folder


@pytest.fixture(scope="module")
def pipe(folder):
    return load_result(folder / "pipe.nc")


@pytest.fixture
def channel(tmp_path):
    (tmp_path / "channel.toml").write_text(CHANNEL)
    return tmp_path / "channel.toml"


def test_the_wall_map_of_an_oblique_meshed_pipe(pipe):
    value, error = (each[0] for each in pipe.walls.fields["shear"])
    area_ratio = np.sinc(2 / 96)  # the meshed pipe has 96 sides, and the bars are tight enough to see that
    miss = np.linalg.norm(value - SHEAR / area_ratio**1.5 * AXIS, axis=1)
    assert len(miss) > 1000
    assert np.mean(miss < 0.03 * SHEAR) >= 0.95
    assert np.mean(miss <= np.linalg.norm(error, axis=1)) >= 0.9
    assert np.median(np.linalg.norm(error, axis=1)) < 0.05 * SHEAR
    assert pipe.walls.fields["pressure"][0][0] == pytest.approx(SLOPE * (LENGTH - pipe.walls.vertices @ AXIS), abs=0.15)


def test_totals_on_patches_and_on_an_oblique_section(pipe):
    found = pipe.to_dict()
    assert found["mean_shears"]["wall"]["value"] == pytest.approx(SHEAR, rel=0.01)
    assert found["pressures"]["inlet"]["value"] == pytest.approx(SLOPE * LENGTH, rel=0.01)
    assert found["pressures"]["middle"]["value"] == pytest.approx(SLOPE * LENGTH / 2, rel=0.01)
    assert found["flow_rates"]["middle"]["value"] == pytest.approx(np.pi / 4, rel=0.005)


def test_streamlines_are_straight_and_take_their_time(pipe):
    assert [each.outlet for each in pipe.streamlines] == ["outlet"] * 12
    for line in pipe.streamlines:
        radius = radii(line.points)
        assert np.ptp(radius) < 0.005
        assert line.residence_time == pytest.approx(LENGTH / (2 - 8 * radius[0] ** 2), rel=0.03)


def test_vtk_reads_every_kind_of_file(pipe, tmp_path):
    pipe.save(tmp_path / "a.vtu")
    assert read(tmp_path / "a.vtu")[1]["velocity"][0] == pytest.approx(2 * AXIS, abs=0.01)
    assert read(tmp_path / "a.walls.vtu")[1]["Area"].sum() == pytest.approx(np.pi * LENGTH, rel=0.002)
    assert read(tmp_path / "a.streamlines.vtu")[1]["Length"].sum() == pytest.approx(12 * LENGTH, rel=0.005)
    points, volume = read(tmp_path / "a.volume.vtu")
    assert volume["Volume"].sum() == pytest.approx(np.pi / 4 * LENGTH, rel=0.03)
    assert radii(points).max() <= RADIUS * 1.001
    assert volume["velocity"] == pytest.approx(np.outer(2 - 8 * radii(points) ** 2, AXIS), abs=0.03)
    assert (volume["velocity_error"] >= 0).all()


def test_a_saved_run_answers_new_questions(pipe, folder):
    point = AXIS + np.array([3, -2, 0]) / 13**0.5 * 0.25
    output = {"sections": {"early": {"center": list(0.5 * AXIS), "normal": list(-AXIS)}}, "walls": ["wall"]}
    found = ask(pipe, load_scene(folder / "pipe.toml", {"probes.points": [list(point)], "output": output}))
    assert found.velocity.value[0] == pytest.approx(1.5 * AXIS, abs=0.01)
    assert 0 < found.velocity.error.max() < 0.03
    assert found.to_dict()["flow_rates"]["early"]["value"] == pytest.approx(-np.pi / 4, rel=0.005)
    assert found.walls.fields["shear"][0] == pytest.approx(pipe.walls.fields["shear"][0], abs=1e-3)
    with pytest.raises(InputError, match="another flow"):
        ask(pipe, load_scene(folder / "pipe.toml", {"fluid.nu": 0.2}))


def test_sections_weight_a_scalar_by_the_flow_and_have_sensitivities(bbmc, channel):
    scalar = '{ diffusivity = 0.3, boundary.default = { type = "value", value = "y" } }'
    output = '{ sections.cut = { center = [1, 0.5], normal = [1, 0] }, walls = ["ymin"], sensitivities = ["fluid.nu"] }'
    found = bbmc("run", channel, "--json", "-o", "a.nc", scalar__c=scalar, output=output).json
    assert found["mean_scalars"]["c/cut"]["value"] == pytest.approx(0.5, abs=0.002)
    assert found["pressures"]["cut"]["value"] == pytest.approx(12, rel=0.005)
    assert found["pressures_sensitivities"]["cut/fluid.nu"]["value"] == pytest.approx(24, rel=0.01)
    assert load_result("a.nc").walls.fields["flux_c"][0] == pytest.approx(0.3, abs=0.005)


def test_womersley_tawss_and_osi(tmp_path):
    nu, steady = 0.5, 1.0
    k = np.sqrt(-2j * np.pi / nu) * RADIUS
    swing = 3 * nu * k / RADIUS * -jv(1, k) / jv(0, k) / (2j * np.pi)
    shear = steady * RADIUS / 2 + (swing * np.exp(2j * np.pi * np.arange(1000) / 1000)).real
    (scene := tmp_path / "pulse.toml").write_text(f"""
        format = 1
        fluid.nu = {nu}
        domain = {{ type = "cylinder", start = [0, 0, 0], end = [0, 0, 0.5], radius = {RADIUS} }}
        boundary = {{ wall = {{ type = "no_slip" }}, default = {{ type = "periodic" }} }}
        source = [{{ type = "force", value = [0, 0, "{steady} + 3*cos(2*pi*t)"] }}]
        probes = {{ points = [[0, 0, 0.25]], times = [1.5, 1.75] }}
        solver.rtol = 0.03
        output = {{ walls = ["wall"], statistics = [0.75, 1.75] }}
    """)
    result = run(load_scene(scene))
    tawss = np.abs(shear).mean()
    assert result.walls.fields["tawss"][0] == pytest.approx(tawss, rel=0.02)
    assert result.walls.fields["osi"][0] == pytest.approx((1 - shear.mean() / tawss) / 2, abs=0.01)
    result.save(tmp_path / "a.pvd")
    frames = [each for each in ElementTree.parse(tmp_path / "a.pvd").iter("DataSet") if each.get("name") == "walls"]
    assert [each.get("timestep") for each in frames] == ["1.5", "1.75"]
    for frame, index in zip(frames, (500, 750), strict=True):
        assert read(tmp_path / frame.get("file"))[1]["shear"][:, 2] == pytest.approx(shear[index], abs=0.015)


def test_a_pathline_follows_a_flow_that_speeds_up(channel):
    keys = {"boundary": {"default": {"type": "velocity", "value": ["2*t", 0]}, "xmax": {"type": "outlet"}}}
    keys |= {"probes.times": [1.6], "output.streamlines": {"points": [[0.25, 0.5]], "time": 0.5}, "solver.rtol": 0.05}
    keys |= {"source": [{"type": "force", "value": [2, 0]}]}
    (line,) = run(load_scene(channel, keys)).streamlines
    assert (line.outlet, line.residence_time) == ("xmax", pytest.approx(2**0.5 - 0.5, rel=0.01))


def test_shear_on_the_axis_of_a_cylinder(channel):
    keys = {"domain": {"type": "cylinder", "start": [0, 0, 0], "end": [0, 0, 2], "radius": 0.5}}
    keys |= {"boundary": {"wall": {"type": "no_slip"}, "default": {"type": "periodic"}}, "probes.points": [[0, 0, 1]]}
    keys |= {"source": [{"type": "force", "value": [0, 0, 1]}], "output.shear": True, "solver.rtol": 0.05}
    shear = run(load_scene(channel, keys)).estimates["shear"]
    assert_covers(shear._replace(error=shear.error + 1e-4), [[0, 0, 0.5]], 0.02)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"output__sections__a": "{ center = [1, 3], normal = [1, 0] }"}, "misses the fluid"),
        ({"output__sections__a": "{ center = [1, 0.5] }"}, "a center and a normal"),
        ({"output__sections__xmin": "{ center = [1, 0.5], normal = [1, 0] }"}, "name of a patch"),
        ({"output__streamlines": "{ points = [[3, 0.5]] }"}, "not inside the fluid"),
        ({"output__streamlines": '{ patch = "xmin", time = 2 }', "probes__times": "[1]"}, "within the run"),
        ({"output__walls": '["ymin"]', "output__statistics": "[1, 3]", "probes__times": "[2]"}, "statistics"),
        ({"output__walls": '["ymin"]', "solver__method": "branching", "probes__times": "[0.1]"}, "layered"),
        (
            {
                "probes": '{ times = "steady", grid = { min = [1, 0], max = [0, 1], count = 3 } }',
                "output__walls": '["floor"]',
            },
            "floor",
        ),
    ],
)
def test_bad_requests_are_refused(bbmc, channel, keys, cause):
    assert bbmc("run", channel, **keys).is_refusal(cause)


def test_a_grid_from_its_far_corner_has_upright_cells(bbmc, channel):
    bbmc("run", channel, "-o", "a.vtu", probes='{ times = "steady", grid = { min = [2, 0], max = [0, 1], count = 3 } }')
    mesh = meshio.read("a.vtu")
    a, b, _, d = mesh.points[mesh.cells_dict["quad"]].swapaxes(0, 1)
    assert (np.cross(b - a, d - a)[:, 2] > 0).all()


def test_a_patch_named_like_an_error_keeps_its_column(bbmc, channel):
    lids = {
        "boundary__lid": '{ type = "no_slip", where = "y >= 1" }',
        "boundary__lid_error": '{ type = "no_slip", where = "y <= 0" }',
    }
    assert bbmc("run", channel, "-o", "a.csv", output__pressures='["lid", "lid_error"]', **lids).status == 0
    header = channel.with_name("a.csv").read_text(encoding="utf-8-sig").splitlines()[0].split(",")
    assert len({name for name in header if "lid" in name}) == 6
