"""Random points on a surface, without the error of any lattice. The surface is split into tiles to draw from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..layers.observe.residence import entry_points
from ..layers.plan.alignment import aligned
from ..layers.plan.scales import geometry_of, scales_of
from ..model.surface import corners
from ..running.problem import Problem
from ..splines.geometry import ASKEW, OFF_WALL

_TILES = {2: 256, 3: 1024}  # on a surface; the first paths then number a few to a tile
_KRONECKER = np.array([[0.7548776662466927], [0.5698402909980532]])  # Roberts's sequence in the plane
_GOLDEN = np.array([[0.6180339887498949]])
_MOST_HITS = 64  # of one line through a tile
_BURIED = 0.02  # of a tile; the rounding of a mesh is far less
_NEIGHBOURS = 8  # among which a point of a section looks for one that it can see
_TRIALS = 8  # points in each tile, which show how much of the surface it holds
_UNSEEN = 0.3  # of a usual hit, which every tile is granted in case the trials missed a corner of it


class Spots(NamedTuple):
    """Each stands for an `area`, and came from this `draw`, in this `tile`."""

    x: np.ndarray
    normal: np.ndarray
    patch: np.ndarray
    area: np.ndarray
    draw: np.ndarray
    tile: np.ndarray

    def select(self, which: np.ndarray) -> "Spots":
        return Spots(*(values[..., which] for values in self))


def evenly_drawn(density: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices in rising order, each as often as its share of the `density` on average, and within one of that."""
    edges = np.cumsum(density)
    return np.searchsorted(edges[:-1], edges[-1] * (np.arange(count) + random.uniform()) / count, "right")


class Tiles(ABC):
    """In the frame of the cells."""

    count: int
    dimension: int

    @abstractmethod
    def spots(self, tile: np.ndarray, place: np.ndarray) -> Spots:
        """`place` has the shape (dimension - 1, n), and lies in the unit square of each tile."""

    def drawn(self, density: np.ndarray, count: int, random: np.random.Generator) -> Spots:
        """The areas sum to `count` times that of the surface, on average."""
        spots = self.spots(evenly_drawn(density, count, random), self._places(count, random))
        return spots._replace(area=spots.area * density.sum() / density[spots.tile])

    def prior(self, importance: Callable[[Spots], np.ndarray]) -> np.ndarray:
        """The density that suits an integrand of this size."""
        tile = np.arange(self.count).repeat(_TRIALS)
        spots = self.spots(tile, self._places(len(tile), np.random.default_rng(0)))
        squares = (spots.area * importance(spots)) ** 2
        sizes = np.sqrt(
            np.bincount(spots.tile, squares, self.count) + (_UNSEEN * squares.mean() if squares.any() else 1.0)
        )
        return np.asarray(sizes / sizes.sum())

    def _places(self, count: int, random: np.random.Generator) -> np.ndarray:
        steps = _GOLDEN if self.dimension == 2 else _KRONECKER
        return np.asarray((random.uniform(size=steps.shape) + steps * np.arange(count)) % 1)


def _cells_around(x: np.ndarray, reach: float) -> np.ndarray:
    """Those of the unit lattice that lie within `reach` of the points, along each axis."""
    near = x[:, :, None] + reach * (2 * corners(len(x))[:, None] - 1)
    return np.unique(np.floor(near.reshape(len(x), -1)).astype(np.int64), axis=1)


class WallTiles(Tiles):
    """A tile is a cube and an axis. A line along that axis gives each of its hits the area side^(d-1) |n_axis|."""

    def __init__(self, problem: Problem, patches: tuple[int, ...]) -> None:
        self._geometry = aligned(problem).built(geometry_of, 0)
        self._patches = patches
        self.dimension = dimension = problem.flow.dimension
        wall = scales_of(problem).wall
        area = max(wall.area @ np.isin(wall.patch, patches), wall.area.min())
        self._side = float((area / _TILES[dimension]) ** (1 / (dimension - 1)))
        x = aligned(problem).frame.to_cells(entry_points(problem, patches, self._side / 3).x)
        if not x.size:
            raise InputError("the patch is too small to find, or lies outside the fluid")
        self._origin = x[:, :1] + self._side * ASKEW[:dimension]
        self._cubes = _cells_around((x - self._origin) / self._side, 0.5)
        self.count = self._cubes.shape[1] * dimension

    def spots(self, tile: np.ndarray, place: np.ndarray) -> Spots:
        geometry, dimension, index = self._geometry, self.dimension, np.arange(len(tile))
        axis, cube = np.divmod(tile, self._cubes.shape[1])
        start = self._cubes[:, cube].astype(float)
        for turn in range(1, dimension):
            start[(axis + turn) % dimension, index] += place[turn - 1]
        start = self._origin + self._side * start
        along = np.eye(dimension)[:, axis]
        passed, last_sign = np.zeros((2, len(tile)))
        nudge = 2 * OFF_WALL * geometry.domain.length
        found: list[Spots] = []
        while len(index) and len(found) < _MOST_HITS:
            first, left = start[:, index] + passed[index] * along[:, index], self._side - passed[index]
            share = geometry.hit(first, first + left * along[:, index])
            index, way = index[share <= 1], (share * left)[share <= 1]
            x = start[:, index] + (passed[index] + way) * along[:, index]
            normal, patch = geometry.normal(x), geometry.patch(x)
            facing = (normal * along[:, index]).sum(axis=0)
            is_repeated = (np.sign(facing) == last_sign[index]) & (way < _BURIED * self._side)
            is_kept = np.isin(patch, self._patches) & ~is_repeated & (geometry.distance(x) < _BURIED * self._side)
            area = self._side ** (dimension - 1) * np.abs(facing)
            found.append(Spots(x, normal, patch, area, index, tile[index]).select(is_kept & (area > 0)))
            passed[index] += way + nudge
            last_sign[index] = np.sign(facing)
            index = index[passed[index] < self._side]
        return Spots(*(np.concatenate(rows, axis=-1) for rows in zip(*found, strict=True)))


class SectionTiles(Tiles):
    """A tile is a square of the plane. A point of it counts if it can see one of the section's own quadrature."""

    def __init__(self, problem: Problem, name: str) -> None:
        from scipy.spatial import KDTree

        self._geometry = aligned(problem).built(geometry_of, 0)
        self.dimension = dimension = problem.flow.dimension
        frame, width = aligned(problem).frame, scales_of(problem).width
        section = problem.totals(0)["sections"]._cuts[name]
        area = section.rule(lambda x: np.full(x.shape[1], width / 2)).area.sum()
        self._side = float((area / _TILES[dimension]) ** (1 / (dimension - 1)))
        self._nodes = frame.to_cells(section.rule(lambda x: np.full(x.shape[1], self._side)).x)
        self._tree = KDTree(self._nodes.T)
        self._normal = frame.to_cells(section.normal)
        order = np.argsort(np.abs(self._normal))[:-1]
        self._axes = np.linalg.qr(np.column_stack([self._normal, *np.eye(dimension)[order]]))[0][:, 1:]
        # An oblique plane comes back through a periodic face at another height.
        heights = self._normal @ (self._nodes - self._nodes[:, :1])
        sheets = np.rint(heights / (100 * OFF_WALL * problem.flow.domain.length))
        origins = []
        for sheet in np.unique(sheets):
            nodes = self._nodes[:, sheets == sheet]
            origin = nodes[:, :1] + self._side * self._axes @ ASKEW[: dimension - 1]
            squares = _cells_around(self._axes.T @ (nodes - origin) / self._side, 0.5)
            origins.append(origin + self._side * self._axes @ squares)
        self._corners = np.hstack(origins)
        self.count = self._corners.shape[1]

    def spots(self, tile: np.ndarray, place: np.ndarray) -> Spots:
        x = self._corners[:, tile] + self._side * self._axes @ place
        is_kept = np.zeros(len(tile), bool)
        waiting = np.flatnonzero(self._geometry.distance(x) < 0)
        for rank in range(1, 1 + min(_NEIGHBOURS, self._tree.n)):
            if not len(waiting):
                break
            near = self._nodes[:, self._tree.query(x[:, waiting].T, [rank])[1][:, 0]]
            is_seen = self._geometry.hit(x[:, waiting], near) > 1
            is_kept[waiting[is_seen]] = True
            waiting = waiting[~is_seen]
        normal = np.broadcast_to(self._normal[:, None], x.shape)
        area = np.full(len(tile), self._side ** (self.dimension - 1))
        return Spots(x, normal, np.zeros(len(tile), int), area, np.arange(len(tile)), tile).select(is_kept)
