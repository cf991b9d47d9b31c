"""The pressure: the potential whose gradient takes the divergence out of a fitted layer.

    (K + S + B) (p' - p) = [-(q, div u) + <q, (u - g) . n>] / dt - S p - B (p - p_out)

K is the Laplacian, S damps the shortest waves, and B holds outlets at their pressure. p is divided by the density.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...algebra.quads import PRESSURE, load, quad
from ...algebra.rows import sizes_of
from ...checks import show_point
from ...errors import InputError
from ...fields.jit import entry
from ...model.frame import Frame
from ...model.walls import WallLaw
from ...splines.forms import SLOPES, VALUE, Term
from ...splines.loads import Rule, spread
from ...splines.penalties import slope_penalty
from ...splines.space import Space, field_in, weights_at
from ..parameters import OUTLET_PENALTY, PRESSURE_DAMPING, RIDGE, SLIVER, SLIVER_STIFFNESS
from .discretisation import Discretisation
from .systems import Sparsity

_LARGEST_IMBALANCE = 0.03  # of the flow through the walls
_SINGLE_PRECISION_CELLS = 200
_RESPONSE_TOLERANCE = 1e-8


class Poisson:
    """`laws` has one law for each patch. K, S and B are weighted by the `shares` of the step that the cells take.

    S takes the `path_shares` where those differ.
    A drag leaves each fluid point only the share `mobility` of its response to the pressure.
    `lumped_loads` are those of a unit pressure on each of the `lumped_patches`, and then on all other outlets.
    """

    def __init__(
        self,
        sparsity: Sparsity,
        laws: Sequence[WallLaw],
        shares: np.ndarray,
        mobility: np.ndarray | float = 1.0,
        path_shares: np.ndarray | None = None,
    ) -> None:
        self.on = on = sparsity.on
        wall, jumps, dimension, share = on.wall, sparsity.jumps, on.grid.dimension, shares[on.layout.halvings]
        self.is_sealed = np.array([law.gives_normal_flux for law in laws], bool)[wall.patch]
        self.is_outlet = np.array([law.gives_pressure for law in laws], bool)[wall.patch]
        self.outlet_weight = OUTLET_PENALTY * share[on.wall_piece] * wall.area / on.wall_cell_size * self.is_outlet
        # For each wall point: the vector area through which the flux is given, then the weight of its pressure.
        self._wall = np.zeros((len(wall.area), 4))
        self._wall[:, :dimension], self._wall[:, 3] = (wall.normal * wall.area * self.is_sealed).T, self.outlet_weight
        strength = PRESSURE_DAMPING * (shares if path_shares is None else path_shares)[jumps.halvings]
        strength *= jumps.volume / jumps.side**2
        strength *= self._beside(jumps.matrix, mobility) if np.ndim(mobility) else 1.0
        damping, self._damping = sparsity.penalty(strength)
        ridge = sparse.eye_array(on.size) * (
            RIDGE * np.min(mobility) * np.median(on.volumes) / np.ptp(on.grid.box, axis=0).max() ** 2
        )
        weight = on.fluid.weight * share[on.layout.piece] * mobility
        laplacian = on.fluid, [Term(slope, slope, weight) for slope in SLOPES[:dimension]]
        outlets = on.boundary, [Term(VALUE, VALUE, self.outlet_weight)]
        # The Laplacian's condition is the square of the cells along the box, and single precision must outlast it.
        cells = np.ptp(on.grid.box, axis=0).max() / on.grid.finest / np.sqrt(np.min(mobility))
        kind = np.float32 if cells < _SINGLE_PRECISION_CELLS else float
        self.solver = sparsity.solver(
            [laplacian, outlets], damping + (ridge + self._pins() + self._slivers(weight)), kind, has_smooth_errors=True
        )
        is_lumped = np.array([law.is_lumped for law in laws], bool)[wall.patch]
        self.lumped_patches = np.unique(wall.patch[is_lumped])
        if is_lumped.any():
            rule = on.boundary._replace(weight=self.outlet_weight)
            masks = [*(wall.patch == patch for patch in self.lumped_patches), ~is_lumped]
            loads = [on.loads.of(rule, 1.0 * mask[None]) for mask in masks]
            self.lumped_loads = np.array([each[:, 0] for each in loads])
            self.lumped_responses = np.array([self.solve(each, _RESPONSE_TOLERANCE) for each in loads[:-1]])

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

    def _pins(self) -> sparse.sparray:
        """In a region without an outlet, one function is held for the solver's sake, and the mean is then removed."""
        on, region = self.on, self.on.function_region
        self._wall_region = on.layout.region[on.wall_piece]
        self.is_closed = ~np.isin(np.arange(region.max() + 1), self._wall_region[self.is_outlet])
        self._share = self.is_closed[region] * on.volumes / np.bincount(region, on.volumes)[region]
        return sparse.diags_array(pins(on, self.is_closed) * on.volumes / on.grid.smallest.min() ** 2)

    def outflow(self, wall_velocity: np.ndarray, time: float, frame: Frame) -> np.ndarray:
        """The given flux through each wall point. Refuses a net flow into a closed region."""
        normal = (wall_velocity * self._wall)[:, :PRESSURE].sum(axis=1)
        flows = (normal, np.abs(normal), np.linalg.norm(wall_velocity, axis=1) * self.on.wall.area)
        net, gross, sliding = (np.bincount(self._wall_region, each, len(self.is_closed)) for each in flows)
        # Coarse wall points cannot judge a small imbalance, or a small region; it is then spread over the region.
        is_unbalanced = (
            self.is_closed & (np.abs(net) > _LARGEST_IMBALANCE * gross + 2e-3 * sliding) & (gross > 0.05 * gross.sum())
        )
        for region in np.flatnonzero(is_unbalanced)[:1]:
            strongest = self.on.wall.x[:, np.argmax(np.abs(normal) / self.on.wall.area * (self._wall_region == region))]
            sense = "inflow" if net[region] < 0 else "outflow"
            raise InputError(
                f"boundary: the walls give a net {sense} of {abs(net[region]):.3g} "
                f"at t = {time:g}, strongest at {show_point(frame.to_user(strongest))}, but the fluid is "
                'incompressible and has no way out; make a patch type = "outlet", or balance the velocities'
            )
        return np.asarray(normal)

    def loads(
        self, table: np.ndarray, outflow: np.ndarray, outlets: np.ndarray, dt: float, moments: np.ndarray
    ) -> np.ndarray:
        """For the new velocity and the old pressure in `table`, and the pressure `outlets` at wall points."""
        on, given = self.on, outflow / dt - self.outlet_weight * outlets

        def fill(first: int, last: int, sums: np.ndarray) -> None:
            _divergence(on.space, table, on.fluid, on.boundary, self._wall, given, dt, first, last, sums)

        loads = on.loads.total(fill, moments)
        loads[:, 0] -= self._damping.times(table)[:, PRESSURE]
        if self.is_closed.any():
            loads[:, 0] -= self._share * np.bincount(on.function_region, loads[:, 0])[on.function_region]
        return loads

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """p' - p"""
        return self.without_mean(self.solver.solve(loads, tolerance)[:, 0])

    def without_mean(self, pressure: np.ndarray) -> np.ndarray:
        if not self.is_closed.any():
            return pressure
        return np.asarray(
            pressure - np.bincount(self.on.function_region, self._share * pressure)[self.on.function_region]
        )


def pins(on: Discretisation, is_closed: np.ndarray) -> np.ndarray:
    """Marks the largest free function of each closed region."""
    largest, order = np.zeros(len(is_closed), int), np.argsort(on.volumes[: on.layout.free], kind="stable")
    largest[on.function_region[order]] = order
    return np.isin(np.arange(on.size), largest[is_closed])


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


@entry
def add_gradients(space: Space, table: np.ndarray, fluid: Rule, first: int, last: int, sums: np.ndarray) -> None:
    """The moments of the gradient of the last channel."""
    for piece in range(first, last):
        for i in range(fluid.starts[piece], fluid.starts[piece + 1]):
            weights, w = weights_at(space, piece, fluid.x[0, i], fluid.x[1, i], fluid.x[2, i]), fluid.weight[i]
            _, dx, dy, dz = field_in(space, table, piece, weights)
            spread(space, sums, piece - first, weights, quad(w * dx[PRESSURE], w * dy[PRESSURE], w * dz[PRESSURE], 0.0))
