"""A periodic pack of beads, as images."""

import tempfile
from pathlib import Path

import numpy as np

from bbmc_framework import Flow, Output, solve
from bbmc_plugins import Force, Image, NoSlip, Periodic

from .common import Rows, watched

_BEADS, _POROSITY = 5, 0.38  # across a hundred voxels
_SPHERE_ARRAY = 0.007933  # the permeability of the benchmark `sphere_array`
_SCENE = """
format = 1
fluid.nu = 1
domain = { type = "image", file = "pack.npy" }
boundary = { wall = { type = "no_slip" }, default = { type = "periodic" } }
source = [{ type = "force", value = [1e-3, 0, 0] }]
probes.times = "steady"
output.mean_velocity = true
solver = { rtol = 0.03, max_seconds = 600 }
"""


def write_pack(folder: str, voxels: int) -> Path:
    """Random beads are pushed apart, and then grown until they leave the porosity."""
    from scipy.spatial import KDTree

    count = round(6 / np.pi * (1 - _POROSITY) * (_BEADS * voxels / 100) ** 3)
    centres, diameter = np.random.default_rng(0).uniform(0, voxels, (count, 3)), 100 / _BEADS
    for _ in range(200):
        a, b = KDTree(centres, boxsize=voxels).query_pairs(diameter, output_type="ndarray").T
        apart = (centres[b] - centres[a] + voxels / 2) % voxels - voxels / 2
        push = 0.3 * apart * (diameter / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
        np.add.at(centres, b, push)
        np.subtract.at(centres, a, push)
        centres %= voxels
    tree, plane = KDTree(centres, boxsize=voxels), np.indices((1, voxels, voxels)).reshape(3, -1).T + 0.5
    gaps = np.array([tree.query(np.add(plane, [k, 0, 0]), workers=-1)[0] for k in range(voxels)], np.float32)
    np.save(Path(folder) / "pack.npy", (gaps < np.quantile(gaps, 1 - _POROSITY)).reshape([voxels] * 3))
    (scene := Path(folder) / "pack.toml").write_text(_SCENE)
    return scene


def large_image() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        facts, seconds, megabytes, _ = watched("check", str(write_pack(folder, 256).with_suffix(".npy")))
    figure = f"{seconds:.0f} s, {megabytes:.0f} MB; {facts['triangles']:.2g} triangles"
    yield "An image of 256^3 voxels, until its distances are known", figure, "60 s and 4 GB"


def permeability() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        result, seconds, megabytes, _ = watched("run", str(write_pack(folder, 100)))
    value, error = (result["mean_velocity"][part] for part in ("value", "error"))
    figure = f"{seconds:.0f} s, {megabytes:.0f} MB; {value[0]:.4g} ± {error[0] / value[0] if error else np.nan:.1%}"
    yield "Permeability of 100^3 voxels to 3 %", figure, "600 s"


def smooth_and_stepped() -> Rows:
    """Splitting each voxel into 64 leaves its steps in the wall."""
    offsets = ((np.indices((12,) * 3).T + 0.5) / 12 - [0.03, 0.21, 0.4] + 0.5) % 1 - 0.5
    distance = np.linalg.norm(offsets, axis=-1).T
    is_solid, walls = distance < np.quantile(distance, 0.343), {"wall": NoSlip(), "default": Periodic()}
    for name, parts in (("smooth", 1), ("stepped", 4)):
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "a.npy", np.kron(is_solid, np.ones((parts,) * 3, bool)))
            flow = Flow(domain=Image(file, 1 / 12 / parts), nu=1, boundaries=walls, sources=[Force([1, 0, 0])])
            result = solve(flow, None, "steady", output=Output(mean_velocity=True), cell_size=0.045)
        share = result.totals["mean_velocity"].value[0, 0] / _SPHERE_ARRAY
        yield f"Permeability of a sphere array of 12^3 voxels, {name}", f"{share:.2f} of the true one", ""


MEASUREMENTS = [large_image, permeability, smooth_and_stepped]
