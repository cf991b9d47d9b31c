"""The sizes and speeds of a flow, found before any layer is run."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..fields.program import compile_formulas
from ..model.flow import Flow
from ..model.formulas import Formulas, Terms, depends_on_time, total
from ..model.surface import WallPoints
from ..running.problem import Problem
from .geometry import Geometry

_POINTS, _WITNESSES, _INSTANTS, _TIME_POINTS = 4096, 1024, 4, 1021
_WALL_POINTS_ACROSS = {1: 10, 2: 600, 3: 100}
_DIFFUSION_LENGTHS, _SMOOTHED_LENGTHS = 8.0, 4.0  # times the root of diffusivity and time
_NARROWEST_DATA = 6.0  # times narrower than the geometry: finer data is left to refinement


@dataclass(frozen=True)
class Survey:
    """`width` is the usual distance across the fluid. `length` is that, or the scale of the data if smaller.

    `period` is the time over which the data change. Each wall point has the size of its `feature`.
    `start` is when marching begins: for a steady state, after the data have stopped changing, if they do.
    Whole fields are compared at `points`, spread over the fluid if the layers cover all of it, and
    otherwise near the probes, since the edge of the layers is wrong by design.
    """

    width: float
    length: float
    speed: float
    period: float
    start: float
    keeps_changing: bool
    is_whole: bool
    periodic: tuple[int, ...]
    wall: WallPoints
    feature: np.ndarray
    points: np.ndarray


def diffusivities(flow: Flow) -> list[float]:
    return [flow.nu, *(scalar.diffusivity for scalar in flow.scalars.values())]


def reach(problem: Problem, speed: float, spreads: float, periodic: tuple[int, ...]) -> np.ndarray:
    """The box that matters: all of the domain, or the part that paths from the probes can reach."""
    flow, output = problem.flow, problem.output
    box, duration = np.array(flow.domain.bounds, float), problem.times[-1] - flow.initial_time
    wants_walls = output.forces or output.torques or output.flow_rates or output.fluxes
    if math.isinf(duration) or flow.pressure == "solve" or (wants_walls and flow.domain.bounded):
        return box
    radius = speed * duration + spreads * math.sqrt(2 * max(diffusivities(flow)) * duration) or flow.domain.length
    points = problem.points
    if wants_walls:
        points = np.vstack([points, flow.domain.wall_points(flow.domain.length / 50).x.T])
    near = np.array([np.maximum(points.min(axis=0) - radius, box[0]), np.minimum(points.max(axis=0) + radius, box[1])])
    near[:, periodic] = box[:, periodic]
    return near


def survey(problem: Problem) -> Survey:
    flow, formulas = problem.flow, problem.formulas(0)
    geometry, periodic = problem.built(geometry_of, 0), formulas.periodic_axes
    durations = problem.times - flow.initial_time
    duration, first = float(durations[-1]), float(durations[durations > 0].min(initial=math.inf))
    slowest = min(diffusivities(flow))
    box, speed = reach(problem, 0.0, 4.0, periodic), 0.0
    for _ in range(2):  # the speed decides the box, in which the speed is sought
        diagonal = float(np.linalg.norm(box[1] - box[0]))
        wall = geometry.wall(diagonal / _WALL_POINTS_ACROSS[flow.dimension], box)
        width, feature = _features(flow, geometry, wall, diagonal)
        scale = min(width, _DIFFUSION_LENGTHS * math.sqrt(slowest * first))
        calm = min(scale, diagonal) ** 2 / (8 * flow.nu)
        start = flow.initial_time + (1e6 * calm if math.isinf(duration) and _is_timed(formulas) else 0.0)
        data = _Data(formulas, _points_in(geometry, box, problem.points), wall, start, duration if duration < math.inf else 100 * calm)
        speed = data.speed(min(duration, calm), diagonal)
        box, previous = reach(problem, speed, 4.0, periodic), box
        if (box == previous).all():
            break
    scale = min(scale, diagonal)
    length = min(scale, max(data.length(1e-4 * scale, _SMOOTHED_LENGTHS * math.sqrt(slowest * first)), scale / _NARROWEST_DATA))
    period = data.period()
    length = min(length, _DIFFUSION_LENGTHS * math.sqrt(slowest * period)) if duration < math.inf else length
    keeps_changing = math.isinf(duration) and period < 1e5 * calm
    feature = np.minimum(feature, _opening_sizes(formulas, wall, data.walls[0].at(data.instants[-1]).any(axis=0)))
    is_whole = bool((box == np.array(flow.domain.bounds)).all())
    points = data.points if is_whole else _points_in(geometry, reach(problem, 0.0, 1.0, periodic), problem.points)
    sizes = min(width, diagonal), length, speed, period
    return Survey(*sizes, start, keeps_changing, is_whole, periodic, wall, feature, points[:, -_WITNESSES:])


def geometry_of(problem: Problem, member: int) -> Geometry:
    return Geometry(problem.members[member].domain)


def _features(flow: Flow, geometry: Geometry, wall: WallPoints, diagonal: float) -> tuple[float, np.ndarray]:
    """The usual gap between walls, and at each wall point the gap or the solid's thickness."""
    if not len(wall.area):
        return math.inf, np.zeros(0)
    gap, solid = geometry.chord(wall, -1.01 * diagonal), geometry.chord(wall, diagonal)
    is_wall = (np.array(flow.kinds) == "velocity")[wall.patch]
    width = np.quantile(gap, 0.4, weights=wall.area * (is_wall + 1e-6), method="inverted_cdf")
    return float(width), np.minimum(gap, solid)


def _opening_sizes(formulas: Formulas, wall: WallPoints, is_moving: np.ndarray) -> np.ndarray:
    """At each wall point, the size of the outlet or the moving wall that it is part of."""
    if formulas.flow.dimension == 1 or not len(wall.area):
        return np.full(len(wall.area), math.inf)
    condition = np.unique([id(each) for each in formulas.conditions], return_inverse=True)[1][wall.patch]
    is_active = is_moving | (np.array(formulas.flow.kinds) == "outlet")[wall.patch]
    size = np.bincount(condition, wall.area)[condition] ** (1 / (formulas.flow.dimension - 1))
    return np.where(np.bincount(condition, is_active)[condition] > 0, 1.3 * size, math.inf)


def _points_in(geometry: Geometry, box: np.ndarray, probes: np.ndarray) -> np.ndarray:
    random, found = np.random.default_rng(0), list[np.ndarray]()
    for _ in range(50):
        points = random.uniform(*box, (4 * _POINTS, box.shape[1])).T
        found.append(points[:, geometry.distance(points) < 0])
        if sum(each.shape[1] for each in found) >= _POINTS:
            break
    return np.hstack([probes[:: len(probes) // 64 + 1].T, *found])


def _driving(formulas: Formulas) -> tuple[list[Terms], list[Terms]]:
    """The data that act in the fluid, then those that act on walls; the velocity's come first."""
    names = formulas.flow.scalars
    inside = [formulas.pressure | formulas.forces, *map(formulas.scalar_source, names)]
    walls = [formulas.scalar_walls(name, kind) for name in names for kind in ("value", "flux")]
    return inside, [formulas.walls, formulas.outlet_pressure, *walls]


def _is_timed(formulas: Formulas) -> bool:
    return any(depends_on_time(terms) for group in _driving(formulas) for terms in group)


class _Data:
    """A flow's given fields, sampled in space and time. Values that are not finite are left to the paths to report."""

    def __init__(self, formulas: Formulas, points: np.ndarray, wall: WallPoints, start: float, span: float) -> None:
        self.flow, self.start, self.span = formulas.flow, start, span
        self.instants = start + span * ((np.arange(_INSTANTS) + 0.618) / _INSTANTS) ** 2
        inside, walls = _driving(formulas)
        initial = [formulas.initial, *map(formulas.scalar_initial, self.flow.scalars)]
        self.initial, self.inside, self.walls = (
            [_Sampled(terms, x) for terms in group] for group, x in ((initial, points), (inside, points), (walls, wall.x))
        )
        self.wall, self.points = wall, points

    def speed(self, duration: float, distance: float) -> float:
        def largest(field: _Sampled, share: float = 1.0) -> float:
            sizes = (np.linalg.norm(field.at(time), axis=0) for time in self.instants)
            return max(float(np.quantile(each, share)) if each.size else 0.0 for each in sizes)

        push = largest(self.inside[0], 0.98)
        is_outlet = (np.array(self.flow.kinds, str) == "outlet")[self.wall.patch]
        if is_outlet.any():
            push += max(np.ptp(self.walls[1].at(time)[0, is_outlet]) for time in self.instants) / self.flow.rho / distance
        driven = min(push * duration, math.sqrt(push * distance))
        speed = max(largest(self.initial[0], 0.98), largest(self.walls[0]), driven)
        if not math.isfinite(speed * speed):
            raise InputError("the velocities of this flow overflow; choose other units")
        return speed

    def length(self, nudge: float, smoothed: float) -> float:
        """The size of the smallest front in an initial field, or of the usual feature of a source.

        A source acts through its integral, so a spike that adds little to that does not count. Nor do
        initial features below the size `smoothed`, which diffusion removes.
        """
        shortest, time = math.inf, self.instants[-1]
        for field in (*self.initial, *self.inside):
            values = field.at(time)
            slopes = np.abs([field.at(time, nudge * axis[:, None]) - values for axis in np.eye(self.flow.dimension)]).max(axis=(0, 1)) / nudge
            extent, steepest = np.ptp(values, axis=1).max(), np.sort(slopes)[-3:].min()
            if field in self.inside:
                extent, steepest = 2 * np.abs(values - np.median(values, axis=1, keepdims=True)).max(axis=0).mean(), slopes.mean()
            if extent > 1e-6 * np.abs(values).max() and steepest > 0:
                shortest = min(shortest, max(3 * extent / steepest, 0 if field in self.inside else smoothed))
        return float(shortest)

    def period(self) -> float:
        """The least time in which a field at its fastest would cover its range."""
        times = self.start + self.span * (np.arange(_TIME_POINTS) + 0.5) / _TIME_POINTS
        nudge, shortest = 1e-2 * self.span / _TIME_POINTS, math.inf
        for field in (*self.inside, *self.walls):
            if field.is_timed and field.x.size:
                few = field.thinned(self.instants)
                values, later = (np.array([few.at(time + shift) for time in times]) for shift in (0, nudge))
                fastest, size = np.abs(later - values).max() / nudge, np.abs(values).max()
                if fastest * self.span > 1e-6 * size:
                    shortest = min(shortest, max(size / fastest, self.span / 1e5))
                elif np.ptp(values, axis=0).max() > 1e-6 * size:  # it changes in jumps
                    jumps = (np.abs(np.diff(values, axis=0)).max(axis=(1, 2)) > 1e-6 * size).sum()
                    shortest = min(shortest, self.span / (4 * max(jumps, 1)))
        return float(shortest)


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
