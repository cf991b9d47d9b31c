"""Scenes and tables as people save them, and what is said when they are wrong."""

from pathlib import Path

import pytest

from bbmc_framework import InputError, load_scene, read_table
from support import ROOT

TABLES = {
    "plain": "x,y\n0.5,1.25\n-2,3\n",
    "no header": "0.5 1.25\n-2 3\n",
    "decimal commas": "X;Y\r\n0,5;1,25\r\n-2;3\r\n",
    "title and blank rows": "Sondes près du mur\n\nname,Y [m],X [m]\n\na,1.25,0.5\n,,\nb,3,-2\n",
    "tabs and comments": "# probes\nx\ty\n5e-1\t1.25\n# more\n-2\t3",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", TABLES)
def test_tables_read_however_they_were_saved(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_bytes(TABLES[name].encode(encoding))
    assert read_table(tmp_path / "a.csv").points(2).tolist() == [[0.5, 1.25], [-2, 3]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y\n1,2\n3,\n", "line 3"),
        ("x,y\n1,two\n", "two"),
        ("x,y\n1,2\n#N/A,3\n", "#N/A"),
        ("x;y\n#DIV/0!;3\n1;2\n", "#DIV"),
        ("x,z\n1,2\n", "no column for y"),
        ("x,y\n", "no rows"),
    ],
)
def test_bad_tables_name_the_place(tmp_path, content, cause):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "a.csv").points(2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scenes_read_however_they_were_saved(tmp_path, encoding):
    content = (ROOT / "scenes" / "cavity.toml").read_text().replace("Lid-driven", "Entraînée").replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(content.encode(encoding))
    assert load_scene(tmp_path / "a.toml").title == "Entraînée cavity"


@pytest.mark.parametrize(
    ("flow", "keys", "words"),
    [
        ("taylor_couette", {"solver__sample": 5}, ["sample", "did you mean 'samples'"]),
        ("taylor_couette", {"fluid__nu": 0}, ["fluid.nu", "positive"]),
        ("taylor_couette", {"probes__points": "[[0, 0]]"}, ["outside the fluid"]),
        ("taylor_couette", {"probes__times": "[-1]"}, ["before the initial time"]),
        ("taylor_couette", {"boundary": '{inner={type="no_slip"}}'}, ["no boundary condition", "outer"]),
        ("taylor_couette", {"boundary__inner__omega": "sqrt(-t)"}, ["boundary.inner", "NaN"]),
        ("taylor_couette", {"initial__velocity": '["log(x - 1.4)", 0]'}, ["initial.velocity", "NaN", "("]),
        ("taylor_couette", {"parameters__damping": "open('f')"}, ["parameters.damping"]),
        ("taylor_couette", {"format": 2}, ["format"]),
        ("taylor_couette", {"output__sensitivities": '["dampin"]'}, ["did you mean 'damping'"]),
        ("taylor_couette", {"output__sensitivities": '["spin"]'}, ["constant"]),
        ("taylor_couette", {"output__forces": '["inner"]'}, ["output.forces", "layered"]),
        ("taylor_couette", {"probes__times": "steady"}, ["steady", "layered"]),
        ("cavity", {"solver__method": "branching", "probes__times": 1}, ["must be told the pressure"]),
        ("cavity", {"boundary__xmin": '{type="inlet", flow_rate=1}'}, ["net inflow"]),
        ("cavity", {"boundary__xmin": '{type="periodic"}'}, ["periodic patch"]),
        ("cavity", {"output__forces": '["lid"]'}, ["unknown patch 'lid'"]),
        ("heated_cavity", {"probes__times": 1e12}, ["layers"]),
        ("cavity", {"source": '[{type="force", value=["sqrt(x - 0.5)", 0]}]'}, ["source.0", "NaN"]),
        ("taylor_green", {"solver": "{}", "pressure__type": "solve"}, ["enclose"]),
        (
            "heated_cavity",
            {"solver__method": "picard", "probes__times": 0.1, "pressure__type": "none", "output": "{}"},
            ["scalar", "layered"],
        ),
        ("heated_cavity", {"scalar__T__diffusivity": -1}, ["scalar.T", "positive"]),
        ("no_such_flow", {}, ["unknown flow"]),
    ],
)
def test_bad_scenes_exit_2_with_the_cause(bbmc, flow, keys, words):
    assert bbmc("run", flow, **keys).is_refusal(*words)


def test_a_patch_can_be_chosen_by_position_and_probes_by_file(bbmc):
    Path("probes.csv").write_text("x;y\n0,5;0,5\n")
    keys = {"boundary__corner": '{type="no_slip", where="x + y < 0.5"}', "probes__file": Path("probes.csv").resolve()}
    found = bbmc("check", "cavity", "--json", "-o", "a.png", **keys).json
    assert found["areas"]["corner"] == pytest.approx(1, abs=0.01)
    assert (found["volume"], found["probes"]) == (pytest.approx(1), 1)
    assert Path("a.png").stat().st_size > 1000
