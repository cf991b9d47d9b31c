"""Closing seams and hairline gaps, and capping open ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from bbmc_framework import InputError

from .soup import Soup
from .topology import Ridges, first_equal_rows, groups, loops, merge_vertices
from .triangulate import fill, in_plane, polygon_normal

ROUNDING, DEFAULT_GAP = 1e-6, 2e-3  # of the diagonal
# A gap must also be narrow beside the edges along it, so that a small round hole stays a hole.
_NARROW = 0.2
_WARPED = 0.1


def _tree(points: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def welded(soup: Soup, gap: float | None) -> tuple[Soup, Ridges]:
    """Join equal vertices, then those that differ by rounding, then sew gaps no wider than `gap`."""
    soup = merge_vertices(soup, first_equal_rows(soup.vertices))
    if not len(soup.cells):
        raise InputError("every face of the geometry is degenerate")
    soup = replace(soup, vertices=soup.vertices.astype(float))
    ridges = Ridges(soup.cells)
    if len(ridges.open):
        loose = np.unique(ridges.rim)
        pairs = _tree(soup.vertices[loose]).query_pairs(ROUNDING * soup.diagonal, output_type="ndarray")
        soup = merge_vertices(soup, groups(len(soup.vertices), loose[pairs]))
        ridges = Ridges(soup.cells)
    limit, before, widest = DEFAULT_GAP * soup.diagonal if gap is None else gap, len(ridges.open), 0.0
    for stage in [_join_ends] if soup.dimension == 2 else [_join_ends, _stitch, _fill_slivers]:
        if len(ridges.open):
            soup, width = stage(soup, ridges, limit)
            ridges, widest = Ridges(soup.cells), max(widest, width)
    if len(ridges.open) < before and widest > ROUNDING * soup.diagonal:
        soup = soup.noting(f"hairline gaps up to {widest:.2g} wide were closed; `gap` sets the limit, now {limit:.2g}")
    return soup, ridges


def _join_ends(soup: Soup, ridges: Ridges, limit: float) -> tuple[Soup, float]:
    """Merge open vertices that are each other's nearest, and much nearer than their own neighbours."""
    edges = ridges.rim if soup.dimension == 3 else soup.cells[ridges.open // 2]
    reach = np.full(len(soup.vertices), limit)
    lengths = np.linalg.norm(np.subtract(*soup.vertices[edges.T]), axis=1)
    np.minimum.at(reach, edges, (_NARROW if soup.dimension == 3 else 0.9) * lengths[:, None])
    loose = np.unique(ridges.rim)
    distance, nearest = (each[:, 1] for each in _tree(soup.vertices[loose]).query(soup.vertices[loose], 2))
    close = (nearest[nearest] == np.arange(len(loose))) & (distance <= np.minimum(reach[loose], reach[loose[nearest]]))
    links = np.column_stack([loose, loose[nearest]])[close]
    return merge_vertices(soup, groups(len(soup.vertices), links)), float(distance[close].max(initial=0))


def _stitch(soup: Soup, ridges: Ridges, limit: float) -> tuple[Soup, float]:
    """Lead each open edge through the open vertices beside it, by slivers, so that both rims share edges."""
    rim, loose = ridges.rim, np.unique(ridges.rim)
    start, along = soup.vertices[rim[:, 0]], soup.vertices[rim[:, 1]] - soup.vertices[rim[:, 0]]
    lengths = np.linalg.norm(along, axis=1)
    near = _tree(soup.vertices[loose]).query_ball_point(start + along / 2, lengths / 2 + np.minimum(limit, lengths))
    edge, vertex = np.repeat(np.arange(len(rim)), list(map(len, near))), loose[np.concatenate(near).astype(int)]
    offset = soup.vertices[vertex] - start[edge]
    share = (offset * along[edge]).sum(axis=1) / lengths[edge] ** 2
    width = np.linalg.norm(offset - share[:, None] * along[edge], axis=1)
    beside = (share > 0) & (share < 1) & (width <= np.minimum(limit, _NARROW * lengths[edge]))
    beside &= (vertex[:, None] != rim[edge]).all(axis=1)
    beside &= (vertex[:, None] != soup.cells[ridges.open[edge] // 3]).all(axis=1) | (width <= ROUNDING * lengths[edge])
    order = np.flatnonzero(beside)[np.argsort(width[beside])]
    chosen = order[np.unique(vertex[order], return_index=True)[1]]  # the nearest edge of each vertex
    chosen = chosen[np.lexsort((share[chosen], edge[chosen]))]
    edge, vertex = edge[chosen], vertex[chosen]
    following = np.where(np.roll(edge, -1) == edge, np.roll(vertex, -1), rim[edge, 1])
    following[-1:] = rim[edge[-1:], 1]
    slivers = np.column_stack([rim[edge, 0], vertex, following])
    return soup.add(slivers, soup.labels[ridges.open[edge] // 3]), float(width[chosen].max(initial=0))


def _fill_slivers(soup: Soup, ridges: Ridges, limit: float) -> tuple[Soup, float]:
    """Close the holes that are left if they are slits."""
    label = dict(zip(ridges.rim.ravel().tolist(), soup.labels[ridges.open // 3].repeat(2).tolist(), strict=True))
    cells, labels, widest = [np.zeros((0, 3), int)], list[int](), 0.0
    for ring in loops(ridges.rim):
        points = soup.vertices[ring]
        fan = np.column_stack([np.full(len(ring) - 2, ring[0]), ring[1:-1], ring[2:]])
        area = np.linalg.norm(np.cross(points[1:-1] - points[0], points[2:] - points[0]), axis=1).sum() / 2
        length = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum() / 2
        if 2 * area <= length * min(limit, _NARROW * length / 2):
            cells.append(fan)
            labels += [label[ring[0]]] * len(fan)
            widest = max(widest, 2 * area / length)
    return soup.add(np.concatenate(cells), np.array(labels)), widest


def holes(soup: Soup, ridges: Ridges) -> list[np.ndarray]:
    """The rim of each opening, largest first. In 2D the loose ends are paired, nearest first."""
    if soup.dimension == 3:
        return sorted(loops(ridges.rim), key=lambda ring: -hole_size(soup, ring))
    ends, pairs = ridges.rim.ravel(), []
    while len(ends) > 1:
        distance, nearest = (each[:, 1] for each in _tree(soup.vertices[ends]).query(soup.vertices[ends], 2))
        mutual = np.flatnonzero((nearest[nearest] == np.arange(len(ends))) & (nearest > np.arange(len(ends))))
        first = mutual if len(mutual) else np.array([np.argmin(distance)])
        pairs += list(np.column_stack([ends[first], ends[nearest[first]]]))
        ends = np.delete(ends, np.concatenate([first, nearest[first]]))
    return sorted(pairs, key=lambda pair: -hole_size(soup, pair))


def hole_size(soup: Soup, ring: np.ndarray) -> float:
    points = soup.vertices[ring]
    return float(np.linalg.norm(polygon_normal(points) if soup.dimension == 3 else points[1] - points[0]))


def capped(soup: Soup, ridges: Ridges) -> Soup:
    """Close each opening with a patch. A rim within another in the same plane makes a ring-shaped cap."""
    openings: list[list[np.ndarray]] = []
    for ring in holes(soup, ridges):
        outer = next((each for each in openings if soup.dimension == 3 and _encloses(soup, each[0], ring)), None)
        if outer is None:
            openings.append([ring])
        else:
            outer.append(ring)
    openings.sort(key=lambda rings: sum(hole_size(soup, ring) for ring in rings[1:]) - hole_size(soup, rings[0]))
    for number, rings in enumerate(openings, 1):
        cells = fill(soup.vertices, rings) if soup.dimension == 3 else rings[0][None]
        soup = replace(soup.add(cells, np.full(len(cells), len(soup.names))), names=(*soup.names, f"cap{number}"))
        if soup.dimension == 3 and (warp := _warp(soup.vertices[rings[0]])) > _WARPED:
            soup = soup.noting(f"cap{number} is far from flat: its rim leaves its plane by {warp:.0%} of its size")
    # The triangulation skips rim vertices that lie on a straight line.
    ridges = Ridges(soup.cells)
    if soup.dimension == 3 and len(ridges.open):
        soup = _fill_slivers(soup, ridges, DEFAULT_GAP * soup.diagonal)[0]
    return soup.compacted()


def _warp(points: np.ndarray) -> float:
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return float(np.ptp(centred @ normal) / (2 * np.linalg.norm(centred, axis=1).max()))


def _encloses(soup: Soup, outer: np.ndarray, inner: np.ndarray) -> bool:
    origin, normal = soup.vertices[outer].mean(axis=0), polygon_normal(soup.vertices[outer])
    area = np.linalg.norm(normal)
    if np.abs((soup.vertices[inner] - origin) @ normal).max() >= 1e-3 * area**1.5:
        return False
    x, y = in_plane(soup.vertices[outer] - soup.vertices[inner[0]], normal).T
    around = x + 1j * y
    return bool(abs(np.angle(np.roll(around, -1) * around.conj()).sum()) > np.pi)
