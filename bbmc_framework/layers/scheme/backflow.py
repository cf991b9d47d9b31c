"""Fluid that enters by an outlet brings energy without bound, unless the outlet resists it.

    nu du/dn - (p - p_out) n = -c u,    c = beta max(-u . n - allowance, 0)

The allowance leaves a developed inflow and a creeping one as they are. Few paths reach an outlet that the flow
crosses slowly, so the traction is a load of the fit.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...splines.space import COEFFICIENTS
from .discretisation import Discretisation

_BETA = 0.5  # which bounds the energy (Esmaily Moghadam and others, 2011)
_DEVELOPED_PEAK = 2.5  # times the mean speed; a pipe has 2, and a triangular duct 2.2
_CREEPING_REYNOLDS = 10.0  # on the outlet's size


def _parts(on: Discretisation, is_outlet: np.ndarray) -> np.ndarray:
    """A label for each connected opening, since one patch may hold several."""
    functions = on.space.pieces[on.wall_piece[is_outlet], COEFFICIENTS:]
    links = functions[:, :1].repeat(functions.shape[1]), functions.ravel()
    if on.layout.basis is not None:  # cells of two sizes are joined only by the functions that hang
        hanging, free = on.layout.basis[own := np.unique(functions)].nonzero()
        links = np.append(links[0], own[hanging]), np.append(links[1], free)
    graph = coo_array((np.ones(len(links[0]), bool), links), (on.size, on.size))
    return np.asarray(connected_components(graph, directed=False)[1][functions[:, 0]])


class Backflow:
    def __init__(self, on: Discretisation, is_outlet: np.ndarray, admits_inflow: np.ndarray, nu: float) -> None:
        self._points, self._count, self._space = np.flatnonzero(is_outlet), len(is_outlet), on.space
        self._x, self._normal, self._area = (
            on.wall.x[:, is_outlet],
            on.wall_normal[self._points],
            on.wall.area[is_outlet],
        )
        patch = on.wall.patch[is_outlet]
        (patches, _), self._opening = np.unique([patch, _parts(on, is_outlet)], axis=1, return_inverse=True)
        self._is_one_way = ~admits_inflow[patches]
        self._areas = np.bincount(self._opening, self._area)
        self._creeping = _CREEPING_REYNOLDS * nu / self._areas ** (1 / max(on.grid.dimension - 1, 1))

    def drag(self, table: np.ndarray, strength: float, most: np.ndarray | float = np.inf) -> np.ndarray | None:
        """c at every wall point, or None if no outlet resists the velocity in `table`. It is at `most` so large.

        `strength` multiplies it and divides the allowance, to which a strong drag would only pin the inflow.
        """
        excess = self.excess_inflow(table, strength)
        if not excess.any():
            return None
        drag = np.zeros(self._count)
        drag[self._points] = _BETA * excess
        return np.asarray(strength * np.minimum(drag, most))

    def excess_inflow(self, table: np.ndarray, strength: float = 1.0) -> np.ndarray:
        """The speed beyond the allowance at which fluid enters, at each point of an outlet."""
        outflow = self._outflow(table)
        entering = np.maximum(-np.bincount(self._opening, outflow * self._area) / self._areas, 0)
        allowance = _DEVELOPED_PEAK * entering + self._creeping
        return np.asarray(np.maximum(-outflow - allowance[self._opening] / strength, 0))

    def flow_rates(self, table: np.ndarray, has_inlet: bool) -> np.ndarray:
        """In and out through the outlets. Without an inlet, an outlet that only supplies the flow does not count."""
        flux = self._outflow(table) * self._area
        entering, leaving = (np.bincount(self._opening, np.maximum(sign * flux, 0)) for sign in (-1, 1))
        return np.array([(entering if has_inlet else np.minimum(entering, leaving)) @ self._is_one_way, leaving.sum()])

    def _outflow(self, table: np.ndarray) -> np.ndarray:
        return np.asarray((self._space.at(table, self._x)[:, 0] * self._normal).sum(axis=1))
