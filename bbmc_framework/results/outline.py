"""Enough of a domain to draw it beside a result, even after the domain is gone."""

from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..model.domain import Cut, Domain, Relabelled
from ..model.facets import Facets, drawing_spacing, thinned
from ..model.region import formulas_of, realise
from ..model.surface import WallPoints

_RASTER = 240
_DRAWN_CELLS, _KEPT_CELLS, _SLICE_NODES = {2: 800, 3: 6000}, 40_000, 20_000


def drawable_wall(domain: Domain, across: int) -> WallPoints:
    """About `across` points along the diagonal. Of an unbounded domain, only the obstacles are drawn."""
    if domain.bounded or isinstance(domain, Cut | Relabelled):
        with suppress(InputError):
            return domain.wall_points(domain.length / across)
    nothing = np.zeros((domain.dimension, 0))
    return WallPoints(nothing, nothing, nothing[0], np.zeros(0, int))


def drawable_facets(domain: Domain) -> Facets | None:
    area = drawable_wall(domain, 30).area.sum() if domain.dimension > 1 else 0.0
    return domain.facets(drawing_spacing(domain, area, _DRAWN_CELLS[domain.dimension])) if area else None


def _for_a_page(domain: Domain) -> dict[str, np.ndarray]:
    """The wall, and triangles in the fluid on the plane along which the wall spreads most."""
    if (facets := drawable_facets(domain)) is None or not len(facets.cells):
        return {}
    facets = thinned(facets, _KEPT_CELLS)[0]
    weights = np.linalg.norm(facets.area_vectors, axis=1)
    centre = facets.centres @ weights / weights.sum()
    axes = np.linalg.eigh(np.cov(facets.centres, aweights=weights))[1][:, -2:] if domain.dimension == 3 else np.eye(2)
    low, high = (bound((facets.vertices - centre) @ axes, axis=0) for bound in (np.min, np.max))
    counts = np.clip(np.sqrt(_SLICE_NODES * (high - low) / (high - low)[::-1]), 12, 1000).astype(int)
    local = np.stack(np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij"), axis=-1).reshape(-1, 2)
    points, index = centre + local @ axes.T, np.arange(len(local)).reshape(counts)
    depth = realise(formulas_of(domain, "signed_distance"), points.T)[0]
    a, b, c, d = (each.ravel() for each in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    plane = Facets(points, cells, cells[:, 0]).select(depth[cells].mean(axis=1) < 0)
    arrays = {"surface.vertices": facets.vertices, "surface.cells": facets.cells.astype(np.int32)}
    arrays |= {"surface.patch": facets.patch.astype(np.int32), "surface.names": np.array(domain.patches, str)}
    return arrays | (
        {"slice.vertices": plane.vertices, "slice.cells": plane.cells.astype(np.int32)} if len(plane.cells) else {}
    )


def outline(domain: Domain, points: np.ndarray, shape: tuple[int, ...] | None) -> dict[str, np.ndarray]:
    """Points of the wall, and for a slice the signed distance on a fine raster over it."""
    wall = drawable_wall(domain, 100 if domain.dimension == 3 else 1200)
    arrays = {"wall": wall.x.T.astype(np.float32)} if len(wall.area) else {}
    arrays |= _for_a_page(domain)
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
