"""How large, how fine and how quick the given fields of a flow are."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.program import compile_formulas
from ...fields.tracing import ScalarField, evaluate
from ...model.flow import Flow
from ...model.formulas import Formulas, Terms, depends_on_time, total
from ...model.surface import WallPoints

_INSTANTS, _TIME_POINTS = 4, 1021
_STIRRED = 0.1  # of a scalar's range, by which it usually differs from its layered rest


def _driving(formulas: Formulas) -> tuple[list[Terms], list[Terms]]:
    """The data that act in the fluid, then those that act on walls; the velocity's come first."""
    names = formulas.flow.scalars
    inside = [formulas.pressure | formulas.forces, *map(formulas.scalar_source, names)]
    walls = [formulas.scalar_walls(name, kind) for name in names for kind in ("value", "flux")]
    return inside, [formulas.walls, formulas.outlet_pressure, *walls]


def is_timed(formulas: Formulas) -> bool:
    return any(depends_on_time(terms) for group in _driving(formulas) for terms in group)


class Data:
    """A flow's given fields, sampled in space and time. Values that are not finite are left to the paths to report."""

    def __init__(self, formulas: Formulas, points: np.ndarray, wall: WallPoints, start: float, span: float) -> None:
        self.flow, self.start, self.span = formulas.flow, start, span
        self.instants = start + span * ((np.arange(_INSTANTS) + 0.618) / _INSTANTS) ** 2
        inside, walls = _driving(formulas)
        initial = [formulas.initial, *map(formulas.scalar_initial, self.flow.scalars)]
        self.initial, self.inside, self.walls = (
            [_Sampled(terms, x) for terms in group]
            for group, x in ((initial, points), (inside, points), (walls, wall.x))
        )
        self.wall, self.points, self._formulas = wall, points, formulas

    def speed(self, duration: float, distance: float) -> float:
        def largest(field: _Sampled, share: float = 1.0) -> float:
            sizes = (np.linalg.norm(field.at(time), axis=0) for time in self.instants)
            return max(float(np.quantile(each, share)) if each.size else 0.0 for each in sizes)

        push = max(largest(self.inside[0], 0.98), _STIRRED * self._buoyancy())
        is_outlet = np.array([law.gives_pressure for law in self.flow._laws], bool)[self.wall.patch]
        if is_outlet.any():
            push += (
                max(np.ptp(self.walls[1].at(time)[0, is_outlet]) for time in self.instants) / self.flow.rho / distance
            )
        driven = min(push * duration, math.sqrt(push * distance))
        speed = max(largest(self.initial[0], 0.98), largest(self.walls[0]), driven)
        if not math.isfinite(speed * speed):
            raise InputError("the velocities of this flow overflow; choose other units")
        return speed

    def _buoyancy(self) -> float:
        """How much the force changes when the scalars rise by the range of their given values."""
        time, scalars = self.instants[-1], {}
        for index, (name, scalar) in enumerate(self.flow.scalars.items()):
            is_held = np.array([each.type == "value" for each in self.flow.scalar_conditions(name)], bool)[
                self.wall.patch
            ]
            rise = np.ptp(np.append(self.initial[1 + index].at(time), self.walls[2 + 2 * index].at(time)[0, is_held]))
            scalars[name] = partial(_raised, scalar.initial, self.flow, float(rise))
        if not scalars:
            return 0.0
        raised = self._formulas.seeing(scalars)
        change = _Sampled(raised.pressure | raised.forces, self.points).at(time) - self.inside[0].at(time)
        return float(np.median(np.linalg.norm(change, axis=0)))

    def length(self, step: float, smoothed: float) -> float:
        """The size of the smallest front in an initial field, or of the usual feature of a source.

        A source acts through its integral, so a spike that adds little to that does not count. Nor do
        initial features below the size `smoothed`, which diffusion removes.
        """
        shortest, time = math.inf, self.instants[-1]
        for field in (*self.initial, *self.inside):
            values = field.at(time)
            shifted = np.array([field.at(time, step * axis[:, None]) for axis in np.eye(self.flow.dimension)])
            slopes = np.abs(shifted - values).max(axis=(0, 1)) / step
            extent, steepest = np.ptp(values, axis=1).max(), np.sort(slopes)[-3:].min()
            if field in self.inside:
                extent = 2 * np.abs(values - np.median(values, axis=1, keepdims=True)).max(axis=0).mean()
                steepest = slopes.mean()
            if extent > 1e-6 * np.abs(values).max() and steepest > 0:
                shortest = min(shortest, max(3 * extent / steepest, 0 if field in self.inside else smoothed))
        return float(shortest)

    def variation(self, axis: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Places along an axis, and the largest share of its range by which a field changes there over `step`."""
        shift, is_side = step / 2 * np.eye(self.flow.dimension)[:, [axis]], np.abs(self.wall.normal[axis]) < 0.05
        places, shares = [np.zeros(0)], [np.zeros(0)]
        for field in (*self.initial, *self.inside, *self.walls):
            chosen = is_side if field in self.walls else slice(None)
            for time in self.instants if field.is_timed else self.instants[-1:]:
                if size := np.abs(values := field.at(time)).max(initial=0.0):
                    extent = max(np.ptp(values, axis=1).max(), 1e-6 * size)
                    changes = [np.abs(field.at(time, sign * shift) - values).max(axis=0) for sign in (1, -1)]
                    places.append(field.x[axis, chosen])
                    shares.append(np.add(*changes)[chosen] / extent)
        return np.concatenate(places), np.concatenate(shares)

    def period(self) -> float:
        """The least time in which a field at its fastest would cover its range."""
        times = self.start + self.span * (np.arange(_TIME_POINTS) + 0.5) / _TIME_POINTS
        step, shortest = 1e-2 * self.span / _TIME_POINTS, math.inf
        for field in (*self.inside, *self.walls):
            if field.is_timed and field.x.size and self.span:
                few = field.thinned(self.instants)
                values, later = (np.array([few.at(time + shift) for time in times]) for shift in (0, step))
                fastest, size = np.abs(later - values).max() / step, np.abs(values).max()
                if fastest * self.span > 1e-6 * size:
                    shortest = min(shortest, max(size / fastest, self.span / 1e5))
                elif np.ptp(values, axis=0).max() > 1e-6 * size:  # it changes in jumps
                    jumps = (np.abs(np.diff(values, axis=0)).max(axis=(1, 2)) > 1e-6 * size).sum()
                    shortest = min(shortest, self.span / (4 * max(jumps, 1)))
        return float(shortest)


def _raised(initial: ScalarField, flow: Flow, rise: float, x: Any, t: Any) -> Any:
    return evaluate(initial, x, flow.initial_time, flow.fluid) + rise


class _Sampled:
    def __init__(self, terms: Terms, x: np.ndarray) -> None:
        self.terms, self.x, self.is_timed = terms, x, depends_on_time(terms)
        self._native = compile_formulas(total(terms, max(map(len, terms.values()), default=1)))

    def at(self, time: float, shift: float | np.ndarray = 0.0) -> np.ndarray:
        return np.nan_to_num(self._native(list(self.x + shift), time), posinf=0.0, neginf=0.0)

    def thinned(self, instants: np.ndarray) -> "_Sampled":
        """The same field at a few points, among them those where it is largest."""
        largest = [np.abs(self.at(time)).max(axis=0).argmax() for time in instants]
        return _Sampled(self.terms, self.x[:, [*largest, *np.linspace(0, self.x.shape[1] - 1, 12).astype(int)]])
