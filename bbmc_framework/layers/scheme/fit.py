"""The fit of a layer to its paths.

    u' = argmin  sum w |u - Y|^2  +  sum_wall c a h |u - g|^2  +  ghost penalty

It is solved for the change u' - u, so a loose solve cannot move a steady state.
"""

import numpy as np
from scipy import sparse

from ...algebra.conjugate_gradients import Solver
from ...algebra.rows import Rows
from ...splines.forms import VALUE, Term
from ..parameters import DRIFT_PENALTY, GHOST_PENALTY, LEAST_PENALTY, RIDGE, WALL_PENALTY
from .discretisation import Discretisation, Sparsity


class Fit:
    """`is_held` marks the wall points that have given values. `wall` is the rule of their penalty.

    The penalties act once a layer, so they scale with how far a path goes in one: its `variance` and its `drift`.
    """

    def __init__(
        self, on: Discretisation, sparsity: Sparsity, is_held: np.ndarray, variance: float, drift: float
    ) -> None:
        def strength(side: np.ndarray) -> np.ndarray:
            return np.maximum(variance / side**2 + DRIFT_PENALTY * drift / side, LEAST_PENALTY)

        self.on, self.is_held, side = on, is_held, on.wall_cell_size
        self.wall = on.boundary._replace(weight=WALL_PENALTY * strength(side) * on.wall.area * side * is_held)
        ghost = sparsity.jumps.penalty(GHOST_PENALTY * strength(sparsity.jumps.side) * sparsity.jumps.cut_volume)
        ghost.eliminate_zeros()
        self.ghost = Rows.of(ghost)
        integrals = [(rule, [Term(VALUE, VALUE, rule.weight)]) for rule in (on.fluid, self.wall)]
        ridge = sparse.eye_array(on.size) * (RIDGE * np.median(on.volumes))
        self.solver = Solver(
            sparsity.assembler.matrix(*integrals, extra=ghost + ridge, kind=np.float32), sparsity.blocks
        )

    def of(self, inside: np.ndarray, on_wall: np.ndarray) -> np.ndarray:
        """The coefficients that fit values, of shape (channel, n), at the points of the fluid and of the wall."""
        return self.solver.solve(self.on.loads.of(self.on.fluid, inside) + self.on.loads.of(self.wall, on_wall), 1e-6)
