"""A scalar and its flux into a wall, each as the mean of what one backward path finds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, ndtri

from ...errors import InputError
from ...layers.plan.alignment import aligned
from ...layers.plan.scales import geometry_of, scales_of
from ...running.problem import Problem
from ..laws import HELD, ScalarLaws, wall_inputs
from ..parameters import FEWEST_STEPS, FROM_WALL
from ..walk import lanes as at
from ..walker import Walker

_DIFFUSIVE = 0.01  # the square of a first step's drift over its spread, at a wall that both exchanges and is crossed
_ASYMPTOTIC = 1e3  # beyond which 1 - sqrt(pi) z erfcx(z) loses its digits


class Found(NamedTuple):
    """Departures from the reference, and how far each may be off because its path was cut short.

    `parts` has a row for each patch or one for all, then for the source and for the initial field.
    """

    parts: np.ndarray
    truncation: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self.parts.sum(axis=0))


def data_time(problem: Problem, row: int) -> float:
    """That at which the data are read for a probe time."""
    time = float(problem.times[row])
    return time if math.isfinite(time) else math.nextafter(scales_of(problem).start, math.inf)


def scalar_laws(walker: Walker, name: str) -> ScalarLaws:
    return walker.problem.built(ScalarLaws, name, walker.member)


def _span(walker: Walker, time: float) -> float:
    return math.inf if walker.is_steady or walker.period else time - walker.problem.flow.initial_time


def concentrations(
    walker: Walker,
    name: str,
    x: np.ndarray,
    keys: np.ndarray,
    time: float,
    age: np.ndarray | None = None,
    origins: int = 1,
) -> Found:
    """A path with an `age` has come from a wall at `time`."""
    laws = scalar_laws(walker, name)
    begun = time if age is None or walker.is_steady else walker.wrapped(time - age)
    ends = walker.follow(laws, x, keys, begun, _span(walker, time), -1.0, age, origins)
    initial, is_initial = np.zeros(len(keys)), ends.fate == at.TIME_UP
    if is_initial.any():
        initial[is_initial] = ends.weight[is_initial] * laws.initial(wall_inputs(ends.x[:, is_initial], time, 0))[0]
        if not np.isfinite(initial).all():
            raise InputError(f"scalar.{name}.initial gives NaN or an infinite value")
    # What a path that is cut short would have found lies within the data, but for about as much again as it gained.
    left = ends.weight * ends.is_unfinished
    initial += left * ((laws.low + laws.high) / 2 - laws.reference)
    gained = ends.is_unfinished * (ends.supply + np.abs(ends.gains[:-1]).sum(axis=0))
    return Found(np.vstack([ends.gains, initial]), left * (laws.high - laws.low) / 2 + gained)


class WallLaws(NamedTuple):
    coefficient: np.ndarray
    ambient: np.ndarray
    flux: np.ndarray

    @property
    def is_held(self) -> np.ndarray:
        return np.asarray(self.coefficient >= HELD / 2)


def wall_laws(walker: Walker, name: str, x: np.ndarray, patch: np.ndarray, time: float) -> WallLaws:
    rows = scalar_laws(walker, name).natives[at.LAW](wall_inputs(x, time, patch))
    if not np.isfinite(rows).all():
        raise InputError(f"scalar.{name}.boundary gives NaN, an infinite value or a negative coefficient")
    return WallLaws(*rows)


class Fluxes(NamedTuple):
    """`weight` multiplies what each path found."""

    value: np.ndarray
    truncation: np.ndarray
    weight: np.ndarray


def diffusive_fluxes(
    walker: Walker, name: str, x: np.ndarray, normal: np.ndarray, law: WallLaws, outflow: np.ndarray, time: float,
    gaussians: np.ndarray, keys: np.ndarray,
) -> Fluxes:  # fmt: skip
    """Out of the fluid, for each unit of area. A first step of dt from a wall that holds g ends at X, the depth d in:

        flux = E[max(d, 0) / dt (c(X) - g)]

    That is the slope of the chance to survive the step. So a thin layer needs no rare path, however little is taken up.
    Each point has a row of `keys`, and the `gaussians` of `first_steps`.
    A wall that exchanges has the kernel of its own law in place of d / dt.
    """
    laws, geometry = scalar_laws(walker, name), aligned(walker.problem).built(geometry_of, 0)
    own, diffusivity, fellows = np.flatnonzero(law.coefficient > 0), laws.walk.diffusivity, keys.shape[1]
    if not len(own) or not _span(walker, time):
        return Fluxes(-law.flux, *np.zeros((2, len(keys))))
    x, normal = x[:, own], normal[:, own]
    crossing = np.maximum(outflow[own] ** 2 * ~law.is_held[own], 1e-300)
    dt = np.minimum(FROM_WALL * walker.usual_steps(laws, x, time), _DIFFUSIVE * diffusivity / crossing)
    # The error of this step is in proportion to its spread, which must then shrink as other steps do.
    dt = np.minimum(dt, FROM_WALL * _span(walker, time) / FEWEST_STEPS) * walker.scale * walker.step
    spread = np.sqrt(2 * diffusivity * dt)
    # The solved velocity leaks through a wall, which would swamp so short a step.
    sliding = walker.velocity(x, time)
    centre = x - dt * (sliding + normal * (outflow[own] - (sliding * normal).sum(axis=0)))
    ends = walker.in_box((centre[..., None] + spread[:, None] * gaussians[:, own]).reshape(len(x), -1))
    depth = -geometry.distance(ends)
    alive = np.flatnonzero(depth > 0)
    alive = alive[_is_open_way(walker, (x - 2 * laws.walk.skin * normal)[:, alive // fellows], ends[:, alive])]
    spot = alive // fellows
    found = concentrations(walker, name, ends[:, alive], keys[own].ravel()[alive], time, dt[spot])
    weight = _kernel(law.coefficient[own][spot], diffusivity, depth[alive], spread[spot]) / fellows
    # Paths that end within the step gather as much of the source as those that survive it.
    source, decay = _reaction(walker, laws, x, time) * (1 + law.is_held[own]) * dt
    departure = found.value * (1 - decay[spot]) + (source - law.ambient[own])[spot]
    value, truncation, weights = (
        np.bincount(own[spot], weight * row, len(keys)) for row in (departure, found.truncation, 1)
    )
    return Fluxes(value - law.flux, truncation, weights)


def _is_open_way(walker: Walker, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A step may cross a thin plate. One that has wrapped round is taken as it is."""
    geometry = aligned(walker.problem).built(geometry_of, 0)
    has_wrapped = (np.ptp(geometry.domain.bounds, axis=0) / 2 < np.abs(end - start).T).any(axis=1)
    return np.asarray(has_wrapped | (geometry.hit(start, end) > 1))


def _kernel(coefficient: np.ndarray, diffusivity: float, depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """k (1 + `reflected_weight`), in a form that holds for any k. It tends to 2 D depth / spread^2."""
    height, transfer = depth / spread, np.minimum(coefficient * spread / diffusivity, HELD)
    z = (height + transfer) / math.sqrt(2)
    rest = np.where(z < _ASYMPTOTIC, 1 - math.sqrt(math.pi) * z * erfcx(z), 0.5 / z / z)
    return np.asarray(2 * diffusivity / spread * transfer / (height + transfer) * (height + transfer * rest))


def _reaction(walker: Walker, laws: ScalarLaws, x: np.ndarray, time: float) -> np.ndarray:
    """The source and the decay."""
    if at.REACTION not in laws.natives:
        return np.zeros((2, x.shape[1]))
    rows = wall_inputs(x, time, 0)
    rows[at.FLUID : at.FLUID + len(x)] = walker.velocity(x, time)
    return laws.natives[at.REACTION](rows)


def first_steps(random: np.random.Generator, normal: np.ndarray, fellows: int) -> np.ndarray:
    """Gaussians of the shape (dimension, point, fellow). Those of a point are spread evenly along its normal."""
    gaussians = random.normal(size=(*normal.shape, fellows))
    across = ndtri((np.arange(fellows) + random.uniform(1e-12, 1, (normal.shape[1], 1))) / (fellows + 1e-12))
    return np.asarray(gaussians + normal[..., None] * (across - np.einsum("inf,in->nf", gaussians, normal)))
