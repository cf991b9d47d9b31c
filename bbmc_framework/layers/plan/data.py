"""How large, how fine and how quick the given fields of a flow are."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...fields.graph import SHEAR_RATE, TIME, substitute, variable
from ...fields.program import compile_formulas
from ...fields.tracing import ScalarField, evaluate
from ...model.components import law_of
from ...model.flow import Flow
from ...model.formulas import ANY_VELOCITY, Formulas, References, Terms, depends_on_time, total
from ...model.surface import WallPoints
from .fronts import Field, Fronts, fronts_of, no_fronts
from .medium import Medium
from .timing import TIME_POINTS, Course, Timing, refuse_aperiodic, settling_time, timing

_INSTANTS, _MOST_PATCHES, _SETTLING_POINTS = 4, 16, 128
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
    inside += _driving(formulas.seeing(velocity=ANY_VELOCITY))[0] if formulas.uses_velocity else []
    walls = [formulas.slip_lengths, formulas.lumped_laws, *map(formulas.scalar_exchange, formulas.flow.scalars)]
    return [each for each in inside if each], [each for each in walls if each]


def settled(formulas: Formulas, points: np.ndarray, wall: WallPoints, unit: float) -> float:
    """A time by which all the data have their limits, and never change again."""
    start = formulas.flow.initial_time
    times = [
        settling_time(name, partial(field.raw, field.x), start, unit) for name, field in _timed(formulas, points, wall)
    ]
    return max([start, *times])


def check_period(formulas: Formulas, points: np.ndarray, wall: WallPoints, period: float, context: str = "") -> None:
    for name, field in _timed(formulas, points, wall):
        refuse_aperiodic(name + context, partial(field.values, field.x), formulas.flow.initial_time, period)


def _timed(formulas: Formulas, points: np.ndarray, wall: WallPoints) -> Iterator[tuple[str, "_Sampled"]]:
    """Each term of the data that depends on time, at some points that broadcast against times."""
    on_wall = wall.x[:, [*_middles(wall), *_spread(len(wall.area), _SETTLING_POINTS)]]
    inside = points[:, _spread(points.shape[1], _SETTLING_POINTS)]
    for groups, x in zip(_all_data(formulas), (inside, on_wall), strict=True):
        for name, rows in (term for terms in groups for term in terms.items()):
            if x.size and depends_on_time({name: rows}):
                yield name, _Sampled({name: rows}, x[:, :, None])


def references(formulas: Formulas, points: np.ndarray, wall: WallPoints, time: float) -> References:
    """The usual pressure of the outlets, and each scalar's usual value on walls, or else at the start."""
    flow = formulas.flow
    time = math.nextafter(time, math.inf)  # wall values need not be defined at the initial instant
    is_outlet = np.array([law.gives_pressure for law in formulas.laws], bool)[wall.patch]
    pressures = np.zeros(0)
    if flow.pressure == "solve":
        pressures = _Sampled(formulas.outlet_pressure, wall.x[:, is_outlet]).at(time)[0]
    scalars = {}
    for name in flow.scalars:
        given = _on_walls(formulas, name, wall, time)
        scalars[name] = _usual(given if given.size else _Sampled(formulas.scalar_initial(name), points).at(time)[0])
    return References(_usual(pressures), scalars)


def _usual(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if values.size else 0.0


def _on_walls(formulas: Formulas, scalar: str, wall: WallPoints, time: float) -> np.ndarray:
    """The values that walls hold a scalar at, or draw it toward."""
    is_held = np.array([each.type == "value" for each in formulas.flow.scalar_conditions(scalar)], bool)[wall.patch]
    values = _Sampled(formulas.scalar_walls(scalar, "value"), wall.x).at(time)[0, is_held]
    if exchange := formulas.scalar_exchange(scalar):
        coefficient, ambient = _Sampled(exchange, wall.x).at(time)
        values = np.append(values, ambient[coefficient > 0])
    return np.asarray(values)


def _all_data(formulas: Formulas) -> tuple[list[Terms], list[Terms]]:
    (inside, walls), (inside_laws, wall_laws) = _driving(formulas), _coefficients(formulas)
    return inside + inside_laws, walls + wall_laws


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def _middles(wall: WallPoints) -> list[int]:
    """One point of each patch."""
    members = (np.flatnonzero(wall.patch == patch) for patch in np.unique(wall.patch))
    return [int(points[len(points) // 2]) for points in members]


class Couplings(NamedTuple):
    """It `is_buoyant` if a force depends on a scalar, and `is_reacting` if a scalar's source is not linear in them.

    The sources of the `inert` scalars depend on no scalar.
    """

    is_buoyant: bool = False
    is_reacting: bool = False
    inert: tuple[str, ...] = ()


class Data:
    """A flow's given fields, sampled in space and time. Values that are not finite are left to the paths to report."""

    def __init__(
        self, formulas: Formulas, points: np.ndarray, wall: WallPoints, start: float, span: float, length: float
    ) -> None:
        self.flow, self.start, self.span = formulas.flow, start, span
        self.instants = start + span * ((np.arange(_INSTANTS) + 0.618) / _INSTANTS) ** 2
        inside, walls = _all_data(formulas)
        initial = [formulas.initial, *map(formulas.scalar_initial, self.flow.scalars)]
        self.initial, self.inside, self.walls = (
            [_Sampled(terms, x) for terms in group]
            for group, x in ((initial, points), (inside, points), (walls, wall.x))
        )
        self.wall, self.points, self._formulas = wall, points, formulas
        self.medium = Medium.of(formulas, points, self.instants, length)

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
        if not self.flow.scalars:
            return 0.0
        time, raised = self.instants[-1], self._seeing(self.scalar_ranges)
        change = _Sampled(raised.pressure | raised.forces, self.points).at(time) - self.inside[0].at(time)
        return float(np.median(np.linalg.norm(change, axis=0)))

    @cached_property
    def scalar_ranges(self) -> np.ndarray:
        time = self.instants[-1]
        given = (_on_walls(self._formulas, name, self.wall, time) for name in self.flow.scalars)
        return np.array([np.ptp(np.append(a.at(time), b)) for a, b in zip(self.initial[1:], given, strict=True)])

    def _seeing(self, rises: np.ndarray) -> Formulas:
        """With each scalar so far above its initial field."""
        pairs = zip(self.flow.scalars.items(), rises.tolist(), strict=True)
        return self._formulas.seeing(
            {name: partial(_raised, scalar.initial, self.flow, rise) for (name, scalar), rise in pairs}
        )

    def length(self, step: float, smoothed: float) -> float:
        """The size of the smallest front in an initial field, or of the usual feature of a source.

        A source acts through its integral, so a spike that adds little to that does not count. Nor do
        initial features below the size `smoothed`, which diffusion removes.
        """
        shortest = math.inf
        for field in (*self.initial, *self.inside):
            time = self._peak_time(field)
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

    def _peak_time(self, field: "_Sampled") -> float:
        """A pulse shows its shape only while it lasts."""
        if not (field.is_timed and field.x.size):
            return float(self.instants[-1])
        times = self.start + self.span * (np.arange(TIME_POINTS) + 0.5) / TIME_POINTS
        return float(times[np.abs(self.courses[field.timed_names](times)).max(axis=(0, 1)).argmax()])

    def couplings(self) -> Couplings:
        if not self.flow.scalars:
            return Couplings()
        x, time = self.points[:, :256], self.instants[-1]
        usual = np.abs(list(self._formulas.references.scalars.values()))
        ranges = np.where(self.scalar_ranges > 0, self.scalar_ranges, np.where(usual > 0, usual, 1.0))
        by_rise = [
            [_Sampled(terms, x).at(time) for terms in _driving(self._seeing(share * ranges))[0]]
            for share in (0.0, 0.37, 0.74)
        ]
        force, *sources = zip(*by_rise, strict=True)
        is_bent = [np.abs(a - 2 * b + c).max() > 1e-9 * np.abs([a, b, c]).max() for a, b, c in sources]
        inert = [name for name, (a, _, c) in zip(self.flow.scalars, sources, strict=True) if (a == c).all()]
        return Couplings(bool((force[0] != force[2]).any() or self._buoyancy()), any(is_bent), tuple(inert))

    def fronts(self, box: np.ndarray, is_fluid: Field) -> Fronts:
        """Of the part of the velocity's source that depends on it, at the last instant."""
        if not self._formulas.uses_velocity:
            return no_fronts(self.flow.dimension)
        moving = self._formulas.seeing(velocity=ANY_VELOCITY)
        source, at_rest, time = (
            _Sampled(moving.pressure | moving.forces, self.points),
            self.inside[0],
            self.instants[-1],
        )
        return fronts_of(lambda x: np.abs(source.values(x, time) - at_rest.values(x, time)).max(axis=0), box, is_fluid)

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
            # The ends of patches are known without a scan, so a field that is even on the sides needs none.
            is_even = field in self.walls and not any(
                np.ptp(field.at(time)[:, sides], axis=1).any() for time in self.instants if x.size
            )
            if is_even or not (field.terms and x.size):
                continue
            x = x[:, np.random.default_rng(0).choice(x.shape[1], _LINES[len(x)])][:, :, None].repeat(count, axis=2)
            x[axis] = places
            for time in self.instants if field.is_timed else self.instants[-1:]:
                values = field.values(x, time)
                extent = max(np.ptp(values, axis=(1, 2)).max(), 1e-6 * np.abs(values).max(), 1e-300)
                steps = np.abs(np.diff(values)).max(axis=(0, 1)) / extent
                shares = np.maximum(shares, np.convolve(steps, np.ones(window), "same"))
        return (places[1:] + places[:-1]) / 2, shares

    @cached_property
    def courses(self) -> dict[str, Course]:
        """Of the fields that depend on time, by the names of their terms that do."""
        timed = [field for field in (*self.inside, *self.walls) if field.is_timed and field.x.size]
        return {field.timed_names: partial(field.values, field.x[:, self._few_points(field), None]) for field in timed}

    def timing(self, window: Sequence[float] | None) -> Timing:
        return timing(list(self.courses.values()), self.start, self.span, window) if self.span else Timing()

    def unseen_changes(self) -> list[str]:
        """A warning for each field that depends on time, and yet was the same whenever it was sampled."""
        interval = self.span / TIME_POINTS
        times = self.start + interval * (np.arange(TIME_POINTS) + 0.5)
        return [
            f"{names} depends on time, but no change was seen. "
            f"A pulse shorter than {interval:.2g} may be missed; set solver.step"
            for names, course in self.courses.items()
            if self.span and not np.ptp(course(times), axis=2).any()
        ]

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
        middles = _middles(self.wall)[:_MOST_PATCHES] if field in self.walls else []
        return np.unique([*largest, *middles, *_spread(field.x.shape[1], 12)]).tolist()


def _raised(initial: ScalarField, flow: Flow, rise: float, x: Any, t: Any) -> Any:
    return evaluate(initial, x, flow.initial_time, flow.fluid) + rise


class _Sampled:
    def __init__(self, terms: Terms, x: np.ndarray) -> None:
        self.terms, self.x, self.is_timed = terms, x, depends_on_time(terms)
        formulas = total(terms, max(map(len, terms.values()), default=1))
        self._native = compile_formulas(substitute(formulas, {TIME: variable(3)}))

    @property
    def timed_names(self) -> str:
        return ", ".join(name for name, rows in self.terms.items() if depends_on_time({name: rows}))

    def raw(self, x: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        """The rows of `x` broadcast against `time`."""
        return np.asarray(self._native([*x, *[0.0] * (3 - len(x)), time]))

    def values(self, x: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.raw(x, time), posinf=0.0, neginf=0.0)

    def at(self, time: float, shift: float | np.ndarray = 0.0) -> np.ndarray:
        return self.values(self.x + shift, time)
