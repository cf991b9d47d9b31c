"""Creeping flow through periodic beads in peclet-flow, a cut-cell solver on a staggered grid."""

import os

import numpy as np
from scipy.spatial import KDTree

from bbmc_framework import thread_count

_MOST_STEPS = 200
_INNER_TOLERANCE = 0.1  # of each step's own solves. The default, 1e-8, takes longer to the same steady state


def permeability(centres: np.ndarray, radius: float, cells: int, step: float, residual: float = 1e-3) -> float:
    """Along x, in the unit cube. The `step` is in a cell's viscous times.

    Its accelerator is called directly, since `march_to_steady` spends most of its steps on a certificate.
    """
    os.environ.setdefault("OMP_NUM_THREADS", str(thread_count()))
    os.environ.setdefault("OMP_PROC_BIND", "false")  # binding would leave bbmc, in this process, one core
    from peclet import flow

    solver = flow.Solver((cells,) * 3, extent=(1, 1, 1))
    solver.set_rho(1)
    solver.set_mu(1)
    solver.set_dt(step / cells**2)
    solver.set_body_force((1, 0, 0))
    solver.set_advection(False)
    solver.set_pressure_multigrid(True, levels=int(np.log2(cells)) - 1)
    solver.set_pressure_pcg(True, rtol=_INNER_TOLERANCE)
    points = np.stack(np.meshgrid(*solver.cell_centers(), indexing="ij"), axis=-1)
    distance = KDTree(centres, boxsize=1).query(points)[0] - radius
    solver.set_solid(np.asfortranarray(distance), cutcell_pressure=True)
    march = solver.diagnostics.anderson_accelerator()
    for _ in range(_MOST_STEPS):
        march.step(True)
        if march.residual <= residual:
            return float(solver.get_u().mean())
    raise RuntimeError(f"peclet-flow did not settle in {_MOST_STEPS} steps on {cells}^3 cells")
