"""Outlines as regions of the plane: united, and extruded."""

from dataclasses import replace
from typing import Any

import numpy as np

from bbmc_framework import InputError

from .sewing import ROUNDING, welded
from .soup import Soup, joined, loop_cells
from .union import nested, parts_of


def united_outline(soup: Soup, gap: float | None) -> Soup:
    """As `union` does for surfaces. It is left as it is if no shapes meet, or if it has loose ends."""
    import shapely

    part, slack = parts_of(soup.cells), ROUNDING * soup.diagonal
    is_loose = np.bincount(part, (np.bincount(soup.cells.ravel())[soup.cells] == 1).any(axis=1)) > 0
    parts = [soup.keep(~is_loose[part])] if not is_loose.all() else []
    if is_loose.any():  # single lines and arcs, which make shapes of their own once they are chained
        chained, ridges = welded(soup.keep(is_loose[part]).compacted(), gap)
        if (ridges.sharing == 1).any():
            return soup
        parts.append(chained)
    whole = joined(parts)
    part, segments = parts_of(whole.cells), shapely.linestrings(whole.vertices[whole.cells])
    order = np.argsort(part, kind="stable")
    outlines = shapely.multilinestrings(segments[order], indices=part[order])
    is_branched = np.bincount(part, (np.bincount(whole.cells.ravel())[whole.cells] % 2).any(axis=1)) > 0
    first, second = shapely.STRtree(outlines).query(outlines, "dwithin", slack)
    if (first == second).all() and not is_branched.any() and shapely.is_simple(outlines).all():
        return soup
    shapes = np.array([_enclosed(*each) for each in zip(outlines, is_branched, strict=True)])
    layers = [
        shapely.union_all(shapes[depths == depth])
        for depths in [_depths(shapes, slack)]
        for depth in range(depths.max() + 1)
    ]
    region = nested([_closed(layer, slack) for layer in layers], shapely.difference)
    region = _closed(region, -slack)
    if region.is_empty:
        raise InputError("the outline encloses nothing")
    result = outline_from(region, whole)
    middles = shapely.points(result.vertices[result.cells].mean(axis=1))
    return replace(result, labels=whole.labels[shapely.STRtree(segments).nearest(middles)]).compacted()


def _enclosed(outline: Any, is_branched: bool) -> Any:
    """Shapes that share a side have no inside but all that they enclose."""
    import shapely

    noded = shapely.node(outline)
    return shapely.union_all(shapely.polygonize([noded]).geoms) if is_branched else shapely.build_area(noded)


def _depths(shapes: np.ndarray, slack: float) -> np.ndarray:
    """How many times each lies wholly in larger ones. A copy of another is at the same depth."""
    import shapely

    areas, depths, tree = shapely.area(shapes), np.zeros(len(shapes), int), shapely.STRtree(shapes)
    shapely.prepare(shapes)
    for index in np.argsort(-areas, kind="stable"):
        others = tree.query(shapes[index], "intersects")
        others, core = others[areas[others] > (1 + 1e-9) * areas[index]], shapes[index].buffer(-slack)
        while len(around := shapes[others[depths[others] == depths[index]]]):
            if not (shapely.covers(around, core).any() or shapely.union_all(around).covers(core)):
                break
            depths[index] += 1
    return depths


def _closed(region: Any, slack: float) -> Any:
    """Without the cracks that rounding leaves between shapes, or for a negative slack without such slivers."""
    smoothed = region.buffer(slack, join_style="mitre").buffer(-slack, join_style="mitre")
    return smoothed if abs(smoothed.length - region.length) > 1e3 * abs(slack) else region


def outline_from(region: Any, like: Soup) -> Soup:
    import shapely

    rings = [np.array(ring.coords)[:-1] for ring in shapely.get_rings(shapely.get_parts(region))]
    starts = np.cumsum([0, *map(len, rings)])
    cells = np.concatenate([loop_cells(len(ring), start) for ring, start in zip(rings, starts, strict=False)])
    return replace(
        like, vertices=np.concatenate(rings), cells=cells.astype(np.int32), labels=np.zeros(len(cells), np.int32)
    )


def region_of(soup: Soup) -> Any:
    import shapely

    return shapely.build_area(shapely.multilinestrings(soup.vertices[soup.cells]))


def triangles_of(region: Any) -> np.ndarray:
    """Their corners, anticlockwise. Every vertex of the region is among them."""
    import shapely

    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(region)).reshape(-1, 4, 2)[:, :3]
    (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    return np.where((ax * by < ay * bx)[:, None, None], corners[:, ::-1], corners)


def extruded(soup: Soup, depth: float) -> Soup:
    """A closed outline that is wound outward, with a floor `zmin` and a lid `zmax`."""
    (a, b), flat = soup.vertices[soup.cells].swapaxes(0, 1), triangles_of(region_of(soup))

    def at(points: np.ndarray, z: float) -> np.ndarray:
        return np.concatenate([points, np.full((*points.shape[:-1], 1), z)], axis=-1)

    sides = [
        np.stack(each, axis=1) for each in ((at(a, 0), at(b, 0), at(b, depth)), (at(a, 0), at(b, depth), at(a, depth)))
    ]
    vertices = np.concatenate([*sides, at(flat[:, ::-1], 0), at(flat, depth)]).reshape(-1, 3)
    labels = np.concatenate([soup.labels, soup.labels, np.repeat([0, 1], len(flat)) + len(soup.names)])
    cells = np.arange(len(vertices), dtype=np.int32).reshape(-1, 3)
    return replace(soup, vertices=vertices, cells=cells, labels=labels, names=(*soup.names, "zmin", "zmax"))
