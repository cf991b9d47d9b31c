"""The fit of a layer to its paths.

    u' = argmin  sum w |u - Y|^2  +  sum_wall c a h |u - g|^2  +  ghost penalty

It is solved for the change u' - u, so a loose solve cannot move a steady state.
"""

import numpy as np
from scipy import sparse

from ...splines.forms import VALUE, Term
from ..parameters import (
    DRIFT_PENALTY,
    GHOST_DRIFT_PENALTY,
    GHOST_PENALTY,
    LEAST_GHOST_PENALTY,
    LEAST_PENALTY,
    RIDGE,
    WALL_PENALTY,
)
from .substeps import FineRegion
from .systems import Sparsity


class Fit:
    """`is_held` marks the wall points that have given values. `wall` is the rule of their penalty.

    The penalties act once a layer, so they scale with how far a path goes in one: its `variance` and its `drift`.
    `shares` has the share of the step that the cells take, for each number of halvings.
    They take substeps if there is a `region`, which then has a `fine_solver` and a `fine_ghost` of its own.
    """

    def __init__(
        self,
        sparsity: Sparsity,
        is_held: np.ndarray,
        variance: float,
        drift: float,
        shares: np.ndarray,
        region: FineRegion | None = None,
    ) -> None:
        def strength(side: np.ndarray, halvings: np.ndarray, of_drift: float, least: float) -> np.ndarray:
            share = shares[halvings]
            return np.maximum(variance / side**2 + of_drift * drift / side, least / share) * share

        on, jumps = sparsity.on, sparsity.jumps
        self.on, self.is_held, side, halvings = on, is_held, on.wall_cell_size, on.layout.halvings
        penalty = WALL_PENALTY * strength(side, halvings[on.wall_piece], DRIFT_PENALTY, LEAST_PENALTY)
        self.wall = on.boundary._replace(weight=penalty * on.wall.area * side * is_held)
        penalty = GHOST_PENALTY * strength(jumps.side, halvings[jumps.piece], GHOST_DRIFT_PENALTY, LEAST_GHOST_PENALTY)
        ghost, self.ghost = sparsity.penalty(penalty * jumps.cut_volume)
        integrals = [(rule, [Term(VALUE, VALUE, rule.weight)]) for rule in (on.fluid, self.wall)]
        self.solver = sparsity.solver(
            integrals, ghost + sparse.eye_array(on.size) * (RIDGE * np.median(on.volumes)), np.float32
        )
        if region:
            self.fine_solver = sparsity.restricted(self.solver, region)
            self.fine_ghost = self.ghost.only(region.is_changed)

    def of(self, inside: np.ndarray, on_wall: np.ndarray) -> np.ndarray:
        """The coefficients that fit values, of shape (channel, n), at the points of the fluid and of the wall."""
        return self.solver.solve(self.on.loads.of(self.on.fluid, inside) + self.on.loads.of(self.wall, on_wall), 1e-6)
