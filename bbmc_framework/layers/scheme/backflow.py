"""Fluid that enters by an outlet brings energy without bound, unless the outlet resists it.

    nu du/dn - (p - p_out) n = -c u,    c = beta max(-u . n - allowance, 0)

The allowance leaves a developed inflow and a creeping one as they are. Few paths reach an outlet that the flow
crosses slowly, so the traction is a load of the fit.
"""

import numpy as np

from .operators import Operators

_BETA = 0.5  # which bounds the energy (Esmaily Moghadam and others, 2011)
_MOST_COURANT = 0.2  # of c, which acts on the layer before; a cell's edge responds nine times as fast as its mean
_DEVELOPED_PEAK = 2.5  # times the mean speed; a pipe has 2, and a triangular duct 2.2
_CREEPING_REYNOLDS = 10.0  # on the outlet's size


class Backflow:
    def __init__(self, operators: Operators, is_outlet: np.ndarray, nu: float) -> None:
        on = operators.on
        self._points, self._count, self._space = np.flatnonzero(is_outlet), len(is_outlet), on.space
        self._x, self._normal, self._area = (
            on.wall.x[:, is_outlet],
            operators.wall_normal[self._points],
            on.wall.area[is_outlet],
        )
        self._patch = np.unique(on.wall.patch[is_outlet], return_inverse=True)[1]
        self._patch_area = np.bincount(self._patch, self._area)
        self._creeping = _CREEPING_REYNOLDS * nu / self._patch_area ** (1 / max(on.grid.dimension - 1, 1))
        dt = operators.dt * operators.shares[0][on.layout.halvings[on.wall_piece[is_outlet]]]
        self._most = _MOST_COURANT * on.wall_cell_size[is_outlet] / dt

    def drag(self, table: np.ndarray) -> np.ndarray | None:
        """c at every wall point, or None if no outlet resists the velocity in `table`."""
        outflow = self._outflow(table)
        if not (outflow < -self._creeping[self._patch]).any():
            return None
        entering = np.maximum(-np.bincount(self._patch, outflow * self._area) / self._patch_area, 0)
        allowance, drag = (_DEVELOPED_PEAK * entering + self._creeping)[self._patch], np.zeros(self._count)
        drag[self._points] = np.clip(_BETA * (-outflow - allowance), 0, self._most)
        return drag

    def flow_rates(self, table: np.ndarray, has_inlet: bool) -> np.ndarray:
        """In and out through the outlets. Without an inlet, an outlet that only supplies the flow does not count."""
        flux = self._outflow(table) * self._area
        entering, leaving = (np.bincount(self._patch, np.maximum(sign * flux, 0)) for sign in (-1, 1))
        return np.array([(entering if has_inlet else np.minimum(entering, leaving)).sum(), leaving.sum()])

    def _outflow(self, table: np.ndarray) -> np.ndarray:
        return np.asarray((self._space.at(table, self._x)[:, 0] * self._normal).sum(axis=1))
