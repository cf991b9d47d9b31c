"""Which patches fluid crosses, as far as the data tell."""

from typing import NamedTuple

import numpy as np

from ..fields.program import compile_formulas
from ..layers.plan.alignment import aligned
from ..layers.plan.scales import scales_of
from ..model.flow import matching
from ..model.formulas import total
from ..running.problem import Problem
from .walk import lanes as at

_CROSSING = 0.01  # of the integral of a wall's speed: a smaller flow through it is that of its facets
_ROUNDING = 1e-12  # of a value
_SHARES = (np.arange(33) + 0.618) / 33  # of a run


class Openings(NamedTuple):
    """By patch: whether fluid `may_enter` or `may_leave`, and its kind for a path."""

    may_enter: np.ndarray
    may_leave: np.ndarray
    kinds: np.ndarray

    @property
    def is_crossed(self) -> np.ndarray:
        return np.asarray(self.may_enter | self.may_leave)


def openings_of(problem: Problem) -> Openings:
    formulas, scales = aligned(problem).formulas(0), scales_of(problem)
    wall, laws, end = scales.wall, formulas.laws, problem.times[-1]
    times = [np.nextafter(scales.start, np.inf)] if np.isinf(end) else scales.start + (end - scales.start) * _SHARES
    inward, outward, speed = np.zeros((3, len(laws)))
    for time in times:
        velocity = np.nan_to_num(formulas.wall_velocity(list(wall.x), time))
        across = (velocity * wall.normal).sum(axis=0) * wall.area
        inward += np.bincount(wall.patch, np.maximum(-across, 0), len(laws))
        outward += np.bincount(wall.patch, np.maximum(across, 0), len(laws))
        speed += np.bincount(wall.patch, np.linalg.norm(velocity, axis=0) * wall.area, len(laws))
    # A faceted wall that turns lets as much in as out. One that blows along itself does not.
    is_crossed = (inward + outward > 10 * _CROSSING * speed) | (np.abs(inward - outward) > _CROSSING * speed)
    is_unseen = np.bincount(wall.patch, minlength=len(laws)) == 0
    is_free = np.array([law.gives_pressure for law in laws]) | (
        is_unseen & [condition.admits_inflow for condition in formulas.conditions]
    )
    is_solid = np.array([law.absorbs for law in laws]) & ~is_crossed & ~is_free
    kinds = np.where([law.is_periodic for law in laws], at.JOINED, np.where(is_solid, at.SOLID, at.OPEN))
    return Openings(
        is_free | (is_crossed & (inward > 0)), is_free | (is_crossed & (outward > 0)), kinds.astype(np.int64)
    )


def patches_of(problem: Problem, pattern: str) -> tuple[int, ...]:
    names = problem.flow.domain.patches
    return tuple(names.index(name) for name in matching(pattern, names))


def unmixed_entries(problem: Problem, name: str) -> tuple[int, ...]:
    """The patches by which fluid enters with given values of a scalar, if those differ at every probe time."""
    if not problem.output.sections or "mixing" in problem.output.totals:
        return ()
    formulas, scales = aligned(problem).formulas(0), scales_of(problem)
    is_held = [condition.type == "value" for condition in problem.flow.scalar_conditions(name)]
    is_entry = problem.built(openings_of).may_enter & is_held
    wall = scales.wall.select(is_entry[scales.wall.patch])
    given = compile_formulas(total(formulas.scalar_walls(name, "value"), 1))
    for time in np.minimum(
        problem.times, np.nextafter(scales.start, np.inf) if np.isinf(problem.times[-1]) else np.inf
    ):
        inflow = -(formulas.wall_velocity(list(wall.x), time) * wall.normal).sum(axis=0)
        values = given(list(wall.x), time)[0][inflow >= 0]
        if not (values.size and np.ptp(values) > _ROUNDING * np.abs(values).max()):
            return ()
    return tuple(np.flatnonzero(is_entry).tolist())
