"""Where and when the answer is wanted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..checks import finite, show_point, whole
from ..errors import InputError
from .domain import Domain
from .flow import Flow
from .region import formulas_of, realise
from .surface import WallPoints

MAX_PROBES = 5_000_000
STEADY = math.inf
_IN_A_PART = ". If the file is a solid part with the fluid in its bore, choose that with domain.inside = [{}]"
_ON_WALL = 1e-7  # of the domain's size, which covers the rounding of a single-precision mesh


def _array(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in lists of equal length") from None
    if array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, and at least one")
    return array


def _is_none(points: Any) -> bool:
    return points is None or (isinstance(points, np.ndarray) and points.shape == (0, 0))


@dataclass(frozen=True, eq=False)
class Probes:
    """`points` of shape (n, dimension), each at all `times`, which are numbers or "steady".

    A line, plane or grid has a `shape`, and its points outside the fluid are masked instead of refused.
    With None for the points there are no probes, and a run gives only totals.
    """

    points: Any
    times: Any
    shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.zeros((0, 0)) if _is_none(self.points) else _array("points", self.points))
        if isinstance(self.times, str):
            if self.times != "steady":
                raise InputError(f'times must be a list of numbers or "steady", not {self.times!r}')
        else:
            times = [finite("each time", each) for each in np.ravel(np.array(self.times, object))]
            object.__setattr__(self, "times", np.unique(_array("times", times)))
        if len(np.atleast_1d(self.points)) * len(self.instants) > MAX_PROBES:
            raise InputError(f"more than the limit of {MAX_PROBES} probes")

    @property
    def instants(self) -> np.ndarray:
        """The times in rising order, with infinity for the steady state."""
        return np.array([STEADY]) if isinstance(self.times, str) else self.times

    @classmethod
    def line(cls, start: Sequence[float], end: Sequence[float], count: int, times: Any) -> Probes:
        """`count` evenly spaced points, both ends included."""
        first, last = _alike(start=start, end=end)
        return cls._lattice(first, [last - first], [whole("count", count, 2)], times)

    @classmethod
    def plane(
        cls, origin: Sequence[float], u: Sequence[float], v: Sequence[float], count: int | Sequence[int], times: Any
    ) -> Probes:
        """A parallelogram with the sides `u` and `v` from `origin`."""
        corner, *sides = _alike(origin=origin, u=u, v=v)
        if np.linalg.matrix_rank(sides) < 2:
            raise InputError("u and v must not be parallel")
        return cls._lattice(corner, sides, _counts(count, 2), times)

    @classmethod
    def grid(cls, min: Sequence[float], max: Sequence[float], count: int | Sequence[int], times: Any) -> Probes:
        """A lattice between two corners. An axis on which they agree has one point, which gives a slice."""
        low, high = _alike(min=min, max=max)
        spans = np.flatnonzero(high != low)
        counts = _counts(count, len(low) if np.size(count) == len(low) else len(spans))
        counts = [counts[axis] for axis in spans] if len(counts) == len(low) else counts
        return cls._lattice(low, np.diag(high - low)[spans], counts, times)

    @classmethod
    def _lattice(cls, origin: np.ndarray, sides: Any, counts: list[int], times: Any) -> Probes:
        if math.prod(counts) > MAX_PROBES:
            raise InputError(f"{math.prod(counts)} points are more than the limit of {MAX_PROBES}")
        points = origin[None, :]
        for side, count in zip(sides, counts, strict=True):
            along = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
            points = (points[:, None, :] + along[:, None] * side).reshape(-1, len(origin))
        return cls(points, times, tuple(count for count in counts if count > 1) or (1,))


def _alike(**points: Any) -> list[np.ndarray]:
    arrays = [np.atleast_1d(_array(name, value)) for name, value in points.items()]
    if any(array.shape != (len(arrays[0]),) for array in arrays):
        raise InputError(f"{' and '.join(points)} must be points with the same number of coordinates")
    return arrays


def _counts(count: Any, axes: int) -> list[int]:
    counts = [count] * axes if np.ndim(count) == 0 else list(count)
    if len(counts) != axes:
        raise InputError(f"count must be one number, or one for each axis, not {count!r}")
    return [whole("count", each, 1) for each in counts]


class Placement(NamedTuple):
    """The probes' positions, which of them are in the fluid or on its wall, and where paths start."""

    positions: np.ndarray
    inside: np.ndarray
    on_wall: np.ndarray
    starts: np.ndarray


def place(probes: Probes, flow: Flow) -> Placement:
    domain, points = flow.domain, probes.points
    if not points.size:  # the solver still needs a place to look at
        if not domain.bounded or (point := inside_point(domain, domain.wall_points(domain.length / 50))) is None:
            raise InputError("without probes, the domain must be bounded and hold some fluid")
        points = np.array([point])
    if points.ndim < 2:
        points = points.reshape(-1, 1) if flow.dimension == 1 else points.reshape(1, -1)
    if points.ndim != 2 or points.shape[1] != flow.dimension:
        raise InputError(f"each point has {points.shape[-1]} coordinate(s), but the domain is {flow.dimension}D")
    if probes.instants[0] < flow.initial_time:
        raise InputError(f"the time {probes.instants[0]:g} is before the initial time {flow.initial_time:g}")
    (distance,) = realise(formulas_of(domain, "signed_distance"), points.T)
    if np.isnan(distance).any():
        raise InputError(f"the domain's distance is NaN at {show_point(points[np.isnan(distance)][0])}")
    tolerance = _ON_WALL * domain.length
    inside, on_wall = distance <= tolerance, np.abs(distance) <= tolerance
    advice = (
        ""
        if inside.any() or not domain.distance_error
        else _IN_A_PART.format(show_point(points[len(points) // 2])[1:-1])
    )
    if not inside.any() and probes.shape:
        raise InputError(f"every probe is outside the fluid{advice}")
    if not inside.all() and not probes.shape:
        index = int(np.argmin(inside))
        where = f"probe {index + 1} at {show_point(points[index])}"
        raise InputError(f"{where} is outside the fluid, about {distance[index]:.3g} from its wall{advice}")
    starts = points.copy()
    for _ in range(flow.dimension if on_wall.any() else 0):  # a corner needs one move for each of its walls
        (depth,) = realise(formulas_of(domain, "signed_distance"), starts[on_wall].T)
        normal = realise(formulas_of(domain, "normal"), starts[on_wall].T)
        starts[on_wall] -= (np.maximum(depth + 10 * tolerance, 0) * normal).T
    return Placement(points, inside, on_wall, starts)


def inside_point(domain: Domain, wall: WallPoints) -> list[float] | None:
    """A point well away from the walls, in few digits. Starting from the wall finds thin fluids too."""
    if not len(wall.area):
        return None
    some = wall.select(np.linspace(0, len(wall.area) - 1, 100).astype(int))
    depths = domain.length * 0.5 ** np.arange(2, 14)
    points = (some.x[:, :, None] - some.normal[:, :, None] * depths).reshape(domain.dimension, -1)
    (distance,) = realise(formulas_of(domain, "signed_distance"), points)
    best = np.nanargmin(distance)
    if distance[best] >= 0:
        return None
    return [round(each, 1 - int(np.floor(np.log10(-distance[best])))) + 0.0 for each in points[:, best].tolist()]
