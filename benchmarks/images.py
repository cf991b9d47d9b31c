"""A periodic pack of beads, as images."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bbmc_framework import Flow, Output, solve
from bbmc_plugins import Force, Image, NoSlip, Periodic

from .beads import POROSITY, SPHERE_ARRAY, bead_centres
from .common import Rows, watched

_DIAMETER = 20  # of a bead, in voxels
_SCENE = """
format = 1
fluid.nu = 1
domain = { type = "image", file = "pack.npy" }
boundary = { wall = { type = "no_slip" }, default = { type = "periodic" } }
source = [{ type = "force", value = [1e-3, 0, 0] }]
probes.times = "steady"
output.mean_velocity = true
solver.rtol = 0.03
"""


def write_pack(folder: str, voxels: int) -> Path:
    """The beads are grown until they leave the porosity."""
    centres = bead_centres(voxels, _DIAMETER)
    tree, plane = KDTree(centres, boxsize=voxels), np.indices((1, voxels, voxels)).reshape(3, -1).T + 0.5
    gaps = np.array([tree.query(np.add(plane, [k, 0, 0]), workers=-1)[0] for k in range(voxels)], np.float32)
    np.save(Path(folder) / "pack.npy", (gaps < np.quantile(gaps, 1 - POROSITY)).reshape([voxels] * 3))
    (scene := Path(folder) / "pack.toml").write_text(_SCENE)
    return scene


def large_image() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        facts, seconds, megabytes, _ = watched("check", str(write_pack(folder, 256).with_suffix(".npy")))
    figure = f"{seconds:.0f} s, {megabytes:.0f} MB; {facts['triangles']:.2g} triangles"
    yield "An image of 256^3 voxels, until its distances are known", figure, "60 s and 4 GB"


def _permeability(voxels: int, most_seconds: int, target: str) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        run = watched("run", str(write_pack(folder, voxels)), f"--set=solver.max_seconds={most_seconds}")
    what, cost = f"Permeability of {voxels}^3 voxels to 3 %", f"{run.seconds:.0f} s, {run.megabytes:.0f} MB"
    value, error = (run.document["mean_velocity"][part] for part in ("value", "error"))
    bar = error[0] / value[0] if error and error[0] is not None else np.nan
    yield what, f"{cost}; {value[0]:.4g} ± {bar:.1%} on {run.document['stats']['cells']:.2g} cells", target


def permeability() -> Rows:
    yield from _permeability(100, 600, "60 s and 2 GB")


def pack_of_200() -> Rows:
    yield from _permeability(200, 4800, "16 GB")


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
        share = result.totals["mean_velocity"].value[0, 0] / SPHERE_ARRAY
        yield f"Permeability of a sphere array of 12^3 voxels, {name}", f"{share:.2f} of the true one", ""


MEASUREMENTS = [large_image, permeability, smooth_and_stepped]
ON_REQUEST = [pack_of_200]
