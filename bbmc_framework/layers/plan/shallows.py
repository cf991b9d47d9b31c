"""A part that is an outline with a depth, as most chips are. Its flow changes slowly along the outline."""

import math

import numpy as np

from ...model.surface import WallPoints

_FLAT = 0.999  # the normal's part along the depth
_LEAST_SHARE = 0.5  # of the solid walls, that are its floor and its lid
_MOST_DEPTHS = 2.5  # from the lowest floor to the highest lid
_LEAST_WIDTH = 1.5  # depths
_DEEPER = 1.5  # two cells span the depth where three would, since one holds a parabola already
_OF_OPENINGS = 1.9  # an opening's size over the depth, for each unit of the aspect


def cell_aspects(
    wall: WallPoints, is_solid: np.ndarray, gap: np.ndarray, extent: np.ndarray, depth: float, detail: float
) -> tuple[float, ...]:
    """By how much cells may be larger than usual along each axis. No given field or opening is smaller than `detail`.

    A side wall slows the flow within a depth of it. So cells between the width and the depth lose little of that.
    """
    plain = (1.0,) * len(extent)
    if len(extent) < 3 or not is_solid.any():
        return plain
    is_flat = np.abs(wall.normal) > _FLAT
    shares = is_flat @ (wall.area * is_solid) / (wall.area @ is_solid)
    axis = int(np.argmax(shares))
    if shares[axis] < _LEAST_SHARE or extent[axis] > _MOST_DEPTHS * depth:
        return plain
    sides = np.flatnonzero(~is_flat[axis] & is_solid)
    width = float(np.delete(extent, axis).min())
    if len(sides):
        width = min(width, float(np.quantile(gap[sides], 0.4, weights=wall.area[sides], method="inverted_cdf")))
    if width < _LEAST_WIDTH * depth:
        return plain
    along = max(min(width / depth, 2 * math.sqrt(width / depth), _OF_OPENINGS * detail / depth), 1.0)
    return tuple(min(_DEEPER, along) if other == axis else along for other in range(3))
