"""A scalar or a kind of particle as the compiled fields that the loop calls. All is in the frame of the cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError, blaming
from ..fields.graph import COORDINATES, ONE, TIME, VELOCITY, ZERO, Node, Vector, apply, substitute, variable
from ..fields.native import Native, raise_held_exception
from ..fields.program import compile_formulas
from ..fields.tracing import Fluid, trace
from ..layers.plan.alignment import aligned
from ..layers.plan.scales import scales_of
from ..model.formulas import Formulas, References, Terms, only, total
from ..model.particles import Particle, Particles
from ..model.region import formulas_of, trial_points
from ..running.problem import Problem
from ..splines.geometry import OFF_WALL
from .openings import openings_of
from .walk import lanes as at
from .walk.lanes import Walk
from .walk.radau import Motion, compile_end, compile_stage

HELD = 1e100  # the coefficient of a wall that holds a value, or that always sticks
_DATA_TIMES = (np.arange(9) + 0.618) / 9  # shares of a run, at which the range of the data is sought


def _rows(first: int, count: int) -> list[Node]:
    return [variable(first + row) for row in range(count)]


class Laws:
    """A `Walk`, with the compiled fields that it points to and the terms that they came from."""

    def __init__(self, problem: Problem, terms: dict[int, Terms], particles: Particles, is_particle: bool) -> None:
        domain, frame = aligned(problem).flow.domain, aligned(problem).frame
        dimension, periodic = domain.dimension, list(problem.flow.periodic_axes)
        self._frame = frame
        self._terms = _geometry_terms(problem) | {field: named for field, named in terms.items() if named}
        self._terms = {at.LAW: {}, at.FORCE: {}} | self._terms
        widths = {field: max(map(len, named.values()), default=3) for field, named in self._terms.items()}
        self.natives = {field: compile_timed(total(named, widths[field])) for field, named in self._terms.items()}
        push = total(self._terms[at.FORCE], dimension)
        motion = Motion(dimension, float(particles.diffusivity), float(particles.relaxation_time), push)
        self.natives |= {at.STAGE: compile_stage(motion), at.END: compile_end(motion)}
        fields = np.zeros((at.FIELD_COUNT, 2), np.int64)
        for field, native in self.natives.items():
            fields[field] = native.address, native.data.ctypes.data
        periods = np.zeros(3)
        periods[periodic] = np.ptp(domain.bounds, axis=0)[periodic]
        self.walk = Walk(
            dimension=dimension,
            diffusivity=float(particles.diffusivity),
            radius=float(particles.radius),
            relaxation_time=float(particles.relaxation_time),
            is_forced=bool(particles.forces),
            is_particle=is_particle,
            fields=fields,
            kinds=problem.built(openings_of).kinds,
            margin=float(domain.distance_error),
            skin=float(OFF_WALL * domain.length),
            periods=periods,
        )

    def blame(self, report: np.ndarray) -> InputError:
        """Of a field that the loop found not to be finite."""
        raise_held_exception()
        named, inputs = self._terms[int(report[at.FAILED_FIELD])], report[at.FAILED_INPUT :]
        culprits = [
            name for name, rows in named.items() if not np.isfinite(compile_timed(rows)(list(inputs[:, None]))).all()
        ]
        point = show_point(self._frame.to_user(inputs[: self.walk.dimension]))
        return InputError(f"{' or '.join(culprits or named)} gives NaN or an infinite value at {point}")


def compile_timed(rows: Sequence[Node]) -> Native:
    """Each point has a time of its own, in the row after its position."""
    return compile_formulas(substitute(rows, {TIME: variable(at.TIME)}))


def _padded(rows: Sequence[Any]) -> list[Any]:
    return [*rows, *[ZERO] * (3 - len(rows))]


def _geometry_terms(problem: Problem) -> dict[int, Terms]:
    domain = aligned(problem).flow.domain
    return {
        at.ROUGH_DISTANCE: {"the domain's distance": formulas_of(domain, "approximate_distance")},
        at.DISTANCE: {"the domain's distance": formulas_of(domain, "signed_distance")},
        at.FIRST_HIT: {"the domain's first hit": [apply("minimum", formulas_of(domain, "first_hit")[0], 2.0)]},
        at.WALL: {"the domain's normal": [*_padded(formulas_of(domain, "normal")), *formulas_of(domain, "patch")]},
    }


def _formulas(problem: Problem, member: int) -> Formulas:
    """A point that rounding has put just off its patch must keep that patch's law."""
    return aligned(problem).formulas(member).with_patch(variable(at.PATCH))


def _coefficient(value: Any) -> Any:
    """A negative one has no root, and is then reported as any value that is not finite."""
    return apply("sqrt", apply("minimum", value, HELD)) ** 2


def tracer_laws(problem: Problem, diffusivity: float) -> Laws:
    """Of a solute that every wall reflects."""
    return Laws(problem, {}, Particles(patch="", diffusivity=diffusivity), is_particle=True)


class ScalarLaws(Laws):
    """Paths carry the departure from the `reference`. The data lie between `low` and `high`."""

    def __init__(self, problem: Problem, name: str, member: int) -> None:
        formulas = _formulas(problem, member)
        self.low, self.high = problem.built(_data_range, name)
        # Contributions are parts of the value itself.
        self.reference = 0.0 if problem.output.contributions else (self.low + self.high) / 2
        departures = formulas.departing_from(References(0.0, dict.fromkeys(formulas.flow.scalars, self.reference)))
        self.initial = compile_timed(total(departures.scalar_initial(name), 1))
        terms = {at.LAW: _wall_terms(departures, name), at.REACTION: self._reaction(formulas, name)}
        diffusivity = formulas.flow.scalars[name].diffusivity
        super().__init__(problem, terms, Particles(patch="", diffusivity=diffusivity), is_particle=False)

    def range_with(self, values: np.ndarray) -> float:
        """That of the data and these values, since a source may take it beyond the data."""
        return float(np.ptp(np.append(values, [self.low, self.high])))

    def _reaction(self, formulas: Formulas, name: str) -> Terms:
        """The source at the reference, and the rate of decay."""
        rise = self.high - self.low or abs(self.reference) or 1.0
        usual, raised = (source_at(formulas, name, value) for value in (self.reference, self.reference + rise))
        return {key: [rows[0], (rows[0] - raised[key][0]) / rise] for key, rows in usual.items()}


def _uniform(value: float, x: Any, t: Any) -> Any:
    return value + 0 * x[0]


def source_at(formulas: Formulas, name: str, value: float) -> Terms:
    """That of a scalar which has this value everywhere, as formulas of the fluid's velocity too."""
    scalars = dict.fromkeys(formulas.flow.scalars, partial(_uniform, value))
    return formulas.seeing(scalars, VELOCITY[: formulas.flow.dimension]).scalar_source(name)


def _wall_terms(formulas: Formulas, name: str) -> Terms:
    conditions, boundaries = formulas.flow.scalar_conditions(name), formulas.flow.scalars[name].boundaries
    terms: Terms = {key: [ZERO, ZERO, flux] for key, (flux,) in formulas.scalar_walls(name, "flux").items()}
    for key, (coefficient, ambient) in formulas.scalar_exchange(name).items():
        terms[f"{key}, whose coefficient must not be negative,"] = [_coefficient(coefficient), ambient, ZERO]
    terms |= {key: [ZERO, value, ZERO] for key, (value,) in formulas.scalar_walls(name, "value").items()}
    if any(boundary.type == "value" for boundary in boundaries.values()):
        is_held = formulas.on_patches([condition.type == "value" for condition in conditions])
        terms["the walls"] = [only(is_held, ONE) * HELD, ZERO, ZERO]
    return terms


def _data_range(problem: Problem, name: str) -> tuple[float, float]:
    """Of the values that walls draw a scalar toward, and in a transient flow of its initial field."""
    formulas, scales = _formulas(problem, 0), scales_of(problem)
    wall, start, end = scales.wall, scales.start, problem.times[-1]
    law = compile_timed(total(_wall_terms(formulas, name), 3))
    values = []
    for time in start + (end - start) * _DATA_TIMES if math.isfinite(end) else [math.nextafter(start, math.inf)]:
        coefficient, ambient, _ = law(wall_inputs(wall.x, time, wall.patch))
        values.append(ambient[coefficient > 0])
    if math.isfinite(end):
        values.append(compile_formulas(total(formulas.scalar_initial(name), 1))(list(scales.points))[0])
    given = np.concatenate(values)
    given = given[np.isfinite(given)]
    return (float(given.min()), float(given.max())) if given.size else (0.0, 0.0)


def wall_inputs(x: np.ndarray, time: Any, patch: Any) -> list[Any]:
    """The rows that a scalar's wall law reads."""
    rows: list[Any] = [*x, *[0.0] * (at.INPUT_ROWS - len(x))]
    rows[at.TIME] = time
    rows[at.PATCH] = patch
    return rows


def particle_laws(problem: Problem, name: str, member: int) -> Laws:
    formulas = _formulas(problem, member)
    flow, particles = formulas.flow, formulas.flow.particles[name]
    forces: Terms = {}
    if particles.settling is not None:
        forces[f"particles.{name}.settling"] = _padded(
            [ONE * row for row in formulas.frame.to_cells(list(particles.settling))]
        )
    for index, force in enumerate(particles.forces):
        with blaming(place := f"particles.{name}.force.{index}"):
            rows = formulas.frame.to_cells(_traced(formulas, particles, force.force, flow.dimension))
        forces[place] = _padded([row / (6 * math.pi * flow.rho * flow.nu * particles.radius) for row in rows])
    adhesion: Any = ONE * (HELD if particles.walls == "stick" else 0.0)
    if not isinstance(particles.walls, str):
        with blaming(f"particles.{name}.walls"):
            adhesion = _coefficient(_traced(formulas, particles, particles.walls.adhesion, None)[0])
    law: Terms = {
        f"particles.{name}.walls, which must not be negative,": _padded([_capture(problem, formulas, adhesion)])
    }
    return Laws(problem, {at.LAW: law, at.FORCE: forces}, particles, is_particle=True)


def _capture(problem: Problem, formulas: Formulas, adhesion: Any) -> Any:
    """An opening takes particles as fast as fluid leaves, as it does a solute. Where none crosses, it is solid."""
    dimension, kinds = formulas.flow.dimension, problem.built(openings_of).kinds
    normal, given = _rows(at.NORMAL, dimension), total(formulas.walls, dimension)
    is_given = formulas.on_patches([law.absorbs for law in formulas.laws])
    is_outlet = formulas.on_patches([law.gives_pressure for law in formulas.laws])
    velocity = [wall + only(is_outlet, own) for wall, own in zip(given, VELOCITY, strict=False)]
    outflow = sum((speed * axis for speed, axis in zip(velocity, normal, strict=True)), ZERO)
    is_at_rest = sum((speed * speed for speed in given), ZERO) == ZERO
    is_solid = formulas.on_patches((kinds == at.SOLID).tolist())
    return np.where(is_solid | (is_given & is_at_rest), adhesion, np.maximum(outflow, 0.0))


def _traced(formulas: Formulas, particles: Particles, method: Callable[..., Any], count: int | None) -> list[Node]:
    """A method of a component, which sees the user's frame."""
    dimension, frame = formulas.flow.dimension, formulas.frame
    slopes = [frame.to_user(_rows(at.GRADIENT + 3 * axis, dimension)) for axis in range(dimension)]
    gradient = [row for component in zip(*slopes, strict=True) for row in frame.to_user(component)]
    vectors = [frame.to_user(_rows(first, dimension)) for first in (at.FLUID, at.VELOCITY, at.NORMAL)]

    def call(x: Any, t: Any, carrying: Any, velocity: Any, normal: Any, flat: Any) -> Any:
        rows = [[flat[dimension * i + j] for j in range(dimension)] for i in range(dimension)]
        strain = sum((rows[i][j] + rows[j][i]) ** 2 for i in range(dimension) for j in range(dimension))
        fluid: Fluid = replace(formulas.fluid, velocity=carrying, shear_rate=np.sqrt(strain / 2))
        particle = Particle(particles.radius, particles.relaxation_time, velocity, rows, None if count else normal)
        return method(x, t, fluid, particle)

    x = trial_points(formulas.domain)
    random = np.random.default_rng(0)
    trial = [random.normal(size=(size, x.shape[1])) for size in (*[dimension] * 3, dimension**2)]
    args: list[Node | Vector] = [Vector(frame.to_user(COORDINATES[:dimension])), TIME]
    args += [Vector(rows) for rows in (*vectors, gradient)]
    return trace(call, args, count, [x, formulas.flow.initial_time + 1e-3, *trial])
