"""The flows of `fast_flows` in lbmpy, with interpolated walls. lbmpy is GPL, and only an optional peer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_TOP = 0.12  # the top speed in lattice units; its square is near the error that is allowed
Solid = Callable[..., Any]


def warm_up() -> None:
    _marched([lambda x, y, z: np.hypot(y - 2, z - 2) > 1.9], (4, 4, 4), 1.0, lambda y, z: 0.0 * y, 1.0, 0.1, 0.0)


def _wall_distances(is_solid: Solid, h: float, links: Any, **_: Any) -> None:
    ends = links.non_boundary_cell_positions, links.boundary_cell_positions
    start, end = (h * np.array([end(axis) for axis in range(3)]) for end in ends)
    share = np.full(start.shape[1], 0.5)
    for halving in range(2, 12):
        share += np.where(is_solid(*(start + share * (end - start))), -1, 1) * 0.5**halving
    links["q"] = share


def _marched(solids: list[Solid], shape: Any, h: float, inflow: Any, top: float, nu: float, duration: float) -> Any:
    """The velocity after `duration` in a box from the origin with cells of `h`, and the force on the last solid."""
    import pystencils as ps
    import sympy as sp
    from lbmpy import LBMConfig, LBStencil, Method, Stencil
    from lbmpy.boundaries import UBB, FixedDensity, NoSlipLinearBouzidi
    from lbmpy.lbstep import LatticeBoltzmannStep

    unit, omega, kernel = top / _TOP, sp.Symbol("omega"), ps.CreateKernelConfig()
    kernel.cpu.openmp.enable = True
    config = LBMConfig(LBStencil(Stencil.D3Q19), Method.TRT, relaxation_rate=omega, compressible=False)
    rates = {"omega": 1 / (3 * nu / (unit * h) + 0.5)}
    step = LatticeBoltzmannStep(tuple(shape), lbm_config=config, config=kernel, kernel_params=rates)

    def profile(links: Any, **_: Any) -> None:
        links["vel_0"] = np.maximum(inflow(h * links.link_positions(1), h * links.link_positions(2)), 0) / unit
        links["vel_1"] = links["vel_2"] = 0

    walls = step.boundary_handling
    walls.set_boundary(UBB(profile, dim=3), ps.make_slice[0, :, :])
    walls.set_boundary(FixedDensity(1.0), ps.make_slice[-1, :, :])
    for number, solid in enumerate(solids):
        wall = NoSlipLinearBouzidi(f"wall{number}", partial(_wall_distances, solid, h))
        walls.set_boundary(wall, mask_callback=lambda *x, solid=solid: solid(*(h * each for each in x)))
    step.run(max(round(duration * unit / h), 1))
    return unit * np.ma.filled(step.velocity[:, :, :], 0.0), walls.force_on_boundary(wall) * (unit * h) ** 2


def cylinder(cells: int) -> list[float]:
    """With about this many cells across the cylinder."""
    across = round(4.1 * cells)
    solids: list[Solid] = [
        lambda x, y, z: np.maximum(abs(y - 0.205), abs(z - 0.205)) > 0.205,
        lambda x, y, z: (np.hypot(x - 0.5, y - 0.2) < 0.05) & (abs(z - 0.205) < 0.205),
    ]

    def inflow(y: Any, z: Any) -> Any:
        return 16 * 0.45 * y * z * (0.41 - y) * (0.41 - z) / 0.41**4

    force = _marched(solids, (round(across * 2.5 / 0.41), across, across), 0.41 / across, inflow, 0.5, 1e-3, 12.0)[1]
    return [float(force[0]) / (0.2**2 * 0.1 * 0.41 / 2)]


def nozzle(cells: int) -> list[float]:
    """With this many cells across the throat."""

    def is_solid(x: Any, y: Any, z: Any) -> Any:
        return np.hypot(y - 6, z - 6) > np.where(x > 110, 6, np.interp(x, [47.315, 70], [6, 2]))

    def inflow(y: Any, z: Any) -> Any:
        return 2 * 5206.24 / (36 * np.pi) * (1 - ((y - 6) ** 2 + (z - 6) ** 2) / 36)

    h, middle = 4 / cells, slice(3 * cells // 2 - 1, 3 * cells // 2 + 1)
    velocity = _marched([is_solid], (round(230 / h), 3 * cells, 3 * cells), h, inflow, 750.0, 3.3144, 1.0)[0]
    axis = velocity[:, middle, middle, 0].mean(axis=(1, 2))
    return np.interp([-88, -48, -20, 0, 32, 80], h * (np.arange(len(axis)) + 0.5) - 110, axis).tolist()
