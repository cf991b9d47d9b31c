"""The pressure: the potential whose gradient takes the divergence out of a fitted layer.

    (K + S + B) (p' - p) = [-(q, div u) + <q, (u - g) . n>] / dt - S p - B (p - p_out)

K is the Laplacian, S damps the shortest waves, and B holds outlets at their pressure. p is divided by the density.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...algebra.quads import PRESSURE, load, quad
from ...algebra.rows import sizes_of
from ...fields.jit import entry
from ...model.walls import WallLaw
from ...splines.forms import SLOPES, VALUE, Term
from ...splines.loads import Rule, spread
from ...splines.penalties import slope_penalty
from ...splines.space import Space, field_in, weights_at
from ..parameters import OUTLET_PENALTY, PRESSURE_DAMPING, RIDGE, SLIVER, SLIVER_STIFFNESS
from .continuity import Continuity
from .systems import Sparsity

_SINGLE_PRECISION_CELLS = 200
_RESPONSE_TOLERANCE = 1e-8
_USUAL_ASPECT = 2.0  # in longer cells, the solver underrates its error in proportion, and stirs the flow across them


class Poisson:
    """`laws` has one law for each patch. S is weighted by the `shares` of the step that the cells' paths take.

    A drag leaves each fluid point only the share `mobility` of its response to the pressure.
    `lumped_loads` are those of a unit pressure on each of `Continuity.openings`.
    """

    def __init__(
        self,
        sparsity: Sparsity,
        laws: Sequence[WallLaw],
        shares: np.ndarray,
        mobility: np.ndarray | float = 1.0,
    ) -> None:
        self.on = on = sparsity.on
        wall, jumps, dimension = on.wall, sparsity.jumps, on.grid.dimension
        self._continuity = continuity = Continuity(on, laws)
        self.outlet_weight = OUTLET_PENALTY * wall.area / on.wall_cell_size * continuity.is_outlet
        # For each wall point: the vector area through which the flux is given, then the weight of its pressure.
        self._wall = np.zeros((len(wall.area), 4))
        self._wall[:, :dimension], self._wall[:, 3] = (
            (wall.normal * wall.area * continuity.is_sealed).T,
            self.outlet_weight,
        )
        strength = PRESSURE_DAMPING * shares[on.layout.halvings[jumps.piece]]
        strength *= jumps.volume / jumps.side**2
        strength *= self._beside(jumps.matrix, mobility) if np.ndim(mobility) else 1.0
        damping, self._damping = sparsity.penalty(strength)
        ridge = sparse.eye_array(on.size) * (
            RIDGE * np.min(mobility) * np.median(on.volumes) / np.ptp(on.grid.box, axis=0).max() ** 2
        )
        weight = on.fluid.weight * mobility
        laplacian = on.fluid, [Term(slope, slope, weight) for slope in SLOPES[:dimension]]
        outlets = on.boundary, [Term(VALUE, VALUE, self.outlet_weight)]
        # The Laplacian's condition is the square of the cells along the box, and single precision must outlast it.
        cells = np.ptp(on.grid.box, axis=0).max() / on.grid.finest / np.sqrt(np.min(mobility))
        kind = np.float32 if cells < _SINGLE_PRECISION_CELLS else float
        pins = sparse.diags_array(continuity.is_pinned * on.volumes / on.grid.smallest.min() ** 2)
        self.solver = sparsity.solver(
            [laplacian, outlets], damping + (ridge + pins + self._slivers(weight)), kind, has_smooth_errors=True
        )
        sides = on.space.sizes(slice(None))
        self._strictness = max(float((sides.max(axis=0) / sides.min(axis=0)).max()) / _USUAL_ASPECT, 1.0)
        if len(continuity.lumped_patches):
            rule = on.boundary._replace(weight=self.outlet_weight)
            self.lumped_loads = np.array([on.loads.of(rule, 1.0 * mask[None])[:, 0] for mask in continuity.openings])
            responses = [
                self.solve(np.outer(each, np.eye(4)[0]), _RESPONSE_TOLERANCE * self._strictness)
                for each in self.lumped_loads[:-1]
            ]
            self.lumped_responses = np.array(responses)

    def _beside(self, rows: sparse.sparray, mobility: np.ndarray | float) -> np.ndarray:
        """Its harmonic mean over the functions of each row."""
        on, sizes = self.on, sizes_of(rows)
        inverse = on.loads.of(on.fluid, 1 / np.atleast_2d(mobility))[:, 0] / np.maximum(on.volumes, 1e-300)
        return np.asarray(sizes.sum(axis=1) / np.maximum(sizes @ np.maximum(inverse, 1), 1e-300))

    def _slivers(self, weight: np.ndarray) -> sparse.sparray:
        """Their few points leave some slopes free. Like the pins, this acts on the increment alone."""
        on = self.on
        volume, weighted = (np.bincount(on.layout.piece, each) for each in (on.fluid.weight, weight))
        pieces = np.flatnonzero(volume < SLIVER * on.space.sizes(np.arange(len(volume))).prod(axis=0))
        return slope_penalty(on.space, pieces, SLIVER_STIFFNESS * weighted[pieces] / volume[pieces])

    def loads(
        self, table: np.ndarray, outflow: np.ndarray, outlets: np.ndarray, dt: float, moments: np.ndarray
    ) -> np.ndarray:
        """For the new velocity and the old pressure in `table`, and the pressure `outlets` at wall points."""
        on, given = self.on, outflow / dt - self.outlet_weight * outlets

        def fill(first: int, last: int, sums: np.ndarray) -> None:
            _divergence(on.space, table, on.fluid, on.boundary, self._wall, given, dt, first, last, sums)

        loads = on.loads.total(fill, moments)
        loads[:, 0] -= self._damping.times(table)[:, PRESSURE]
        loads[:, 0] = self._continuity.balanced(loads[:, 0])
        return loads

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """p' - p"""
        return self._continuity.without_mean(self.solver.solve(loads, tolerance / self._strictness)[:, 0])


@entry
def _divergence(
    space: Space, table: np.ndarray, fluid: Rule, boundary: Rule, wall: np.ndarray, given: np.ndarray, dt: float,
    first: int, last: int, sums: np.ndarray,
) -> None:  # fmt: skip
    """-div u in the fluid and the excess outflow on the wall. Both vanish with the error."""
    for piece in range(first, last):
        for i in range(fluid.starts[piece], fluid.starts[piece + 1]):
            weights = weights_at(space, piece, fluid.x[0, i], fluid.x[1, i], fluid.x[2, i])
            _, dx, dy, dz = field_in(space, table, piece, weights)
            inflow = -fluid.weight[i] / dt * (dx[0] + dy[1] + dz[2])
            spread(space, sums, piece - first, weights, quad(inflow, 0.0, 0.0, 0.0))
        for i in range(boundary.starts[piece], boundary.starts[piece + 1]):
            weights = weights_at(space, piece, boundary.x[0, i], boundary.x[1, i], boundary.x[2, i])
            u, own = field_in(space, table, piece, weights)[0], load(wall, i)
            excess = (u[0] * own[0] + u[1] * own[1] + u[2] * own[2]) / dt - u[PRESSURE] * own[3] - given[i]
            spread(space, sums, piece - first, weights, quad(excess, 0.0, 0.0, 0.0))
