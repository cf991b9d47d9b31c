"""Which faces of a domain's bounds are joined, and whether they match."""

from collections.abc import Sequence

import numpy as np

from ..checks import show_point
from ..errors import InputError
from .shape import Shape, call_part
from .surface import WallPoints

FLATNESS = 1e-5  # of the domain's size, by which a face may lie off the bounds; files have single precision
_LEAST_INSET = 2e-6  # of the domain's size: above the rounding of a file, and below any feature
_SAMPLES = 2**15  # on a face, so that the share below is some thirty of them
_UNMATCHED = 1e-3  # of a face; about what two meshings of one rim differ by, and a tenth of the default tolerance
_STRIDES = np.array([[0.7548776662466927], [0.5698402909980532]])  # of the R2 sequence, which favours no direction


def joined_axes(domain: Shape, is_periodic: Sequence[bool]) -> tuple[int, ...]:
    """The axes that have a periodic patch at either end."""
    return tuple(_periodic_walls(domain, is_periodic))


def matched_axes(domain: Shape, is_periodic: Sequence[bool]) -> tuple[int, ...]:
    """`joined_axes`, once it is checked that the two ends of each have the same shape."""
    walls = _periodic_walls(domain, is_periodic)
    for axis, wall in walls.items():
        _check_match(domain, np.array(is_periodic), axis, wall)
    return tuple(walls)


def _periodic_walls(domain: Shape, is_periodic: Sequence[bool]) -> dict[int, WallPoints]:
    if not any(is_periodic):
        return {}
    wall = domain.wall_points(_spacing(domain))
    wall = wall.select(np.array(is_periodic)[wall.patch])
    facing = np.abs(wall.normal).argmax(axis=0)
    walls = {axis: wall.select(facing == axis) for axis in np.unique(facing).tolist()}
    if any(_gap_to_bounds(domain, axis, wall) > FLATNESS * domain.length for axis, wall in walls.items()):
        raise InputError("boundary: a periodic patch must be flat, and lie on a face of the domain's bounds")
    return walls


def _spacing(domain: Shape) -> float:
    return domain.length / 100


def _gap_to_bounds(domain: Shape, axis: int, wall: WallPoints) -> float:
    low, high = domain.bounds
    return float(np.abs(wall.x[axis] - np.where(wall.normal[axis] > 0, high[axis], low[axis])).max())


def _check_match(domain: Shape, is_periodic: np.ndarray, axis: int, wall: WallPoints) -> None:
    """A point counts as unmatched if it is clearly open at one end, and clearly shut at the other."""
    inset = _LEAST_INSET * domain.length + 3 * _gap_to_bounds(domain, axis, wall)
    x = _samples_across(domain, axis, wall)
    is_open, is_shut = [], []
    for end, inward in zip(domain.bounds, (inset, -inset), strict=True):
        x[axis] = end[axis] + inward
        distance = call_part(domain, "signed_distance", x)
        x[axis] = end[axis]
        is_joined = is_periodic[call_part(domain, "patch", x).astype(int)]
        is_open.append(is_joined & (distance < -inset / 2))
        is_shut.append(~is_joined | (distance > inset / 2))
    is_unmatched = (is_open[0] & is_shut[1]) | (is_open[1] & is_shut[0])
    share = is_unmatched.sum() / max((is_open[0] | is_open[1]).sum(), 1)
    if share > _UNMATCHED:
        raise InputError(
            "boundary: each periodic patch needs a periodic patch of the same shape opposite it, but "
            f"{share:.1%} of those along {'xyz'[axis]} have none, as at {show_point(x[:, is_unmatched.argmax()])}. "
            "An obstacle may cross a periodic face or stay clear of it, but not end on it"
        )


def _samples_across(domain: Shape, axis: int, wall: WallPoints) -> np.ndarray:
    """Points that spread evenly over the part of the bounds' face where this wall is."""
    low = np.maximum(wall.x.min(axis=1) - 2 * _spacing(domain), domain.bounds[0])
    high = np.minimum(wall.x.max(axis=1) + 2 * _spacing(domain), domain.bounds[1])
    shares = (0.5 + _STRIDES[: domain.dimension - 1] * np.arange(_SAMPLES)) % 1
    return np.asarray(low[:, None] + (high - low)[:, None] * np.insert(shares, axis, 0.0, axis=0))
