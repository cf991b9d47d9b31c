"""The part of a plane's fluid that is connected to a point, across periodic faces too."""

from typing import NamedTuple

import numpy as np

from bbmc_framework import Domain, Flow, InputError

from .plane_rule import CellSize, chords_in

INSET = 1e-5  # of the domain's size; a point this far from a wall is on a definite side, even for a mesh
_MOST_SHEETS = 32  # a plane of small Miller indices closes after fewer
_NEIGHBOURS = 32  # among which a point looks for a node that it can see; those of a few squares


class Rule(NamedTuple):
    """Points of shape (dimension, n) within the domain's bounds, and the area of each."""

    x: np.ndarray
    area: np.ndarray


class _Sheet:
    """The fluid of one plane within the bounds, in regions that are connected there."""

    def __init__(self, domain: Domain, point: np.ndarray, axes: np.ndarray, cell_size: CellSize) -> None:
        from scipy.spatial import KDTree

        self._domain = domain
        self.chords = chords_in(domain, point, axes, cell_size)
        nodes, node_of_chord = np.unique(self.chords.node, return_inverse=True)
        self._nodes = (self.chords.start + self.chords.end)[:, nodes] / 2
        self._tree = KDTree(self._nodes.T)
        self._node_regions = self._regions(axes.T @ (self._nodes - point[:, None]))
        self._chord_regions = self._node_regions[node_of_chord]
        self.is_reached = np.zeros(len(self.chords.width), bool)

    def flood(self, seeds: np.ndarray) -> np.ndarray:
        """Reach the regions of these points. Gives the points at which those that are new meet a wall."""
        is_new = np.isin(self._chord_regions, self._regions_at(seeds)) & ~self.is_reached
        self.is_reached |= is_new
        starts, ends = self.chords.meets_wall & is_new
        return np.hstack([self.chords.start[:, starts], self.chords.end[:, ends]])

    def _regions(self, in_plane: np.ndarray) -> np.ndarray:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pairs = _neighbours(in_plane / self._domain.length)
        first, second = pairs[:, self._can_see(*self._nodes[:, pairs].swapaxes(0, 1))]
        links = coo_array((np.ones(len(first)), (first, second)), (in_plane.shape[1],) * 2)
        return np.asarray(connected_components(links, directed=False)[1])

    def _regions_at(self, x: np.ndarray) -> np.ndarray:
        count = min(_NEIGHBOURS, self._tree.n)
        if not count:
            return np.zeros(0, int)
        near = self._tree.query(x.T, count)[1].reshape(-1, count)
        is_seen = self._can_see(x.repeat(count, axis=1), self._nodes[:, near.ravel()]).reshape(near.shape)
        nearest_seen = near[np.arange(len(near)), is_seen.argmax(axis=1)]
        return np.asarray(self._node_regions[nearest_seen[is_seen.any(axis=1)]])

    def _can_see(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.asarray(self._domain.first_hit(start, end - start)) > 1


def _neighbours(x: np.ndarray) -> np.ndarray:
    """Pairs of points on a line or in a plane, with the shape (2, n): the edges of Delaunay's triangulation."""
    from scipy.spatial import Delaunay

    if len(x) == 1 or x.shape[1] < 4:
        order = np.argsort(x[0], kind="stable")
        return np.array([order[:-1], order[1:]])
    triangles = Delaunay(x.T, qhull_options="QJ").simplices  # joggled, since many points lie on one line or circle
    return np.array([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])


def connected_cut(flow: Flow, centre: np.ndarray, normal: np.ndarray, cell_size: CellSize) -> Rule:
    """An oblique plane that leaves by a periodic face comes back as another sheet, parallel to the first."""
    domain = flow.domain
    axes = np.linalg.qr(np.column_stack([normal, *np.eye(len(normal))[np.argsort(np.abs(normal))[:-1]]]))[0][:, 1:]
    sheets: dict[float, _Sheet] = {}
    waiting = [(0.0, centre[:, None])]
    while waiting:
        height, seeds = waiting.pop()
        height = next((known for known in sheets if abs(known - height) < INSET * domain.length), height)
        if height not in sheets:
            if len(sheets) == _MOST_SHEETS:
                raise InputError("it wraps round the periodic faces without closing; turn its normal towards an axis")
            sheets[height] = _Sheet(domain, _foot(seeds[:, 0], centre + height * normal, normal), axes, cell_size)
        rim = sheets[height].flood(seeds)
        waiting += [(height + shift @ normal, entries) for shift, entries in _crossings(flow, rim)]
    x, area = zip(*(sheet.chords.gauss_rule(sheet.is_reached) for sheet in sheets.values()), strict=True)
    if not sum(map(len, area)):
        raise InputError("the fluid around its center is far narrower than the cells")
    return Rule(np.hstack(x), np.concatenate(area))


def _foot(x: np.ndarray, point: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return np.asarray(x - (x - point) @ normal * normal)


def _crossings(flow: Flow, rim: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each periodic face that some of these wall points lie on: the shift to its match, and where they enter."""
    domain = flow.domain
    if not flow.periodic_axes or not rim.size:
        return []
    is_periodic = np.array([kind == "periodic" for kind in flow.kinds])
    rim = rim[:, is_periodic[np.broadcast_to(domain.patch(rim), rim.shape[1]).astype(int)]]
    inset = INSET * domain.length
    crossings = []
    for axis in flow.periodic_axes:
        ends = domain.bounds[0][axis], domain.bounds[1][axis]
        for leaves, enters in (ends, ends[::-1]):
            shift = (enters - leaves) * (np.arange(domain.dimension) == axis)
            entries = rim[:, np.abs(rim[axis] - leaves) < inset] + (shift - 2 * inset * np.sign(shift))[:, None]
            if entries.size and (is_fluid := np.asarray(domain.contains(entries))).any():
                crossings.append((shift, entries[:, is_fluid]))
    return crossings
