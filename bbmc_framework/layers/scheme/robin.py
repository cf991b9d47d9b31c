"""Walls that mix a value and its slope:  u + l du/dn = a.

Paths end on them as on any wall, and find there

    g = s a + (1 - s) (u - d du/dn),    s = d / (d + l),

from the layers before. With d a share of a cell, that is stable for any length l, and u = g only where the law holds.
For slip, du/dn is the shear rate, and the normal velocity is the wall's.
"""

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...checks import show_point
from ...errors import InputError
from ...model.formulas import Formulas
from ...model.walls import SLIP
from .discretisation import Discretisation
from .given import GivenField

_DEPTH = 0.2  # cells; a slope is up to six times a value over a cell, and their product must stay below 4 / 3


class RobinWalls:
    """Of the velocity, or of the `scalar` of that name."""

    def __init__(self, formulas: Formulas, on: Discretisation, scalar: str | None = None) -> None:
        flow = formulas.flow
        if scalar is None:
            self._law, self._diffusivity = GivenField(formulas.slip_lengths, 1, formulas.frame), None
            self.is_robin = np.array([law is SLIP for law in formulas.laws], bool)
        else:
            self._law = GivenField(formulas.scalar_exchange(scalar), 2, formulas.frame)
            self._diffusivity = flow.scalars[scalar].diffusivity
            self.is_robin = np.array([each.type == "exchange" for each in flow.scalar_conditions(scalar)], bool)
        self.points = np.flatnonzero(self.is_robin[on.wall.patch])
        self._space, self._x, self._normal = on.space, on.wall.x[:, self.points], on.wall_normal[self.points]
        self._depth = _DEPTH * on.wall_cell_size[self.points, None]

    def law(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """l at its `points`, and the a of a scalar."""
        x = self._x
        values = self._law.native(list(x), time)
        is_bad = ~(values[0] >= 0) | ~np.isfinite(values[1:]).all(axis=0)
        for point in np.flatnonzero(is_bad)[:1]:
            name = "slip length" if self._diffusivity is None else "coefficient"
            if not values[0, point] < 0:
                raise self._law.blame(x[:, [point]], time)
            raise InputError(
                f"{', '.join(self._law.terms)}: the {name} must not be negative, but is {values[0, point]:g} "
                f"at {show_point(self._law.frame.to_user(x[:, point]))}, t = {time:.6g}"
            )
        with np.errstate(divide="ignore"):
            return (values[0] if self._diffusivity is None else self._diffusivity / values[0]), values[-1]

    def values(self, given: np.ndarray, table: np.ndarray, time: float) -> np.ndarray:
        """`given`, which has a row for every wall point, with g for the field in `table`."""
        if not len(self.points):
            return given
        (length, ambient), fields, normal = self.law(time), self._space.at(table, self._x), self._normal
        slope, wall = np.einsum("nj,njc->nc", normal[:, :PRESSURE], fields[:, 1:]), given[self.points]
        if self._diffusivity is None:
            slope[:, :PRESSURE] += np.einsum("njc,nc->nj", fields[:, 1:], normal)
        else:
            wall[:, 0] = ambient
        slip = (1 - self._depth / (self._depth + length[:, None])) * (fields[:, 0] - self._depth * slope - wall)
        if self._diffusivity is None:
            slip -= normal * (slip * normal).sum(axis=1, keepdims=True)
        values = given.copy()
        values[self.points] = wall + slip * (np.arange(CHANNELS) < PRESSURE)
        return values

    def is_free(self, time: float) -> np.ndarray:
        """Marks those of `points` where the law gives only the slope."""
        return np.asarray(
            np.isinf(self._law.native(list(self._x), time)[0] ** (1 if self._diffusivity is None else -1))
        )
