"""Fields on the vertices of the wall."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.facets import Facets, drawing_spacing
from ...model.flow import matching
from ...model.region import native_of
from ...model.totals import Snapshot
from ...running.problem import Problem

_CELLS = {2: 600, 3: 8000}  # of a wall that has none of its own


class MapSurface(NamedTuple):
    """`x` and `normal` are those of the vertices, with the shape (dimension, n)."""

    facets: Facets
    x: np.ndarray
    normal: np.ndarray


def map_surface(problem: Problem) -> MapSurface:
    domain = problem.flow.domain
    patches = [domain.patches.index(name) for each in problem.output.walls for name in matching(each, domain.patches)]
    spacing = drawing_spacing(domain, domain.wall_points(domain.length / 30).area.sum(), _CELLS[domain.dimension])
    facets = domain.facets(spacing)
    facets = facets.select(np.isin(facets.patch, patches))
    if not len(facets.cells):
        raise InputError("output.walls: these patches are too small to map, or lie outside the fluid")
    # A drawn facet may cut across an edge, so the domain gives its direction.
    own = native_of(domain, "normal")(list(facets.centres)).T
    vectors = (own * np.abs((own * facets.area_vectors).sum(axis=1, keepdims=True))).repeat(domain.dimension, axis=0)
    corners = facets.cells.ravel()
    normal = np.array([np.bincount(corners, row) for row in vectors.T])
    return MapSurface(facets, facets.vertices.T, normal / np.maximum(np.linalg.norm(normal, axis=0), 1e-300))


def wall_maps(snapshot: Snapshot, surface: MapSurface) -> dict[str, np.ndarray]:
    maps = {"walls/shear": snapshot.shear(surface.x, surface.normal).T}
    if snapshot.has_pressure:
        maps["walls/pressure"] = snapshot.pressure(surface.x)
    for name, scalar in snapshot.flow.scalars.items():
        slope = (snapshot.scalar_gradient(name, surface.x) * surface.normal).sum(axis=0)
        maps[f"walls/flux_{name}"] = -scalar.diffusivity * slope
    return maps


def with_size(shear: np.ndarray) -> np.ndarray:
    """What a cycle integrates: the components, then the size."""
    return np.column_stack([shear, np.linalg.norm(shear, axis=1)])


def cycle_maps(mean: np.ndarray) -> dict[str, np.ndarray]:
    """From the mean of `with_size` over a time."""
    tawss = mean[:, -1]
    share = np.divide(np.linalg.norm(mean[:, :-1], axis=1), tawss, out=np.ones(len(mean)), where=tawss > 0)
    return {"walls/tawss": tawss, "walls/osi": (1 - share) / 2}
