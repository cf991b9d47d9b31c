import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray

from bbmc_framework import Flow, Output, Probes, Scene, load_result, run
from bbmc_plugins import Ball, Box, NoSlip, Velocity

AWKWARD = '=cmd|"<b>&$\\frac;é'


@pytest.fixture(scope="module")
def result():
    domain = Box([0, 0], [1, 1]).without(Ball([0.5, 0.5], 0.3), AWKWARD)
    flow = Flow(domain=domain, nu=1.0, boundaries={"ymax": Velocity(["x*(1 - x)", 0]), "default": NoSlip()})
    output = Output(contributions=True, forces=[AWKWARD], paths=2, gradient=True, sensitivities=["nu"])
    return run(
        Scene(flow, Probes.grid([0, 0], [1, 1], 5, [0.01, 0.02]), {"cell_size": 0.06}, title=AWKWARD, output=output)
    )


def test_probes_in_a_solid_are_masked(result):
    probes = result.to_dict()["probes"]
    assert [probe["time"] for probe in probes] == [0.01] * 25 + [0.02] * 25
    assert probes[12]["masked"]
    assert probes[12]["velocity"]["value"] == [None, None]
    assert result.inside.sum() == 40


def test_csv_holds_the_numbers_and_no_formula(result, tmp_path):
    result.save(tmp_path / "a.csv")
    head, *rows = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert all(name[0].isalpha() and ";" not in name for name in head)
    assert float(rows[13 + 5][head.index("velocity_x_error")]) == result.velocity.error[18, 0]
    assert list(result.to_pandas()["velocity_x"].dropna()) == list(result.velocity.value[result.inside, 0])


def test_vtu_files_read_back(result, tmp_path):
    result.save(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    assert np.array_equal(grid.point_data["velocity t=0.02"][:, :2], result.velocity.value[25:][result.inside[25:]])
    assert any(AWKWARD in name for name in grid.point_data)
    assert set(meshio.read(tmp_path / "a.paths.vtu").point_data["tree"]) == {0, 1}
    assert meshio.read(tmp_path / "a.ends.vtu").point_data["age"].max() == pytest.approx(0.02)


def test_netcdf_opens_in_xarray_and_loads_whole(result, tmp_path):
    result.save(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.attrs["title"] == AWKWARD
        assert np.array_equal(
            data.forces.sel(forces_name=AWKWARD, component="x"), result.totals[f"forces/{AWKWARD}"].value[:, 0]
        )
        assert data.velocity.dims == result.to_xarray().velocity.dims == ("time", "point", "component")
    loaded = load_result(tmp_path / "a.nc")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.provenance == result.provenance
    assert loaded.solved_field == result.solved_field


def test_names_stay_text_in_html_and_plots(result, tmp_path):
    assert "&lt;b&gt;" in result._repr_html_()
    assert '"<b>&' not in result._repr_html_()
    result.save(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_json_follows_the_contract(bbmc):
    document = bbmc("run", "burgers_front", "--json", solver__samples=100).json
    assert document["format"] == 1
    assert document["probes"][0]["samples"] == 100
    assert document["probes"][0]["velocity"]["error"] is None
    assert not {"pressure", "scalars", "contributions"} & set(document["probes"][0])
    assert {"method", "path_steps", "lost_paths", "setup_seconds", "sampling_seconds"} <= set(document["stats"])


def test_an_unwritable_path_is_found_before_sampling(bbmc):
    Path("file").touch()
    assert bbmc("run", "burgers_front", "-o", "file/a.nc", solver__samples=10**9).is_refusal("cannot be written")
    assert bbmc("run", "burgers_front", "-o", "a.xls", solver__samples=10**9).is_refusal(".csv")


def test_bench_exits_1_on_a_failure(bbmc):
    assert bbmc("bench", "burgers_front").status == 0
    assert Path("out/bench/burgers_front.png").exists()
    failed = bbmc("bench", "burgers_front", solver__step=1)
    assert (failed.status, "FAIL" in failed.out) == (1, True)
