"""How large, how fine and how quick the given fields of a flow are."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.graph import SHEAR_RATE, TIME, substitute, variable
from ...fields.program import compile_formulas
from ...fields.tracing import ScalarField, evaluate
from ...model.components import law_of
from ...model.flow import Flow
from ...model.formulas import Formulas, Terms, depends_on_time, total
from ...model.surface import WallPoints
from .medium import Medium

_INSTANTS, _TIME_POINTS, _MOST_PATCHES = 4, 8191, 16
_LINES, _PLACES_IN_A_WIDTH, _MOST_PLACES = {1: 1, 2: 12, 3: 48}, 40, 8000
_INLET_INSTANTS, _INLET_POINTS = 257, 64
_STIRRED = 0.1  # of a scalar's range, by which it usually differs from its layered rest


def _driving(formulas: Formulas) -> tuple[list[Terms], list[Terms]]:
    """The data that act in the fluid, then those that act on walls; the velocity's come first."""
    names = formulas.flow.scalars
    inside = [formulas.pressure | formulas.forces, *map(formulas.scalar_source, names)]
    walls = [formulas.scalar_walls(name, kind) for name in names for kind in ("value", "flux")]
    return inside, [formulas.walls, formulas.outlet_pressure, *walls]


def _coefficients(formulas: Formulas) -> tuple[list[Terms], list[Terms]]:
    """Likewise for the laws that depend on the flow, at an arbitrary one."""
    inside: list[Terms] = [{name: substitute(rows, {SHEAR_RATE: 1.0}) for name, rows in formulas.viscosity.items()}]
    inside += _driving(formulas.seeing(velocity=(0.61, -0.37, 0.23)))[0] if formulas.uses_velocity else []
    walls = [formulas.slip_lengths, formulas.lumped_laws, *map(formulas.scalar_exchange, formulas.flow.scalars)]
    return [each for each in inside if each], [each for each in walls if each]


def is_timed(formulas: Formulas) -> bool:
    return any(depends_on_time(terms) for group in (*_driving(formulas), *_coefficients(formulas)) for terms in group)


class Data:
    """A flow's given fields, sampled in space and time. Values that are not finite are left to the paths to report."""

    def __init__(
        self, formulas: Formulas, points: np.ndarray, wall: WallPoints, start: float, span: float, is_transient: bool
    ) -> None:
        self.flow, self.start, self.span = formulas.flow, start, span
        self.instants = start + span * ((np.arange(_INSTANTS) + 0.618) / _INSTANTS) ** 2
        self._is_transient, self.notes = is_transient, list[str]()
        inside, walls = (
            first + second for first, second in zip(_driving(formulas), _coefficients(formulas), strict=True)
        )
        initial = [formulas.initial, *map(formulas.scalar_initial, self.flow.scalars)]
        self.initial, self.inside, self.walls = (
            [_Sampled(terms, x) for terms in group]
            for group, x in ((initial, points), (inside, points), (walls, wall.x))
        )
        self.wall, self.points, self._formulas = wall, points, formulas
        self.medium = Medium.of(formulas, points, self.instants)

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
        driven = self.medium.terminal_speed(push, min(push * duration, math.sqrt(push * distance)))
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
            if exchange := self._formulas.scalar_exchange(name):
                coefficient, ambient = _Sampled(exchange, self.wall.x).at(time)
                rise = max(rise, np.ptp(np.append(self.initial[1 + index].at(time), ambient[coefficient > 0])))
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

    def couplings(self) -> tuple[bool, bool]:
        """Whether a force depends on the scalars, and whether a scalar's source is not linear in them."""
        if not self.flow.scalars:
            return False, False
        x, time, sources = self.points[:, :256], self.instants[-1], []
        for rise in (0.0, 0.37, 0.74):
            raised = self._formulas.seeing(
                {name: partial(_raised, each.initial, self.flow, rise) for name, each in self.flow.scalars.items()}
            )
            sources.append([_Sampled(terms, x).at(time) for terms in _driving(raised)[0]])
        force, *own = zip(*sources, strict=True)
        is_bent = [np.abs(a - 2 * b + c).max() > 1e-9 * np.abs([a, b, c]).max() for a, b, c in own]
        return bool((force[0] != force[2]).any() or self._buoyancy()), any(is_bent)

    def variation(self, axis: int, ends: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Places along an axis, and the largest share of its range by which a field changes there over `width`.

        Each field is scanned along some lines through the fluid or along the walls.
        """
        count = int(min(_PLACES_IN_A_WIDTH * (ends[1] - ends[0]) / width, _MOST_PLACES))
        places, shares = ends[0] + (ends[1] - ends[0]) * (np.arange(count) + 0.5) / count, np.zeros(count - 1)
        window, sides = (
            max(round(width / (places[1] - places[0])), 1),
            np.flatnonzero(np.abs(self.wall.normal[axis]) < 0.05),
        )
        for field in (*self.initial, *self.inside, *self.walls):
            x = field.x[:, sides] if field in self.walls else field.x
            if not (field.terms and x.size):
                continue
            x = x[:, np.random.default_rng(0).choice(x.shape[1], _LINES[len(x)])][:, :, None].repeat(count, axis=2)
            x[axis] = places
            for time in self.instants if field.is_timed else self.instants[-1:]:
                values = field.values(x, time)
                extent = max(np.ptp(values, axis=(1, 2)).max(), 1e-6 * np.abs(values).max(), 1e-300)
                steps = np.abs(np.diff(values)).max(axis=(0, 1)) / extent
                shares = np.maximum(shares, np.convolve(steps, np.ones(window), "same"))
        return (places[1:] + places[:-1]) / 2, shares

    def period(self) -> float:
        """The least time in which a field at its fastest would cover its range, or between two of its jumps."""
        interval, shortest = self.span / _TIME_POINTS, math.inf
        times = self.start + interval * (np.arange(_TIME_POINTS) + 0.5)
        for field in (*self.inside, *self.walls):
            if not (field.is_timed and field.x.size and self.span):
                continue
            x = field.x[:, self._few_points(field), None]
            values, later = (field.values(x, times + shift) for shift in (0, 1e-2 * interval))
            size, rates = np.abs(values).max(), np.abs(later - values).max(axis=(0, 1)) / (1e-2 * interval)
            if rates.max() * self.span > 1e-6 * size:
                shortest = min(shortest, max(size / rates.max(), self.span / 1e5))
            explained = 10 * interval * np.maximum(rates[1:], rates[:-1]) + 1e-3 * size
            if len(jumps := np.flatnonzero(np.abs(np.diff(values)).max(axis=(0, 1)) > explained)):
                gap = np.diff(jumps, prepend=-_TIME_POINTS).min()
                shortest = min(shortest, self.span / (4 * len(jumps)), interval * gap)
            elif not np.ptp(values, axis=2).any() and self._is_transient:
                names = ", ".join(name for name, rows in field.terms.items() if depends_on_time({name: rows}))
                self.notes.append(
                    f"{names} depends on time, but no change was seen. "
                    f"A pulse shorter than {interval:.2g} may be missed; set solver.step"
                )
        return float(shortest)

    def outward_inlets(self) -> list[str]:
        """A warning for each condition that is meant to let fluid in, and never does."""
        notes, times = [], self.start + self.span * (np.arange(_INLET_INSTANTS) + 0.5) / _INLET_INSTANTS
        for name, condition in self.flow.boundaries.items():
            if condition.admits_inflow and law_of(condition).gives_velocity:
                is_own = np.array([each is condition for each in self._formulas.conditions], bool)[self.wall.patch]
                wall = self.wall.select(np.flatnonzero(is_own)[:: 1 + is_own.sum() // _INLET_POINTS])
                velocity = self.walls[0].values(wall.x[:, :, None], times)
                outflow = np.einsum("int,in->t", velocity, wall.normal * wall.area)
                if outflow.min() >= 0 and outflow.max() > 0:
                    notes.append(
                        f"boundary.{name}: this inlet's flow is outward throughout. A positive flow rate enters the "
                        "fluid, so a file from SimVascular needs its sign changed"
                    )
        return notes

    def _few_points(self, field: "_Sampled") -> list[int]:
        """Where it is largest, some others, and on a wall one of each patch."""
        largest = [np.abs(field.at(time)).max(axis=0).argmax() for time in self.instants]
        patches = np.unique(self.wall.patch)[:_MOST_PATCHES].tolist() if field in self.walls else []
        middles = [(own := np.flatnonzero(self.wall.patch == patch))[len(own) // 2] for patch in patches]
        return [*largest, *middles, *np.linspace(0, field.x.shape[1] - 1, 12).astype(int)]


def _raised(initial: ScalarField, flow: Flow, rise: float, x: Any, t: Any) -> Any:
    return evaluate(initial, x, flow.initial_time, flow.fluid) + rise


class _Sampled:
    def __init__(self, terms: Terms, x: np.ndarray) -> None:
        self.terms, self.x, self.is_timed = terms, x, depends_on_time(terms)
        formulas = total(terms, max(map(len, terms.values()), default=1))
        self._native = compile_formulas(substitute(formulas, {TIME: variable(3)}))

    def values(self, x: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        """The rows of `x` broadcast against `time`."""
        return np.nan_to_num(self._native([*x, *[0.0] * (3 - len(x)), time]), posinf=0.0, neginf=0.0)

    def at(self, time: float, shift: float | np.ndarray = 0.0) -> np.ndarray:
        return self.values(self.x + shift, time)
