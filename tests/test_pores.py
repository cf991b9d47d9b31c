"""What cells of the size of the pores leave of a porous sample: slivers and pockets."""

import numpy as np
from scipy.ndimage import gaussian_filter

from bbmc_framework.layers.scheme.discretisation import Discretisation
from bbmc_framework.layers.scheme.pressure import Poisson
from bbmc_framework.layers.scheme.systems import Sparsity
from bbmc_framework.model.components import law_of
from bbmc_framework.splines.geometry import Geometry
from bbmc_framework.splines.grid import Grid
from bbmc_plugins import Image, Mesh, NoSlip
from bbmc_plugins.mesh.tree import windings


def sponge(folder):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(36, 36, 36)), 1.5)
    np.save(folder / "a.npy", noise < np.quantile(noise, 0.68))
    return Image(folder / "a.npy")


def test_the_pressure_is_well_determined_in_a_crack():
    """Its points lie on one line, and so see no curvature across it."""
    outline = [[0, 0], [1, 0], [1, 0.3], [0.552, 0.3], [0.552, 1], [0.548, 1], [0.548, 0.3], [0, 0.3]]
    domain = Mesh.from_arrays(outline, [[k, (k + 1) % 8] for k in range(8)])
    on = Discretisation(Geometry(domain), Grid((tuple(np.linspace(0, 1, 10)),) * 2))
    matrix = Poisson(Sparsity(on), [law_of(NoSlip())], np.ones(1)).solver._matrix.to_scipy().toarray().astype(float)
    scale = np.diag(matrix) ** -0.5
    assert on.layout.places[1].max() > 8
    assert np.linalg.eigvalsh(scale[:, None] * matrix * scale)[0] > 1e-3  # 1e-4 without the slivers' stiffness


def test_a_short_ray_finds_the_side_that_the_winding_number_does(tmp_path):
    domain, random = sponge(tmp_path), np.random.default_rng(0)
    near = domain.soup.vertices[::5]
    x = np.vstack([near + size * random.normal(size=near.shape) for size in (1e-6, 0.1, 3)])
    is_inside = windings(domain._tree.to_local(x), *domain._tree.tables.values()) > 0
    assert np.array_equal(domain.signed_distance(x.T) < 0, is_inside)


def test_a_pocket_smaller_than_a_cell_gets_one_value():
    square, sides = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
    corners = np.vstack([square * [1, 0.5], square * 0.05 + [0.52, 0.82]])
    domain = Mesh.from_arrays(corners, np.vstack([sides, sides + 4]))
    on = Discretisation(Geometry(domain), Grid((tuple(np.linspace(0, 1, 11)),) * 2))
    table = np.random.default_rng(0).normal(size=(on.size, 4))
    before = table.copy()
    on.flatten_pockets(table)
    is_pocket = on.layout.places[1] > 7
    assert np.ptp(table[is_pocket], axis=0).max() < 1e-12
    assert np.array_equal(table[~is_pocket], before[~is_pocket])
    np.testing.assert_allclose(on.volumes @ table, on.volumes @ before)
