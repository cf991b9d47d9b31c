"""The velocity that carries a unit flow rate into the fluid through a patch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bbmc_framework import InputError, OpenBoundary, Site, WallPoints, kernel

_NODES = 80  # along each side of the section
_BISECTIONS = 12
_SHAPE_ERROR, _SAFETY = 1.5, 1.5  # over the nodes squared, as in a pipe; and on the flow rate's error
_FLAT = 0.9  # the least ratio of a patch's projected area to its area


class Section:
    def __init__(self, site: Site) -> None:
        self.site, self.domain = site, site.domain
        self.wall = _points_of(site)
        self.area = float(self.wall.area.sum())
        projected = self.wall.normal @ self.wall.area
        self.flatness = float(np.linalg.norm(projected)) / self.area
        self.normal = projected / max(np.linalg.norm(projected), 1e-300)
        self.centre = self.wall.x @ self.wall.area / self.area

    def uniform_velocity(self, x: Any) -> Any:
        normal = self.normal if self.flatness > 1 - 1e-6 else self.domain.normal(x)
        return [each * (-1 / self.area) for each in normal]

    def developed_velocity(self) -> tuple[Callable[[Any], Any], float]:
        """Solves laplacian(w) = -1 in the plane of the patch. Also gives the velocity's relative error."""
        if self.flatness < _FLAT:
            raise InputError(
                "a developed profile needs one flat patch; give each opening its own table, pick it with `at` if "
                '`where` catches a strip of side wall too, or set profile = "uniform"'
            )
        origin, steps, shape = self._lattice()
        nodes = origin[:, None] + steps.T @ np.indices(shape).reshape(len(shape), -1)
        table, total = self._poisson(nodes, steps, shape)
        table = table.reshape(shape[0], -1)
        table = np.tile(table, (1, 2)) if len(shape) == 1 else table
        duals = steps / (steps**2).sum(axis=1, keepdims=True)

        def height(x: Any) -> Any:
            u, *v = (sum((a - o) * d for a, o, d in zip(x, origin, dual, strict=True)) for dual in duals)
            return _bilinear(u, v[0] if v else 0.0 * u, table=table)

        rate = float(height(self.wall.x) @ (self.wall.area * (self.normal @ self.wall.normal)))
        # The wall points and the lattice give two values of the flow rate.
        gap = abs(total * np.linalg.norm(steps, axis=1).prod() / rate - 1) if total else 0.0
        error = _SHAPE_ERROR / shape[0] ** 2 + _SAFETY * float(gap)
        return lambda x: (lambda w: [w * (-each / rate) for each in self.normal])(height(x)), error

    def _lattice(self) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
        """A grid in the plane, a little larger than the patch: its first node, its steps and its shape."""
        nearest_axes = np.eye(len(self.normal))[np.argsort(np.abs(self.normal), kind="stable")[:-1]]
        axes = np.linalg.qr(np.column_stack([self.normal, *nearest_axes]))[0].T[1:]
        along = axes @ (self.wall.x - self.centre[:, None])
        low, sides = along.min(axis=1), np.ptp(along, axis=1)
        count = _NODES if len(axes) == 2 else 8 * _NODES
        return (
            self.centre + (low - 0.0731 * sides) @ axes,
            axes * (1.15 * sides / (count - 1))[:, None],
            (count,) * len(axes),
        )

    def _covers(self, points: np.ndarray) -> np.ndarray:
        """Whether points of the plane lie over the patch."""
        warp = np.abs(self.normal @ (self.wall.x - self.centre[:, None])).max()
        step = np.broadcast_to(2 * (1.5 * warp + 1e-4 * self.domain.length) * self.normal[:, None], points.shape)
        start = points - step / 2
        hit = np.asarray(self.domain.first_hit(start, step))
        covers = np.array(hit <= 1)
        # Each test is dearer than the one before, so it sees only the points that are left.
        if covers.any():
            covers[covers] = np.isin(self.domain.patch((start + hit.clip(max=1) * step)[:, covers]), self.site.patches)
        if covers.any():
            covers[covers] = self.domain.contains(start[:, covers])
        return covers

    def _rims(self, nodes: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fraction of each node's step to the rim, and whether the fluid slips there."""
        reach = np.full(nodes.shape[1], 0.5)
        for halving in range(2, _BISECTIONS + 2):
            reach += np.where(self._covers(nodes + steps * reach), 1, -1) * 0.5**halving
        beside = nodes + steps * reach - 2 * np.linalg.norm(steps, axis=0) * self.normal[:, None]
        slips = np.array([isinstance(each, OpenBoundary) for each in self.site.conditions])
        return reach, slips[np.broadcast_to(self.domain.patch(beside), reach.shape).astype(int)]

    def _poisson(self, nodes: np.ndarray, steps: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
        """Finite differences, with values just beyond the rim that make the interpolant vanish on it.

        Also gives their integral in lattice units, or zero for a plug.
        """
        from scipy import ndimage, sparse
        from scipy.sparse.linalg import spsolve

        inside = self._covers(nodes).reshape(shape) & np.pad(np.ones(np.subtract(shape, 2), bool), 1)
        own, size = np.flatnonzero(inside), inside.size
        matrix, ghosts, is_held = sparse.diags_array(1.0 * ~inside.ravel()).tocsr(), [], False
        moves = [
            (steps[axis] * sign, own + sign * int(np.prod(shape[axis + 1 :])))
            for axis in range(len(shape))
            for sign in (1, -1)
        ]
        outside = ~inside.ravel()[[other for _, other in moves]]
        move, node = np.nonzero(outside)
        reaches, slipping = self._rims(nodes[:, own[node]], np.array([step for step, _ in moves]).T[:, move])
        widths = np.ones((len(shape), len(own)))  # a node's cell ends on a rim where the fluid slips
        np.add.at(widths, (move // 2, node), slipping * (reaches - 0.5))
        for index, ((step, other), is_out) in enumerate(zip(moves, outside, strict=True)):
            weight, reach, slips = (
                1 / (step @ step * widths[index // 2]),
                reaches[move == index],
                slipping[move == index],
            )
            ratio = np.where(slips, 1.0, 1 - 1 / reach)
            ghosts.append((other[is_out], own[is_out], ratio, reach, np.where(slips, reach, reach / 2) - 0.5))
            matrix -= sparse.coo_array((weight * ~is_out, (own, other)), shape=(size, size))
            weight[is_out] *= 1 - ratio
            matrix += sparse.coo_array((weight, (own, own)), shape=(size, size))
            is_held |= not slips.all()
        if not len(own):
            raise InputError('the patch is too thin for a developed profile; set profile = "uniform"')
        if not is_held:
            return np.ones(size), 0.0
        height, known = spsolve(matrix.tocsc(), 1.0 * inside.ravel()), inside.ravel().copy()
        ghost, source, ratio, trust, beyond = (np.concatenate(each) for each in zip(*ghosts, strict=True))
        total = float(height[own].sum() + beyond @ height[source])
        known[ghost] = True
        height[ghost] = (np.bincount(ghost, trust * ratio * height[source]))[ghost] / np.bincount(ghost, trust)[ghost]
        nearest = ndimage.distance_transform_edt(~known.reshape(shape), return_distances=False, return_indices=True)
        return np.asarray(height.reshape(shape)[tuple(nearest)]), total


def _points_of(site: Site) -> WallPoints:
    domain, spacing = site.domain, site.domain.length / 100
    finest = domain.length / (700 if domain.dimension == 3 else 1e5)
    patch_points = getattr(domain, "_patch_points", None)  # a mesh can skip its other patches
    for _ in range(3):
        wall = patch_points(spacing, site.patches) if patch_points else domain.wall_points(spacing)
        wall = wall.select(np.isin(wall.patch, site.patches))
        if domain.dimension == 1 or len(wall.area) >= 1000 or spacing == finest:
            break
        spacing = max(spacing * (max(len(wall.area), 1) / 1500) ** (1 / (domain.dimension - 1)), finest)
    if len(wall.area) < (1 if domain.dimension == 1 else 4):
        raise InputError("the inlet's patch is too small, or lies outside the fluid")
    return wall


@kernel
def _bilinear(u: float, v: float, table: Any) -> float:
    u, v = min(max(u, 0.0), table.shape[0] - 1.000001), min(max(v, 0.0), table.shape[1] - 1.000001)
    i, j = int(u), int(v)
    near = table[i, j] + (v - j) * (table[i, j + 1] - table[i, j])
    far = table[i + 1, j] + (v - j) * (table[i + 1, j + 1] - table[i + 1, j])
    return float(max(near + (u - i) * (far - near), 0.0))
