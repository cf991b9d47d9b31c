"""Segmented images, and runs without probes."""

from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image as Picture

from bbmc_framework import InputError, load_result, merge
from bbmc_plugins import Image

X, Y, Z = np.indices((24, 16, 12)) + 0.5
SOLID = (255 * (np.sqrt((X - 8) ** 2 + (Y - 8) ** 2 + (Z - 6) ** 2) < 5)).astype(np.uint8)
WRITERS = {
    "a.raw": lambda path: SOLID.T.tofile(path),
    "a.npy": lambda path: np.save(path, SOLID.T),
    "a.tif": lambda path: tifffile.imwrite(path, SOLID.T, compression="zlib"),
    "a.nii.gz": lambda path: nibabel.save(nibabel.Nifti1Image(SOLID, np.diag([2, 2, 2, 1])), path),
    "a.nrrd": lambda path: nrrd.write(str(path), SOLID, {"spacings": [2, 2, 2]}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_bead_keeps_its_volume_and_is_smooth(tmp_path, name):
    WRITERS[name](tmp_path / name)
    image = Image(
        tmp_path / name, None if ".n" in name and name != "a.npy" else 2, shape=SOLID.shape if "raw" in name else None
    )
    facts = image.describe()
    assert facts["volume"] == pytest.approx(8 * (SOLID == 0).sum(), rel=1e-3)
    assert facts["areas"]["wall"] == pytest.approx(
        (36 * np.pi) ** (1 / 3) * (8 * (SOLID > 0).sum()) ** (2 / 3), rel=0.015
    )  # the voxels' own faces have 1.5 times that
    assert facts["areas"]["xmin"] == pytest.approx(32 * 24)
    assert image.signed_distance(np.array([[16.0], [16], [12]])) == pytest.approx(10, abs=0.6)


def test_pictures_and_their_stacks(tmp_path):
    paths = [tmp_path / f"{z}.png" for z in range(12)]
    for z, path in enumerate(paths):
        Picture.fromarray(SOLID[:, :, z].T).convert(["1", "L", "RGB", "P"][z % 4]).save(path)
    assert Image(paths).describe()["porosity"] == (SOLID == 0).mean()
    assert Image(paths[6], fluid=255).describe()["volume"] == pytest.approx((SOLID[:, :, 6] > 0).sum(), rel=2e-3)
    with pytest.raises(InputError, match="the image has 0, 255"):
        Image(paths[6], fluid=1)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError):
        Image(path, shape=SOLID.shape)


SCENE = """
format = 1
fluid.nu = 1
domain = { type = "image", file = "discs.npy", spacing = 0.0125 }
boundary = { wall = { type = "no_slip" }, default = { type = "periodic" } }
source = [{ type = "force", value = [1, 0] }]
probes.times = "steady"
output.mean_velocity = true
"""


def test_the_permeability_of_discs_without_probes(bbmc):
    """They fill 0.3 of the plane, across the edges, with a pore in each. Sangani and Acrivos (1982) give 1 / 102.90."""
    radius = np.hypot(*((np.indices((80, 80)) + 0.5) / 80 - 0.5))
    np.save("discs.npy", np.roll((radius < (0.3 / np.pi) ** 0.5) & (radius > 0.02), (25, 33), (0, 1)))
    Path("a.toml").write_text(SCENE)
    outcome = bbmc("run", "a.toml", "--json", "-o", "a.nc", "-o", "a.csv", "-o", "a.png")
    assert (outcome.status, outcome.json["probes"]) == (0, [])
    # The voxels narrow the gap between two discs by 1.8 %, which costs about 2.5 times that at its throat.
    assert outcome.json["mean_velocity"]["value"] == pytest.approx([1 / 102.90, 0], abs=3e-4)
    assert "isolated pores" in outcome.err
    assert load_result("a.nc").to_dict() == outcome.json
    assert Path("a.csv").read_text().startswith("time,mean_velocity_x,")
    assert "mean_velocity_x" in bbmc("run", "a.toml", "-o", "b.nc", solver__seed=1).out
    assert merge([load_result("a.nc"), load_result("b.nc")]).to_dict()["mean_velocity"]["error"][0] < 2e-4
    assert bbmc("run", "a.toml", output__mean_velocity="false").is_refusal("ask for a total")
