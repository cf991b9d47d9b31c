"""Which cells of a transient flow take substeps."""

import numpy as np

from ...splines.grid import Grid
from ..parameters import COURANT, SPREAD

_WORTHWHILE = 1.8  # times cheaper, since the longer step also adds to the error
# A substep solves for no pressure, but has neighbours, a cost for each call, and copies of whole tables.
_OF_SMALL_CELLS, _OF_CALLS, _OF_ALL_CELLS = 0.8, 200, 0.02


def first_small_tier(grid: Grid, cells: float, diffusivity: float, speed: float) -> int:
    """The fewest halvings of a cell that should take them, or 0 if none should. So many `cells` hold fluid."""
    sides = grid.smallest.min() * 0.5 ** np.arange(grid.most_halvings + 1)
    rates = np.maximum(2 * diffusivity / (SPREAD * sides) ** 2, speed / COURANT / sides)
    costs = [rates[tier - 1] * cells + rates[-1] * substep_cells(grid, tier) for tier in range(1, len(sides))]
    return int(np.argmin([rates[-1] * cells / _WORTHWHILE, *costs]))


def substep_cells(grid: Grid, tier: int) -> float:
    """The cells of a whole layer that cost as much as a substep of those from this `tier` on."""
    small = 2**grid.dimension * sum(map(len, grid.split[tier - 1 :]))
    return float(_OF_SMALL_CELLS * small + _OF_CALLS + _OF_ALL_CELLS * np.prod(grid.shape))
