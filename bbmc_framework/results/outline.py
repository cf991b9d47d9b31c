"""Enough of a domain to draw it beside a result, even after the domain is gone."""

from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..model.domain import Cut, Domain, Relabelled
from ..model.region import formulas_of, realise
from ..model.surface import WallPoints

_RASTER = 240


def drawable_wall(domain: Domain, across: int) -> WallPoints:
    """About `across` points along the diagonal. Of an unbounded domain, only the obstacles are drawn."""
    if domain.bounded or isinstance(domain, Cut | Relabelled):
        with suppress(InputError):
            return domain.wall_points(domain.length / across)
    nothing = np.zeros((domain.dimension, 0))
    return WallPoints(nothing, nothing, nothing[0], np.zeros(0, int))


def outline(domain: Domain, points: np.ndarray, shape: tuple[int, ...] | None) -> dict[str, np.ndarray]:
    """Points of the wall, and for a slice the signed distance on a fine raster over it."""
    wall = drawable_wall(domain, 100 if domain.dimension == 3 else 1200)
    arrays = {"wall": wall.x.T.astype(np.float32)} if len(wall.area) else {}
    if shape and len(shape) > 1 and domain.patches:
        lattice = middle_slice(points.reshape(*shape, -1), len(shape))
        along = np.linspace(0, 1, _RASTER)
        origin = lattice[0, 0]
        raster = origin + along[:, None, None] * (lattice[-1, 0] - origin) + along[:, None] * (lattice[0, -1] - origin)
        (distance,) = realise(formulas_of(domain, "approximate_distance"), np.moveaxis(raster, -1, 0))
        arrays["slice_distance"] = (distance / domain.length).astype(np.float32)
    return arrays


def middle_slice(values: np.ndarray, axes: int) -> np.ndarray:
    """A 3D lattice is drawn on its middle plane of constant z."""
    return values[:, :, values.shape[2] // 2] if axes == 3 else values
