"""Which scalars go by whole paths, and the problem that is left for the layers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.graph import VELOCITY
from ..fields.tracing import Fluid, evaluate
from ..layers.plan.alignment import aligned
from ..layers.plan.scales import nearest_solid_walls, scales_of
from ..model.components import source_formulas, velocity_formulas, viscosity_formulas
from ..model.domain import Domain
from ..model.formulas import ANY_VELOCITY, total
from ..model.output import Output
from ..model.scalar import ScalarExchange
from ..running.problem import Problem
from .laws import compile_timed, source_at
from .openings import openings_of, patches_of
from .questions.backward import data_time

# On the width and the top speed. Layers need minutes for a dye in a duct from the one, and in a channel from the other.
PECLET_OF_PATHS = {2: 2000.0, 3: 600.0}
_PECLET_OF_CELLS = 100.0  # beyond which a sharp front makes waves
_TRIAL_VALUES = (-1.0, 0.0, 0.013, 0.37, 1.0, 31.0, 1e4)  # in ranges of the data
_TRIAL_POINTS = 256


def by_paths(
    problem: Problem, saved: tuple[str, ...] | None, cell_size: float | None, prefers_layers: bool
) -> tuple[str, ...]:
    """The scalars that whole paths carry. One that needs them and cannot have them is refused.

    If the flow is a saved one, they carry all but its `saved` scalars.
    """
    names = []
    for name, scalar in problem.flow.scalars.items():
        is_wanted = scalar.method == "paths" or (
            scalar.method == "auto" and saved is None and not prefers_layers and _is_fast(problem, name, cell_size)
        )
        if name in problem._unsolved or not (is_wanted if saved is None else name not in saved):
            continue
        if not (obstacle := next(_obstacles(problem, name), None)):
            names.append(name)
        elif saved is not None:
            raise InputError(
                f"scalar.{name}: the result does not hold it, and paths cannot carry it, because {obstacle}"
            )
        elif scalar.method == "paths":
            raise InputError(f'scalar.{name}.method: paths cannot carry it, because {obstacle}; use "layers"')
    return tuple(names)


def notes_on_layers(problem: Problem, cell_size: float | None) -> Iterator[str]:
    for name, scalar in problem.flow.scalars.items():
        if (
            scalar.method == "auto"
            and name not in (*problem._by_paths, *problem._unsolved)
            and _is_fast(problem, name, cell_size)
        ):
            yield (
                f"scalar.{name}: layers are slow at its Peclet number of about {_peclet(problem, name):.1g}, but paths "
                f"cannot carry it, because {next(_obstacles(problem, name))}"
            )


def unsolved(problem: Problem) -> tuple[str, ...]:
    """The scalars of which only the dispersion is wanted."""
    output = problem.output
    wants_fields = (
        problem._has_probes or output.sections or output.fluxes or output.walls or output.volume or output.totals
    )
    return () if wants_fields else tuple(name for name in output.dispersion if not problem.built(_readers)[name])


def _can_walk(problem: Problem) -> bool:
    domain = problem.flow.domain
    return domain.dimension > 1 and domain.bounded and bool(domain.patches)


def _peclet(problem: Problem, name: str) -> float:
    scales = scales_of(problem)
    return scales.speed * scales.width / problem.flow.scalars[name].diffusivity


def _is_fast(problem: Problem, name: str, cell_size: float | None) -> bool:
    """Given cells that suit a scalar are used for it."""
    if not (_can_walk(problem) and _peclet(problem, name) > PECLET_OF_PATHS[problem.flow.dimension]):
        return False
    return not cell_size or _peclet(problem, name) * cell_size / scales_of(problem).width > _PECLET_OF_CELLS


def _obstacles(problem: Problem, name: str) -> Iterator[str]:
    flow, output = problem.flow, problem.output
    yield from _obstacles_of_problem(problem)
    readers = problem.built(_readers)
    own = f"scalar.{name}.source"
    for reader in readers[name] - {own}:
        yield f"it acts on {reader}"
    for other in readers.keys() - {name}:
        for reader in sorted(readers[other]):
            if reader == own or reader.startswith(f"scalar.{name}.boundary."):
                yield f"{reader} depends on {other}"
    decay = _decay(problem, name) if own in readers[name] else 0.0
    if np.isnan(decay):
        yield "its source is not linear in it"
    conditions, openings = flow.scalar_conditions(name), problem.built(openings_of)
    is_held = np.array([condition.type in ("value", "exchange") for condition in conditions])
    if (np.isinf(problem.times[-1]) or output.repeat) and not (is_held.any() or decay > 0):
        yield "no wall gives its value, so a path would never end"
    is_inlet = openings.may_enter & [law.absorbs for law in flow._laws]
    for patch in np.flatnonzero(is_inlet & ~is_held & (flow.scalars[name].method == "auto")):
        yield f"the fluid that enters by {flow.domain.patches[patch]} has no value"
    if output.statistics and (output.sections or output.fluxes):
        yield "statistics need it at every step"
    if output.totals:
        yield f"the total {next(iter(output.totals))} may read it anywhere"
    if any(flow._laws[patch].is_periodic for pattern in output.fluxes for patch in patches_of(problem, pattern)):
        yield "its flux through a periodic face is asked for"


def _obstacles_of_problem(problem: Problem) -> Iterator[str]:
    if not _can_walk(problem):
        yield "they need a bounded 2D or 3D domain"
    for name, twins in problem.twins.items():
        if twins.raised.domain is not problem.flow.domain:
            yield f"the parameter {name} of a sensitivity moves a wall"


def _readers(problem: Problem) -> dict[str, set[str]]:
    """For each scalar, the terms that read it."""
    flow, formulas = problem.flow, problem.formulas(0)
    readers: dict[str, set[str]] = {name: set() for name in flow.scalars}

    def noted(reader: str, name: str, x: Any, t: Any) -> Any:
        readers[name].add(reader)
        return formulas._initial_scalar(name, x, t)

    def seen_by(reader: str) -> tuple[Domain, float, Fluid]:
        fluid = replace(flow.fluid, scalars={name: partial(noted, reader, name) for name in flow.scalars})
        return flow.domain, flow.initial_time, fluid

    for source in (flow.pressure, *flow.sources):
        if not isinstance(source, str):
            source_formulas(formulas.placed(source), *seen_by("the flow"))
    if flow.viscosity:
        viscosity_formulas(flow.viscosity, *seen_by("the viscosity"))
    for name, scalar in flow.scalars.items():
        if scalar.source is not None:
            velocity_formulas(partial(evaluate, scalar.source), *seen_by(f"scalar.{name}.source"), None)
        for patch, law in scalar.boundaries.items():
            if isinstance(law, ScalarExchange):
                velocity_formulas(law.exchange, *seen_by(f"scalar.{name}.boundary.{patch}"), 2)
    return readers


def _decay(problem: Problem, name: str) -> float:
    """The largest rate at which its source takes it away, or NaN if that is not in proportion to it."""
    formulas, scales = aligned(problem).formulas(0), scales_of(problem)
    size = scales.scalar_ranges[list(problem.flow.scalars).index(name)] or 1.0
    x = scales.points[:, :_TRIAL_POINTS]
    times = data_time(problem, -1) - np.linspace(0, 1, x.shape[1], endpoint=False) * (
        data_time(problem, -1) - scales.start
    )
    rows = [*x, *[0.0] * (3 - len(x)), times, *(scales.speed * np.array(ANY_VELOCITY))][: VELOCITY[-1].payload + 1]
    values = size * np.array(_TRIAL_VALUES)
    sources = np.array([compile_timed(total(source_at(formulas, name, value), 1))(rows)[0] for value in values])
    with np.errstate(invalid="ignore"):
        rates = -np.diff(sources, axis=0) / np.diff(values)[:, None]
        is_linear = np.ptp(rates, axis=0).max() <= 1e-7 * np.abs(rates).max() + 1e-10 * np.abs(sources[1]).max() / size
    return float(rates.max()) if is_linear else np.nan


def check_carried(problem: Problem) -> None:
    """Of the particles and the dispersion, before anything is solved."""
    flow, output = problem.flow, problem.output
    places = [f"particles.{name}" for name in flow.particles] + ["output.dispersion"] * bool(output.dispersion)
    for place in [*places, *["output.tortuosity"] * output.tortuosity][:1]:
        for obstacle in _obstacles_of_problem(problem):
            raise InputError(f"{place}: paths cannot give it, because {obstacle}")
    if (output.dispersion or output.tortuosity) and not (flow.periodic_axes and np.isinf(problem.times[-1])):
        raise InputError('output: dispersion and tortuosity need a periodic domain, and probes.times = "steady"')
    for name, particles in flow.particles.items():
        patches = list(patches_of(problem, particles.patch))
        if not problem.built(openings_of).may_enter[patches].any():
            raise InputError(f"particles.{name}.patch: no fluid enters by {particles.patch!r}")
        if (
            particles.release
            and not flow.initial_time <= min(particles.release) <= max(particles.release) <= problem.times[-1] < np.inf
        ):
            raise InputError(f"particles.{name}.release: both times must lie within a transient run")
        if particles.radius and (room := _room(problem, patches)) < particles.radius:
            raise InputError(
                f"particles.{name}.radius: they are wider than their channel. No point of {particles.patch!r} is over "
                f"about {room:.3g} from a wall"
            )


def _room(problem: Problem, patches: list[int]) -> float:
    """About the largest distance from these patches to a solid wall, and no less than that."""
    wall, formulas = scales_of(problem).wall, problem.formulas(0)
    own = wall.select(np.isin(wall.patch, patches))
    is_wall = [
        law.absorbs and not one.admits_inflow for law, one in zip(formulas.laws, formulas.conditions, strict=True)
    ]
    if len(own.area) < 2 or not any(is_wall) or np.array(is_wall)[patches].any():
        return np.inf
    own = own.select(slice(None, None, len(own.area) // _TRIAL_POINTS + 1))
    x = aligned(problem).frame.to_user(own.x)
    spacing = (wall.area @ np.isin(wall.patch, patches) / len(own.area)) ** (1 / (len(x) - 1))
    return float(np.linalg.norm(nearest_solid_walls(problem, 0, x).x - x, axis=0).max() + spacing / 2)


def output_for_layers(problem: Problem) -> Output:
    """What the flow carries through a patch needs its flow rate."""
    output, is_crossed = problem.output, problem.built(openings_of).is_crossed
    rates = [
        pattern
        for pattern in output.fluxes
        if problem._by_paths and is_crossed[list(patches_of(problem, pattern))].any()
    ]
    return replace(output, flow_rates=(*output.flow_rates, *rates), dispersion=(), tortuosity=False)
