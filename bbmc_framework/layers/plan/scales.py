"""The characteristic sizes and speeds of a flow, found before any layer is run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.flow import Flow
from ...model.formulas import Formulas
from ...model.surface import WallPoints
from ...running.problem import Problem
from ...splines.geometry import Geometry
from ...splines.nearest import NearestWalls, nearest_walls
from ..scheme.operators import diffusivities
from .alignment import aligned
from .data import Couplings, Data, check_period, references, settled
from .fronts import Fronts
from .medium import Medium
from .shallows import cell_aspects
from .timing import ROUNDED_TIME, Timing, periodic_timing

_POINTS, _MONITOR_POINTS = 4096, 1024
_WALL_POINTS_ACROSS = {1: 10, 2: 600, 3: 70}
_DIFFUSION_LENGTHS, _SMOOTHED_LENGTHS = 8.0, 4.0  # times the root of diffusivity and time
_FACING = -0.8  # the cosine between the normals of a passage's walls
_PASSAGE_SHARE = 1.6  # cut cells follow a gap better than a solid or an opening of its size
_LONG_WIDTHS = 3.0
_NARROWEST_DATA = {1: 6.0, 2: 2.0, 3: 1.5}  # times narrower than the geometry: finer data is left to refinement


@dataclass(frozen=True)
class Scales:
    """`width` is the usual distance across the fluid. `length` is that, or the scale of the data if smaller.

    The fluid fills the share `filled` of the layers' box.
    Each wall point has the size of its `feature`, and the `narrowness` of its passage, obstacle or opening.
    `is_solid` marks those of walls that no fluid crosses.
    `start` is when marching begins: for a steady state, after the data have stopped changing.
    Whole fields are compared at the monitor `points`, spread over the fluid if the layers cover all of it, and
    otherwise near the probes, since the edge of the layers is wrong by design.
    `variation` has, for each axis that is long enough for long cells, `Data.variation` over a width.
    Cells may be larger than usual by the `aspects` along each axis. A drag jumps at the `fronts`.
    `scalar_ranges` are those of each scalar's given values.
    """

    width: float
    length: float
    speed: float
    filled: float
    start: float
    timing: Timing
    is_whole: bool
    periodic: tuple[int, ...]
    wall: WallPoints
    feature: np.ndarray
    narrowness: np.ndarray
    is_solid: np.ndarray
    points: np.ndarray
    variation: dict[int, tuple[np.ndarray, np.ndarray]]
    aspects: tuple[float, ...]
    fronts: Fronts
    couplings: Couplings
    scalar_ranges: np.ndarray
    notes: list[str]
    medium: Medium


def scales_of(problem: Problem) -> Scales:
    """In the frame of the cells."""
    return aligned(problem).built(_characteristic_scales)


def departures(problem: Problem, member: int) -> Formulas:
    """The formulas of a member in the frame of the cells, as departures from its usual pressure and scalars."""
    formulas, scales = aligned(problem).formulas(member), scales_of(problem)
    has_same_walls = problem.flow_of(member).domain is problem.flow.domain  # else the wall points are not its own
    sampled = formulas if has_same_walls else aligned(problem).formulas(0)
    return formulas.departing_from(references(sampled, scales.points, scales.wall, scales.start))


def reach(
    problem: Problem, speed: float, spreads: float, periodic: tuple[int, ...], viscosity: float | None = None
) -> np.ndarray:
    """The box that matters: all of the domain, or the part that paths can reach from where outputs are wanted."""
    flow, output = problem.flow, problem.output
    box = np.array(flow.domain.bounds, float)
    duration = problem.times[-1] - flow.initial_time
    wants_walls = problem._totals or output.volume or output.streamlines or problem._whole
    if math.isinf(duration) or output.repeat or flow.pressure == "solve" or (wants_walls and flow.domain.bounded):
        return box
    spread = math.sqrt(2 * max(diffusivities(flow, viscosity)) * duration)
    radius = speed * duration + spreads * spread or flow.domain.length
    points = problem.points
    if output.shear:
        points = np.vstack([points, problem.built(walls_of_probes, 0).x.T])
    if wants_walls:
        points = np.vstack([points, flow.domain.wall_points(flow.domain.length / 50).x.T])
    near = np.array([np.maximum(points.min(axis=0) - radius, box[0]), np.minimum(points.max(axis=0) + radius, box[1])])
    near[:, periodic] = box[:, periodic]
    return near


def _characteristic_scales(problem: Problem) -> Scales:
    flow, given = problem.flow, problem.formulas(0)
    geometry, periodic = problem.built(geometry_of, 0), given.periodic_axes
    duration = float(problem.times[-1] - flow.initial_time)
    is_steady = math.isinf(duration)
    slowest = min(diffusivities(flow))
    first_wait = duration if problem.output.repeat else shortest_wait(problem.times, [flow.initial_time])
    first_spread = math.sqrt(slowest * first_wait)
    box = reach(problem, 0.0, 4.0, periodic)
    for _ in range(2):  # the speed decides the box, in which the speed is sought
        diagonal = float(np.linalg.norm(box[1] - box[0]))
        wall = geometry.wall(diagonal / _WALL_POINTS_ACROSS[flow.dimension], box)
        width, gap, solid = _features(flow, geometry, wall, diagonal)
        inside, filled = _points_in(geometry, box, problem.points)
        if periodic and (area := wall.area @ _absorbs(flow)[wall.patch]):
            # A periodic face cuts gaps short. Twice the volume over the area is that between two plates.
            width = max(width, min(2 * filled * np.prod(box[1] - box[0]) / area, (box[1] - box[0]).min()))
        scale = min(width, _DIFFUSION_LENGTHS * first_spread, diagonal)
        calm = scale**2 / (8 * flow.nu)
        start = settled(given, inside, wall, calm) if is_steady else flow.initial_time
        formulas = given.departing_from(references(given, inside, wall, start))
        data = Data(formulas, inside, wall, start, 100 * calm if is_steady else duration, scale or diagonal)
        speed = data.speed(min(duration, calm), diagonal)
        box, previous = reach(problem, speed, 4.0, periodic), box
        if (box == previous).all():
            break

    narrowest = scale / _NARROWEST_DATA[flow.dimension]
    detail = data.length(1e-4 * scale, _SMOOTHED_LENGTHS * first_spread)
    length = min(scale, max(detail, narrowest))
    if layer := data.medium.layer(speed, flow.nu):  # of Brinkman or Ekman
        length = min(length, max(_DIFFUSION_LENGTHS * layer, narrowest))
    timing = Timing() if is_steady else _timing(problem, data)
    if len(wall.area):  # quick changes make thin layers on walls
        quickest = min(timing.period, shortest_wait(problem.times, timing.jumps))
        length = min(length, _DIFFUSION_LENGTHS * math.sqrt(slowest * quickest))

    sliding = data.walls[0].at(data.instants[-1])
    is_sealed = np.abs((sliding * wall.normal).sum(axis=0)) <= 1e-3 * speed
    is_solid = _absorbs(flow)[wall.patch] & is_sealed
    openings = _opening_sizes(formulas, wall, np.abs(sliding).sum(axis=0) > 0)
    passages, obstacles = _passages(flow, geometry, wall, width), _obstacle_sizes(geometry, wall, solid)
    is_whole = bool((box == np.array(flow.domain.bounds)).all())
    points = inside if is_whole else _points_in(geometry, reach(problem, 0.0, 1.0, periodic), problem.points)[0]
    couplings = data.couplings()
    # Buoyancy may drive rolls that nothing given foretells.
    is_long = (box[1] - box[0] > _LONG_WIDTHS * width) & is_whole & (not couplings.is_buoyant)
    long_axes = [axis for axis in np.flatnonzero(is_long).tolist() if axis not in periodic]
    notes = data.outward_inlets() + ([] if is_steady else data.unseen_changes())
    if start > flow.initial_time and (couplings.is_reacting or not walls_give_values(flow)):
        notes.append(
            "this steady state may depend on what the walls and sources did before they stopped changing, "
            "which is left out. Ask for a late time instead"
        )
    return Scales(
        width=min(width, diagonal),
        length=length,
        speed=speed,
        filled=filled,
        start=start,
        timing=timing,
        is_whole=is_whole,
        periodic=periodic,
        wall=wall,
        feature=np.minimum.reduce([gap, solid, openings]),
        narrowness=np.minimum.reduce([passages, obstacles, openings]),
        is_solid=is_solid,
        points=points[:, -_MONITOR_POINTS:],
        variation={axis: data.variation(axis, box[:, axis], width) for axis in long_axes},
        aspects=cell_aspects(
            wall, is_solid, gap, box[1] - box[0], width, min(detail / 2, openings.min(initial=np.inf))
        ),
        fronts=data.fronts(box, lambda x: geometry.distance(x) < 0),
        couplings=couplings,
        scalar_ranges=data.scalar_ranges,
        notes=notes,
        medium=data.medium,
    )


def _timing(problem: Problem, data: Data) -> Timing:
    if not problem.output.repeat:
        return data.timing(problem.output.statistics)
    check_period(problem.formulas(0), data.points, data.wall, data.span)
    for number, name in enumerate(aligned(problem).original.twins):
        check_period(problem.formulas(1 + 2 * number), data.points, data.wall, data.span, f", once {name} is nudged,")
    return periodic_timing(list(data.courses.values()), data.start, data.span)


def shortest_wait(times: np.ndarray, events: Sequence[float]) -> float:
    """From any of the `events` to the next of the `times`. One that is at an event, but for rounding, is before it."""
    waits = np.subtract.outer(times, events)
    is_later = waits > ROUNDED_TIME * np.abs(events)
    return float(waits[is_later].min(initial=math.inf))


def _absorbs(flow: Flow) -> np.ndarray:
    return np.array([law.absorbs for law in flow._laws], bool)


def walls_give_values(flow: Flow) -> bool:
    """Of the velocity and of every scalar, each somewhere."""
    kinds = ([each.type for each in scalar.boundaries.values()] for scalar in flow.scalars.values())
    return bool(_absorbs(flow).any()) and all({"value", "exchange"} & set(each) for each in kinds)


def geometry_of(problem: Problem, member: int) -> Geometry:
    return Geometry(problem.flow_of(member).domain)


def walls_of_probes(problem: Problem, member: int) -> NearestWalls:
    return nearest_solid_walls(problem, member, problem.points.T)


def nearest_solid_walls(problem: Problem, member: int, x: np.ndarray) -> NearestWalls:
    """Inlets, outlets, mirrors and periodic faces are no walls."""
    formulas = problem.formulas(member)
    pairs = zip(formulas.laws, formulas.conditions, strict=True)
    is_wall = np.array([law.absorbs and not condition.admits_inflow for law, condition in pairs], bool)
    if not is_wall.any():
        raise InputError("output.shear: the domain has no wall")
    return nearest_walls(problem.built(geometry_of, member), x, is_wall, formulas.periodic_axes)


def _features(
    flow: Flow, geometry: Geometry, wall: WallPoints, diagonal: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The usual gap between walls, and at each wall point the gap and the solid's thickness."""
    if not len(wall.area):
        return math.inf, np.zeros(0), np.zeros(0)
    offset = geometry.distance(wall.x)
    gap, solid = geometry.chord(wall, -1.01 * diagonal, offset), geometry.chord(wall, diagonal, offset)
    weights = wall.area * (_absorbs(flow)[wall.patch] + 1e-6)
    width = np.quantile(gap, 0.4, weights=weights, method="inverted_cdf")
    return float(width), gap, solid


def _passages(flow: Flow, geometry: Geometry, wall: WallPoints, width: float) -> np.ndarray:
    """The gap where two solid walls face each other. That in a corner, or up to an open face, carries no flow."""
    if not len(wall.area) or math.isinf(width):
        return np.full(len(wall.area), math.inf)
    gap, is_solid = geometry.chord(wall, -width, geometry.distance(wall.x), _FACING), _absorbs(flow)
    beyond = geometry.patch(wall.x - np.where(np.isfinite(gap), gap, 0) * wall.normal)
    return np.where(is_solid[wall.patch] & is_solid[beyond], _PASSAGE_SHARE * gap, math.inf)


def _obstacle_sizes(geometry: Geometry, wall: WallPoints, thickness: np.ndarray) -> np.ndarray:
    """The `thickness` of the solid, where it is about as small in a second direction: a rod or a bead, not a plate."""
    sizes, own = np.full(len(thickness), math.inf), np.flatnonzero(np.isfinite(thickness))
    if len(wall.x) == 1 or not len(own):
        return sizes
    normal, middle = wall.normal[:, own], wall.x[:, own] + thickness[own] / 2 * wall.normal[:, own]
    for axis in np.eye(len(normal))[:, :, None]:
        along = axis - normal * (axis * normal).sum(axis=0)
        step = 1.5 * thickness[own] * along / np.maximum(np.linalg.norm(along, axis=0), 0.5)
        is_small = (geometry.hit(middle, middle + step) <= 1) & (geometry.hit(middle, middle - step) <= 1)
        sizes[own[is_small]] = thickness[own[is_small]]
    return sizes


def _opening_sizes(formulas: Formulas, wall: WallPoints, is_moving: np.ndarray) -> np.ndarray:
    """At each wall point, the size of the outlet or the moving wall that it is part of."""
    if formulas.flow.dimension == 1 or not len(wall.area):
        return np.full(len(wall.area), math.inf)
    condition = np.unique([id(each) for each in formulas.conditions], return_inverse=True)[1][wall.patch]
    is_active = is_moving | np.array([law.gives_pressure for law in formulas.laws], bool)[wall.patch]
    size = np.bincount(condition, wall.area)[condition] ** (1 / (formulas.flow.dimension - 1))
    return np.where(np.bincount(condition, is_active)[condition] > 0, 1.3 * size, math.inf)


def _points_in(geometry: Geometry, box: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, float]:
    """Some probes and random points in the fluid, and the share of the box that it fills."""
    random, inside = np.random.default_rng(0), list[np.ndarray]()
    wanted = _POINTS // 4 if geometry.domain.distance_error else _POINTS  # a mesh's distance is dear
    while sum(each.shape[1] for each in inside) < wanted and len(inside) < 50:
        points = random.uniform(box[0], box[1], (2 * wanted, box.shape[1])).T
        inside.append(points[:, geometry.distance(points) < 0])
    filled = max(sum(each.shape[1] for each in inside), 0.5) / (2 * wanted * len(inside))
    return np.hstack([probes[:: len(probes) // 64 + 1].T, *inside]), filled
