"""A field known at scattered points. Near each point it is the quadratic that fits its neighbours."""

from typing import Any

import numpy as np

from bbmc_framework import Domain, InputError, kernel

_BINS = 2**18
_TRIALS = 20_000
_WIDEST_GAP = 0.03  # of the domain, between points that surround it


class ScatteredField:
    def __init__(self, points: np.ndarray, values: np.ndarray, domain: Domain) -> None:
        from scipy.spatial import KDTree

        self.dimension, self.low = domain.dimension, np.array(domain.bounds[0], float)
        points, values = _in_dimension(points, values, domain)
        starts, neighbours, mesh = _neighbours(points - self.low)
        own = np.repeat(np.arange(len(points)), np.diff(starts))
        tree, edges = KDTree(points), points[neighbours] - points[own]
        _check_cover(domain, tree, mesh, own, np.linalg.norm(edges, axis=1))
        weights = _open_edges(domain, points[own], edges) / (edges**2).sum(axis=1)
        slope = _slopes(values[:, None], own, neighbours, edges, weights)[:, 0]
        bend = _slopes(slope, own, neighbours, edges, weights)
        # A one-sided slope is biased by the curvature, which is now known.
        curved = np.einsum("ei,eij,ej->e", edges, bend[own], edges) / 2
        slope = _slopes(values[:, None], own, neighbours, edges, weights, curved[:, None])[:, 0]

        extra, sides = 3 - self.dimension, np.subtract(domain.bounds[1], self.low)
        self.bin = float((sides.prod() / _BINS) ** (1 / self.dimension))
        shape = np.ceil(sides / self.bin).astype(int)
        centres = self.low + self.bin * (np.indices(shape).reshape(self.dimension, -1).T + 0.5)
        rows = [
            np.pad(each, [(0, 0)] + [(0, extra)] * (each.ndim - 1)).reshape(len(points), -1)
            for each in (points - self.low, slope, bend)
        ]
        first = tree.query(centres, eps=1.0)[1].reshape(*shape, *[1] * extra)
        self.tables = {
            "first": first,
            "starts": starts,
            "neighbours": neighbours,
            "data": np.column_stack([*rows, values]),
        }

    def value(self, x: Any, t: Any) -> Any:
        return self._at(x)[3]

    def gradient(self, x: Any, t: Any) -> Any:
        return self._at(x)[: self.dimension]

    def _at(self, x: Any) -> Any:
        local = [each - low for each, low in zip(x, self.low, strict=True)]
        return _evaluate(*[*local, local[0] * 0.0, local[0] * 0.0][:3], 1 / self.bin, **self.tables)


def _in_dimension(points: np.ndarray, values: np.ndarray, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Repeated points are averaged. So are the two faces of an export that is one cell thick."""
    dimension, resolution = domain.dimension, 1e-7 * domain.length
    is_thick = any(len(np.unique(np.rint(column / resolution / 100))) > 2 for column in points.T[dimension:])
    if points.shape[1] < dimension or is_thick:
        raise InputError(f"its points are {points.shape[1]}D, but the domain is {dimension}D")
    _, first, group = np.unique(
        np.rint(points[:, :dimension] / resolution), axis=0, return_index=True, return_inverse=True
    )
    return points[first, :dimension], np.bincount(group, values) / np.bincount(group)


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
    """Delaunay's, which surround each point however stretched the cells were."""
    from scipy.spatial import Delaunay, QhullError

    if len(points) <= points.shape[1] or np.linalg.matrix_rank(points - points[0]) < points.shape[1]:
        raise InputError("it does not cover the fluid: its points lie in one line or plane")
    if points.shape[1] == 1:  # they are sorted
        pairs = (np.arange(len(points))[:, None] + [-1, 1]).ravel()[1:-1]
        return np.clip(2 * np.arange(len(points) + 1) - 1, 0, len(pairs)), pairs, None
    try:
        mesh = Delaunay(points, qhull_options="QJ")
    except QhullError:
        raise InputError("its points cannot be triangulated") from None
    starts, neighbours = mesh.vertex_neighbor_vertices
    return starts.astype(np.int64), neighbours.astype(np.int64), mesh


def _check_cover(domain: Domain, tree: Any, mesh: Any, own: np.ndarray, lengths: np.ndarray) -> None:
    wall = domain.wall_points(domain.length / 40)
    trials = np.random.default_rng(0).uniform(*domain.bounds, (_TRIALS, domain.dimension)).T
    trials = np.hstack([trials[:, domain.contains(trials)], wall.x - 1e-3 * domain.length * wall.normal]).T
    gap, nearest = tree.query(trials)
    ordered, counts = lengths[np.lexsort((lengths, own))], np.bincount(own, minlength=tree.n)
    spacing = ordered[np.minimum(np.cumsum(counts) - counts + counts // 3, len(ordered) - 1)][nearest]
    is_far = gap > 1.2 * spacing
    if mesh is not None and is_far.any():
        is_between = mesh.find_simplex(trials[is_far] - domain.bounds[0]) >= 0
        is_far[is_far] = np.where(
            is_between,
            gap[is_far] > np.maximum(2 * spacing[is_far], _WIDEST_GAP * domain.length),
            gap[is_far] > 3e-3 * domain.length,
        )
    if is_far.any():
        place = ", ".join(f"{each:.4g}" for each in trials[np.argmax(gap * is_far)])
        span = f"{tree.mins.round(8).tolist()} to {tree.maxes.round(8).tolist()}"
        raise InputError(
            f"it does not cover the fluid: it has no data near ({place}). Its points span {span}; see `scale`"
        )


def _open_edges(domain: Domain, start: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Full weight, or next to none for an edge that passes through a solid."""
    lengths = np.linalg.norm(edges, axis=1)
    depths = [-domain.approximate_distance((start + share * edges).T) / lengths for share in (0.05, 0.5, 0.95)]
    is_blocked = (depths[1] < -0.1) & (np.minimum(depths[0], depths[2]) > depths[1])
    doubtful = (np.minimum(depths[0], depths[2]) > 0.01) & (depths[0] + depths[2] < 1)
    is_blocked[doubtful] |= domain.first_hit((start + 0.05 * edges)[doubtful].T, 0.9 * edges[doubtful].T) <= 1
    return np.where(is_blocked, 1e-9, 1.0)


def _slopes(
    values: np.ndarray, own: Any, other: Any, edges: np.ndarray, weights: np.ndarray, known: Any = 0.0
) -> np.ndarray:
    """The least-squares gradient of each column at each point, with shape (points, columns, dimension)."""

    def summed(rows: np.ndarray) -> np.ndarray:
        columns = [np.bincount(own, weights * a * b, len(values)) for a in rows.T for b in edges.T]
        return np.stack(columns, axis=1).reshape(len(values), -1, edges.shape[1])

    return np.asarray(summed(values[other] - values[own] - known) @ np.linalg.pinv(summed(edges), hermitian=True))


@kernel(outputs=4)
def _evaluate(x: float, y: float, z: float, bins: float, first: Any, starts: Any, neighbours: Any, data: Any) -> Any:
    """The gradient and the value. Walking downhill on Delaunay's edges always ends at the nearest point."""
    i = min(max(x * bins, 0), first.shape[0] - 1)
    j = min(max(y * bins, 0), first.shape[1] - 1)
    k = min(max(z * bins, 0), first.shape[2] - 1)
    best, previous = first[int(i), int(j), int(k)] if x + y + z == x + y + z else 0, -1
    gap = (x - data[best, 0]) ** 2 + (y - data[best, 1]) ** 2 + (z - data[best, 2]) ** 2
    while best != previous:
        previous = best
        for slot in range(starts[previous], starts[previous + 1]):
            other = neighbours[slot]
            distance = (x - data[other, 0]) ** 2 + (y - data[other, 1]) ** 2 + (z - data[other, 2]) ** 2
            if distance < gap:
                best, gap = other, distance
    a, b, c = x - data[best, 0], y - data[best, 1], z - data[best, 2]
    gx = data[best, 3] + data[best, 6] * a + data[best, 7] * b + data[best, 8] * c
    gy = data[best, 4] + data[best, 9] * a + data[best, 10] * b + data[best, 11] * c
    gz = data[best, 5] + data[best, 12] * a + data[best, 13] * b + data[best, 14] * c
    rise = (data[best, 3] + gx) * a + (data[best, 4] + gy) * b + (data[best, 5] + gz) * c
    return gx, gy, gz, data[best, 15] + rise / 2
