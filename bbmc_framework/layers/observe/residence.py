"""Where lines begin, and how long the fluid that enters by a patch stays."""

from typing import NamedTuple

import numpy as np

from ...model.flow import matching
from ...model.streamlines import Streamlines
from ...model.surface import WallPoints
from ...results.views import RESIDENCE_SHARES
from ...running.problem import Problem
from ..plan.alignment import aligned
from ..plan.scales import geometry_of, scales_of
from .lines import Passages, Tracer

_INSET = 1e-4  # of the domain, which is above the rounding of a mesh
_OUTWARD = 0.3  # the cosine from which a given velocity makes a patch an outlet
_SEEDS = {2: 1000, 3: 2000}  # on the finest level; coarser ones have fewer, so the bar holds their error


class Seeds(NamedTuple):
    """Each stands for the inflow `flux`, and has been under way for `age` since it crossed the patch."""

    x: np.ndarray
    flux: np.ndarray
    age: np.ndarray


def passages_of(problem: Problem) -> Passages:
    """Lines leave by outlets, and by patches whose given velocity points out of the fluid."""
    formulas, scales = aligned(problem).formulas(0), scales_of(problem)
    wall, domain = scales.wall, problem.flow.domain
    times = [np.nextafter(scales.start, np.inf)] if np.isinf(problem.times[-1]) else problem.times
    velocity = np.array([formulas.wall_velocity(list(wall.x), time) for time in times])
    is_out = ((velocity * wall.normal).sum(axis=1) > _OUTWARD * np.linalg.norm(velocity, axis=1)).any(axis=0)
    is_outlet = [law.gives_pressure for law in formulas.laws] | (
        np.bincount(wall.patch, is_out, len(formulas.laws)) > 0
    )
    # A winding channel is far longer than its bounds, and has about this much wall.
    unwound = wall.area.sum() / (2 * (domain.dimension - 1) * scales.width ** (domain.dimension - 2))
    way = domain.length if is_outlet.sum() == 0 else max(domain.length, unwound / 2)
    return Passages(problem.built(geometry_of, 0), aligned(problem).frame, is_outlet, formulas.periodic_axes, way)


def seed_spacing(problem: Problem, request: Streamlines) -> float:
    """That on the finest level."""
    domain = problem.flow.domain
    wall = scales_of(problem).wall
    area = max(wall.area @ np.isin(wall.patch, _patches(problem, request)), wall.area.min())
    return float((area / max(_SEEDS[domain.dimension], 2 * request.count)) ** (1 / (domain.dimension - 1)))


def entry_points(problem: Problem, patches: tuple[int, ...], spacing: float) -> WallPoints:
    """Only the surroundings of the patches are sampled, since they may be a tiny part of the wall."""
    geometry, scales = problem.built(geometry_of, 0), scales_of(problem)
    bounds = np.array(geometry.domain.bounds)
    is_entry = np.isin(scales.wall.patch, patches)
    box = bounds
    if is_entry.any():
        x = aligned(problem).frame.to_user(scales.wall.x[:, is_entry])
        margin = 3 * scales.wall.area.max() ** (1 / (len(x) - 1))
        box = np.array([x.min(axis=1) - margin, x.max(axis=1) + margin]).clip(*bounds)
    wall = geometry.wall(spacing, box)
    return wall.select(np.isin(wall.patch, patches))


def seeds_on_patch(problem: Problem, request: Streamlines, spacing: float, tracer: Tracer, times: list[float]) -> Seeds:
    """Their inflow is that at the first of the `times` at which there is any."""
    wall = problem.built(entry_points, _patches(problem, request), spacing)
    inset = _INSET * problem.flow.domain.length
    x = wall.x - inset * wall.normal
    for time in times:
        inflow = -(tracer.velocity(x, np.full(len(wall.area), time)) * wall.normal).sum(axis=0)
        if (is_entering := inflow > 0).any():
            age = inset / inflow[is_entering] * (time == times[0])
            return Seeds(x[:, is_entering], (wall.area * inflow)[is_entering], age)
    return Seeds(x, wall.area, np.zeros(len(wall.area)))


def equal_shares(seeds: Seeds, count: int) -> np.ndarray:
    """The places of so many of them, each for the same share of the inflow."""
    chosen = np.searchsorted(np.cumsum(seeds.flux), seeds.flux.sum() * (np.arange(count) + 0.5) / count)
    return seeds.x[:, chosen]


def quantiles(residence: np.ndarray, seeds: Seeds) -> tuple[np.ndarray, np.ndarray]:
    """The times by which the `RESIDENCE_SHARES` of the inflow have left, and how far the seeds' lattice blurs them.

    A line that never leaves counts as last. Of n lattice points, those within a curve are miscounted by about one
    on a line, and by the fourth root of n in a plane.
    """
    order = np.argsort(residence)
    flux, dimension = seeds.flux[order], len(seeds.x)
    left = (np.cumsum(flux) - flux / 2) / flux.sum()
    blur = (flux @ flux / flux.sum() ** 2) ** (dimension / (2 * dimension - 2))
    shares = np.add.outer([-blur, 0, blur], RESIDENCE_SHARES)
    early, times, late = np.interp(shares, left, (residence + seeds.age)[order])
    return times, (late - early) / 2


def _patches(problem: Problem, request: Streamlines) -> tuple[int, ...]:
    names = problem.flow.domain.patches
    return tuple(names.index(name) for name in matching(str(request.patch), names))
