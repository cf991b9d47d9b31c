"""Quadrature points on a wall."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..threads import parallel
from .region import Region, native_of

Query = Callable[[np.ndarray], np.ndarray]
_BURIED = 0.02  # of a segment; the rounding of a mesh is far less
_ROUNDED_RAY = 2e-6  # of the domain's length, by which the ends of a ray may be off


class WallPoints(NamedTuple):
    """Positions and outward normals of shape (dimension, n), with each point's area and patch index."""

    x: np.ndarray
    normal: np.ndarray
    area: np.ndarray
    patch: np.ndarray

    def select(self, which: Any) -> WallPoints:
        index = np.arange(len(self.area))[which]
        return WallPoints(*(values.take(index, axis=-1) for values in self))


def trim(
    wall: WallPoints, chosen: np.ndarray, widths: np.ndarray, distance: Query, normal: Query, inset: float
) -> None:
    """Take from the areas of the chosen points what lies where `distance` is positive. Each is `widths` across.

    Where two walls coincide there is fluid on neither side of them, which a step of `inset` shows.
    """
    depth = distance(wall.x[:, chosen] - inset * wall.normal[:, chosen])
    share, is_close = (depth < 0).astype(float), np.abs(depth) < widths[chosen] / 2
    if is_close.any():
        own, other = wall.normal[:, chosen[is_close]], normal(wall.x[:, chosen[is_close]])
        along = other - own * (own * other).sum(axis=0)
        is_close[is_close] = crosses = (along**2).sum(axis=0) > 0.1
        close, along = chosen[is_close], along[:, crosses]
        share[is_close] = 0.5 - depth[is_close] / widths[close]
        wall.x[:, close] -= along / (along**2).sum(axis=0) * widths[close] * (1 - share[is_close]) / 2
    wall.area[chosen] *= share


def drop_shared(wall: WallPoints, chosen: np.ndarray, distance: Query, inset: float) -> None:
    """Take the area from the chosen points that lie on the wall of `distance` too, and face the same way."""
    chosen = chosen[np.abs(distance(wall.x[:, chosen])) < inset]
    x = wall.x[:, chosen]
    step = inset * wall.normal[:, chosen]
    wall.area[chosen[distance(x + step) - distance(x - step) > 1.9 * inset]] = 0.0


def corners(dimension: int) -> np.ndarray:
    """The corners of the unit cell, with shape (dimension, 2**dimension)."""
    return np.array(list(itertools.product((0, 1), repeat=dimension))).T


def crossings(
    first: np.ndarray,
    last: np.ndarray,
    axis: int,
    size: float,
    distance: Callable[..., np.ndarray],
    normal: Callable[..., np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, normals and lines of the wall, from where segments along an axis first and last meet one.

    A segment that begins in a solid may meet a wall that is buried there, as where an obstacle crosses another wall.
    """
    is_apart = last[axis] - first[axis] > 1e-6 * size
    x = np.hstack([first, last[:, is_apart]])
    line = np.append(np.arange(first.shape[1]), np.flatnonzero(is_apart))
    normals = normal(x)
    is_kept = np.ravel(distance(x)) < _BURIED * size
    early, late = np.flatnonzero(is_apart), slice(first.shape[1], None)
    is_kept[late] &= ~is_kept[early] | (normals[axis, early] * normals[axis, late] < 0)
    return x[:, is_kept], normals[:, is_kept], line[is_kept]


def is_two_sided(domain: Region, patches: int, spacing: Any, box: np.ndarray, axis: int) -> np.ndarray:
    """For each of so many patches, whether lines along an axis leave the fluid by it as often as they enter."""
    cuts = sample_wall(domain, spacing, box, [axis])
    entered, left = (np.bincount(cuts.patch, sign * cuts.normal[axis] > 0, patches) for sign in (-1, 1))
    return np.asarray((entered == left) & (left > 0))


def sample_wall(
    domain: Region, spacing: float, box: np.ndarray | None = None, axes: list[int] | None = None
) -> WallPoints:
    """Cut the wall with the lines of a grid, in the cells that the signed distance says it can cross.

    A line along an axis meets a wall of normal n on an area h^(d-1)/|n_axis|. Sharing each point of the
    wall among the axes by n_axis^2 gives every cut the weight h^(d-1) |n_axis|.
    """
    if box is None and not domain.bounded:
        raise InputError("the wall of an unbounded domain cannot be covered with points")
    dimension, (low, high) = domain.dimension, np.array(domain.bounds if box is None else box, float)
    cells = np.maximum(np.ceil((high - low) / spacing), 4).astype(int)
    size = ((high - low) / cells)[:, None]
    centres = low[:, None] + size * (_cells_near_wall(domain, low, size, cells) + 0.5)
    first_hit = native_of(domain, "first_hit")
    distance_at = native_of(domain, "signed_distance")
    normal_at, padding = native_of(domain, "normal"), [0.0] * (3 - dimension)
    overlap = _ROUNDED_RAY * domain.length

    def cuts(axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        along = np.eye(dimension)[:, [axis]]
        # An irrational shift keeps the ends of the segments off walls that lie on grid planes.
        start = centres - (0.1 * np.pi * size[axis] + overlap) * along
        step = (size[axis] + 2 * overlap) * along
        forward = first_hit([*start, *padding, *step])[0]
        start = start.compress(forward <= 1, axis=1)
        backward = 1 - first_hit([*(start + step), *padding, *-step])[0]
        first, last = start + forward[forward <= 1] * step, start + backward.clip(0, 1) * step
        x, normal, line = crossings(
            first, last, axis, float(max(size.min(), overlap / _BURIED)), distance_at, normal_at
        )
        # Rays are rounded, so segments overlap, and the distance tells which of them holds the wall.
        slope = np.where(normal[axis] == 0, 1.0, normal[axis])
        place = x[axis] - (distance_at(list(x))[0] / slope).clip(-overlap, overlap) - start[axis, line] - overlap
        is_own = (place >= 0) & (place < size[axis])
        return x, normal, is_own * np.prod(size) / size[axis] * np.abs(normal[axis])

    x, normal, area = (
        np.concatenate(each, axis=-1) for each in zip(*parallel(cuts, axes or range(dimension)), strict=True)
    )
    return WallPoints(x, normal, area, native_of(domain, "patch")(list(x))[0].astype(int)).select(area > 0)


def _cells_near_wall(domain: Region, low: np.ndarray, size: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Indices of grid cells, one cell beyond the bounds included, by halving blocks that the wall nears."""
    distance = native_of(domain, "signed_distance")
    block = 2 ** int(np.ceil(np.log2(cells.max() + 2)))
    index = np.full((domain.dimension, 1), -1)
    while block > 1:
        block //= 2
        index = np.add(index[:, :, None], block * corners(len(index))[:, None, :], order="C").reshape(len(index), -1)
        index = index.compress((index <= cells[:, None]).all(axis=0), axis=1)
        reach = np.linalg.norm(size) * (block + 1) / 2
        index = index.compress(np.abs(distance(low[:, None] + size * (index + block / 2))[0]) <= reach, axis=1)
    return index
