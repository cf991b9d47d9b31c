"""The pressure: the potential whose gradient takes the divergence out of a fitted layer."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..checks import show_point
from ..errors import InputError
from ..fields.jit import entry
from ..splines.space import Space, field_at, padded, spread
from .discretisation import Discretisation
from .linear import Factored, gram

# Velocity and pressure share one space, which leaves the pressure's shortest waves free unless damped.
_DAMPING = {1: 1e-2, 2: 2e-3, 3: 5e-4}
_OUTLET_WEIGHT = 100.0
_LARGEST_IMBALANCE = 0.03  # of the flow through the walls


class Projection:
    """`kinds` gives the kind of boundary at each wall point. Pressures here are divided by the density."""

    def __init__(self, on: Discretisation, kinds: np.ndarray) -> None:
        self.on, cover, layout = on, on.cover, on.layout
        along_axes = (gram(on.space.basis(cover.x, axis), cover.weight) for axis in range(on.space.dimension))
        self.stiffness = sum(along_axes, start=next(along_axes)).tocsr()
        self.is_sealed, is_outlet = (kinds == "velocity") | (kinds == "symmetry"), kinds == "outlet"
        self.sealed, self.outlet = on.wall.select(self.is_sealed), on.wall.select(is_outlet)
        self._sealed_x, self._sealed_normal = padded(self.sealed.x), padded(self.sealed.normal)
        self._outlet_weight = _OUTLET_WEIGHT * self.outlet.area / on.wall_size[is_outlet]
        outlet_basis = on.space.basis(self.outlet.x)
        damping = gram(layout.kinks, _DAMPING[on.space.dimension] * layout.kink_volume / layout.kink_size**2)
        matrix = self.stiffness + damping + gram(outlet_basis, self._outlet_weight) + on.ridge(self.stiffness)
        self.system = Factored(matrix, on.order)
        # In a region without an outlet, the pressure has zero mean.
        count, self._region = connected_components(on.mass, directed=False)
        self._is_closed = ~np.isin(np.arange(count), self._region[outlet_basis.indices])
        volumes = np.asarray(on.mass.sum(axis=1))
        self._share = (
            self._is_closed[self._region]
            * volumes
            / np.maximum(np.bincount(self._region, volumes), 1e-300)[self._region]
        )
        basis = on.space.basis(self.sealed.x)
        self._sealed_region = self._region[basis.indices[basis.indptr[:-1]]]

    def outflow(self, wall_velocity: np.ndarray, time: float) -> np.ndarray:
        """The given normal velocity at the sealed points. Refuses a net flow into a closed region."""
        normal = (wall_velocity * self.sealed.normal).sum(axis=0)
        flows = (normal, np.abs(normal), np.linalg.norm(wall_velocity, axis=0))
        net, gross, sliding = (
            np.bincount(self._sealed_region, each * self.sealed.area, len(self._is_closed)) for each in flows
        )
        # Coarse wall points cannot judge a small imbalance, or a small region; it is then spread over the region.
        is_unbalanced = (
            self._is_closed & (np.abs(net) > _LARGEST_IMBALANCE * gross + 2e-3 * sliding) & (gross > 0.05 * gross.sum())
        )
        for region in np.flatnonzero(is_unbalanced)[:1]:
            strongest = self.sealed.x[:, np.argmax(np.abs(normal) * (self._sealed_region == region))]
            sense = "inflow" if net[region] < 0 else "outflow"
            raise InputError(
                f"boundary: the walls give a net {sense} of {abs(net[region]):.3g} "
                f"at t = {time:g}, strongest at {show_point(strongest)}, but the fluid is incompressible and has no "
                'way out; make a patch type = "outlet", or balance the velocities'
            )
        return np.asarray(normal)

    def outlet_loads(self, pressure: np.ndarray) -> np.ndarray:
        return self.on.space.project(self.outlet.x, pressure * self._outlet_weight, self.on.size)[:, 0]

    def solve(
        self, fitted: np.ndarray, pressure: np.ndarray, outflow: np.ndarray, outlets: np.ndarray, dt: float
    ) -> np.ndarray:
        """The new pressure, from the one that the paths carried and the divergence that they left."""
        on, loads = self.on, np.zeros_like(fitted)
        _divergence(
            on.space,
            fitted,
            on.points.x,
            on.points.weight,
            self._sealed_x,
            self._sealed_normal,
            self.sealed.area,
            outflow,
            loads,
        )
        excess = loads[:, 0] - self._share * np.bincount(self._region, loads[:, 0])[self._region]
        loads[:, 0] = self.stiffness @ pressure + outlets + excess / dt
        solved = self.system.solve(loads)[:, 0]
        return np.asarray(solved - np.bincount(self._region, self._share * solved)[self._region])


@entry
def _divergence(
    space: Space, table: np.ndarray, x: np.ndarray, weight: np.ndarray,
    wall: np.ndarray, normal: np.ndarray, area: np.ndarray, outflow: np.ndarray, loads: np.ndarray,
) -> None:  # fmt: skip
    """-div u in the fluid and the excess outflow on the wall. Both vanish with the error, as does their noise."""
    for i in range(len(weight)):
        _, dx, dy, dz = field_at(space, table, x[0, i], x[1, i], x[2, i])
        spread(space, loads, x[0, i], x[1, i], x[2, i], (-weight[i] * (dx[0] + dy[1] + dz[2]), 0.0, 0.0, 0.0))
    for i in range(len(area)):
        u = field_at(space, table, wall[0, i], wall[1, i], wall[2, i])[0]
        excess = u[0] * normal[0, i] + u[1] * normal[1, i] + u[2] * normal[2, i] - outflow[i]
        spread(space, loads, wall[0, i], wall[1, i], wall[2, i], (area[i] * excess, 0.0, 0.0, 0.0))
