"""The part of space that a surface closes off around a point."""

from dataclasses import replace

import numpy as np

from bbmc_framework import InputError

from .orientation import cell_measures, oriented
from .planar import outline_from, region_of
from .soup import Soup, area_vectors
from .topology import Ridges
from .union import as_manifold, from_manifold, parts_of, winding_numbers

_FLAT = 0.98  # a cap's projected area over its area
_INSET = 2e-5  # by which the hull shrinks, so that it cuts every flat end of a part however that was rounded


def around(soup: Soup, point: np.ndarray) -> Soup:
    """If the point is not within the surface, that is a part, and its convex hull closes the ends of the fluid."""
    if winding_numbers(soup, point[None])[0] > 0:
        return _connected(soup, point)
    hollow = _hollow_outline(soup) if soup.dimension == 2 else _hollow_surface(soup)
    if not len(hollow.cells) or winding_numbers(hollow, point[None])[0] <= 0:
        raise InputError("the point lies outside the surface and all its hollows")
    hollow = _connected(hollow, point, compacts=False)
    is_cap = hollow.labels == len(soup.names)
    if not is_cap.any():
        return hollow.compacted()
    cap, names = parts_of(hollow.cells[is_cap]), list(soup.names)
    rank = np.argsort(np.argsort(-np.bincount(cap, cell_measures(hollow.keep(is_cap))[0]), kind="stable"))
    names += [f"{'end' if 'cap1' in names else 'cap'}{number + 1}" for number in range(len(rank))]
    labels = hollow.labels.copy()
    labels[is_cap] += rank[cap]
    result = replace(hollow, labels=labels, names=tuple(names))
    normals = area_vectors(result.vertices[result.cells[is_cap]])
    projected = np.linalg.norm([np.bincount(cap, row) for row in normals.T], axis=0)
    if (projected < _FLAT * np.bincount(cap, np.linalg.norm(normals, axis=1))).any():
        result = result.noting(
            "the fluid is closed by the convex hull of the part, which is not flat there; check the caps"
        )
    return result.compacted()


def _connected(soup: Soup, point: np.ndarray, compacts: bool = True) -> Soup:
    """The smallest shell around the point, and the solids that lie directly in it."""
    shell = parts_of(soup.cells)
    volumes, marks = (
        np.bincount(shell, cell_measures(soup)[1]),
        soup.vertices[soup.cells[np.unique(shell, return_index=True)[1]]].mean(axis=1),
    )
    low, high = np.full((2, len(volumes), soup.dimension), np.inf) * np.array([1, -1])[:, None, None]
    np.minimum.at(low, shell, soup.vertices[soup.cells].min(axis=1))
    np.maximum.at(high, shell, soup.vertices[soup.cells].max(axis=1))
    candidates = np.flatnonzero((volumes > 0) & ((low <= point) & (point <= high)).all(axis=1))
    outer = next(
        each
        for each in candidates[np.argsort(volumes[candidates])]
        if winding_numbers(soup.keep(shell == each), point[None])[0]
    )
    is_kept = (winding_numbers(soup.keep(shell == outer), marks) > 0) & (np.arange(len(volumes)) != outer)
    if (is_island := is_kept & (volumes > 0)).any():
        is_kept &= ~is_island & (winding_numbers(soup.keep(is_island[shell]), marks) == 0)
    is_kept[outer] = True
    return soup.keep(is_kept[shell]).compacted() if compacts else soup.keep(is_kept[shell])


def _hull(soup: Soup) -> Soup:
    """With the label after the last of the soup's."""
    from scipy.spatial import ConvexHull

    centre, cells = soup.vertices.mean(axis=0), ConvexHull(soup.vertices, qhull_options="QJ").simplices.astype(np.int32)
    hull = replace(
        soup,
        vertices=centre + (1 - _INSET) * (soup.vertices - centre),
        cells=cells,
        labels=np.full(len(cells), len(soup.names)),
    )
    return oriented(hull, Ridges(cells))[0]


def _hollow_surface(soup: Soup) -> Soup:
    hull = _hull(soup)
    both = replace(soup, vertices=np.vstack([soup.vertices, hull.vertices])).add(
        hull.cells + len(soup.vertices), hull.labels
    )
    part, whole = (as_manifold(both, own) for own in np.split(np.arange(len(both.cells)), [len(soup.cells)]))
    if part.is_empty():
        raise InputError("the part has edges where more than two faces meet, so its hollows cannot be found; repair it")
    return from_manifold(whole - part, replace(soup, names=(*soup.names, "cap")), both.labels)


def _hollow_outline(soup: Soup) -> Soup:
    import shapely

    region = region_of(_hull(soup)).difference(region_of(soup))
    if region.is_empty:
        return soup.keep(np.zeros(len(soup.cells), bool))
    hollow = outline_from(region, replace(soup, names=(*soup.names, "cap")))
    middles, segments = (
        shapely.points(hollow.vertices[hollow.cells].mean(axis=1)),
        shapely.linestrings(soup.vertices[soup.cells]),
    )
    nearest = shapely.STRtree(segments).nearest(middles)
    is_cap = shapely.distance(middles, segments[nearest]) > 1e-9 * soup.diagonal
    hollow = replace(hollow, labels=np.where(is_cap, len(soup.names), soup.labels[nearest]))
    return oriented(hollow, Ridges(hollow.cells))[0]
