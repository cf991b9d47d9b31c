"""Fluid that enters by an outlet brings energy without bound, unless the outlet resists it.

    nu du/dn - (p - p_out) n = -c u,    c = beta max(-u . n - allowance, 0)

The allowance leaves a developed inflow and a creeping one as they are.
"""

from typing import NamedTuple

import numpy as np

from ...algebra.quads import PRESSURE
from .operators import Operators

_BETA = 0.5  # which bounds the energy (Esmaily Moghadam and others, 2011)
_DEVELOPED_PEAK = 2.5  # times the mean speed; a pipe has 2, and a triangular duct 2.2
_CREEPING_REYNOLDS = 10.0  # on the outlet's size


class Traction(NamedTuple):
    """At every wall point: what is added to the pressure, and the velocity's outward slope."""

    pressure: np.ndarray
    slopes: np.ndarray


class Backflow:
    def __init__(self, operators: Operators, is_outlet: np.ndarray, nu: float) -> None:
        on, self._nu = operators.on, nu
        self._points, self._count, self._space = np.flatnonzero(is_outlet), len(is_outlet), on.space
        self._x, self._normal, self._area = (
            on.wall.x[:, is_outlet],
            operators.wall_normal[self._points],
            on.wall.area[is_outlet],
        )
        self._patch = np.unique(on.wall.patch[is_outlet], return_inverse=True)[1]
        self._patch_area = np.bincount(self._patch, self._area)
        self._creeping = _CREEPING_REYNOLDS * nu / self._patch_area ** (1 / max(on.grid.dimension - 1, 1))
        self._dt = operators.dt * operators.shares[0][on.layout.halvings[on.wall_piece[is_outlet]]]

    def traction(self, table: np.ndarray) -> Traction | None:
        """None if no outlet resists the velocity in `table`."""
        velocity, outflow = self._outflow(table)
        if not (outflow < -self._creeping[self._patch]).any():
            return None
        entering = np.maximum(-np.bincount(self._patch, outflow * self._area) / self._patch_area, 0)
        drag = _BETA * np.maximum(-outflow - (_DEVELOPED_PEAK * entering + self._creeping)[self._patch], 0)
        # A path that goes this deep through the outlet must not lose more than all of its velocity.
        depth = 2 * (np.abs(outflow) * self._dt + np.sqrt(2 * self._nu * self._dt))
        traction = Traction(np.zeros(self._count), np.zeros((self._count, 4)))
        traction.pressure[self._points] = drag * outflow
        along = velocity - outflow[:, None] * self._normal
        traction.slopes[self._points] = -along * (drag / (self._nu + drag * depth))[:, None]
        return traction

    def flow_rates(self, table: np.ndarray, has_inlet: bool) -> np.ndarray:
        """In and out through the outlets. Without an inlet, an outlet that only supplies the flow does not count."""
        flux = self._outflow(table)[1] * self._area
        entering, leaving = (np.bincount(self._patch, np.maximum(sign * flux, 0)) for sign in (-1, 1))
        return np.array([(entering if has_inlet else np.minimum(entering, leaving)).sum(), leaving.sum()])

    def _outflow(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        velocity = self._space.at(table, self._x)[:, 0]
        velocity[:, PRESSURE] = 0.0
        return velocity, (velocity * self._normal).sum(axis=1)
