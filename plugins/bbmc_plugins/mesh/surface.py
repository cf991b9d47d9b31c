"""The domain that a repaired surface encloses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bbmc_framework import Domain, Facets, InputError, WallPoints

from . import queries
from .box_caps import box_capped
from .distance_grid import DistanceGrid, Lattice
from .embree import Rays
from .faces import flat_faces, smooth_faces
from .inside import around
from .orientation import cell_measures, oriented
from .planar import united_outline
from .quadrature import surface_points
from .sewing import capped, hole_size, holes, welded
from .soup import Soup
from .topology import Ridges
from .tree import Tree, nearest
from .union import parts_of, united, written_shapes


class Surface(Domain):
    """Search structures are built on first use, so that describing a file stays quick."""

    def __init__(self, soup: Soup, cap: bool = False, gap: float | None = None) -> None:
        if soup.dimension == 2:
            soup = united_outline(soup, gap)
        elif (shapes := written_shapes(soup)) is not None:
            soup = united(soup, shapes)
        soup, ridges = welded(soup, gap)
        if cap and len(ridges.open):
            soup = box_capped(soup, ridges, holes(soup, ridges)) or capped(soup, ridges)
            ridges = Ridges(soup.cells)
        self._holes = [
            {"center": soup.vertices[rim].mean(axis=0).tolist(), "size": hole_size(soup, rim), "vertices": len(rim)}
            for rim in holes(soup, ridges)
        ]
        soup, self._overlaps = oriented(soup, ridges)
        if self._overlaps and soup.dimension == 3:  # in a file that mixes their faces, or their windings
            soup, self._overlaps = oriented(*welded(united(soup, parts_of(soup.cells)), gap))
        if self._overlaps:
            soup = soup.noting(
                "shells overlap and could not be united: every face is a wall, and the volume counts overlaps twice"
            )
        self._adopt(soup)

    def _adopt(self, soup: Soup) -> None:
        self.soup = soup
        self._bounds = soup.vertices.min(axis=0).tolist(), soup.vertices.max(axis=0).tolist()

    def _remade(self, soup: Soup) -> "Surface":
        """From a part of its own soup, which needs no repair."""
        other = Surface.__new__(Surface)
        other._holes, other._overlaps = self._holes, self._overlaps
        other._adopt(soup)
        return other

    def _point(self, point: Sequence[float]) -> np.ndarray:
        if np.shape(point) != (self.dimension,) or not np.isfinite(point).all():
            raise InputError(f"expected a point of {self.dimension} coordinates, not {point!r}")
        return np.array(point, float)

    def around(self, point: Sequence[float]) -> Domain:
        self.validate()
        return self._remade(around(self.soup, self._point(point)))

    def with_face(self, name: str, point: Sequence[float]) -> Domain:
        if name in self.patches or name == "default":
            raise InputError(f"`at` names a new patch, but {name!r} is taken")
        soup, tree = self.soup, Tree(replace(self.soup, labels=np.arange(len(self.soup.cells))))
        triangle, offset = nearest(tuple(tree.to_local(self._point(point)[None])[0]), 0.0, 0, *tree.tables.values())
        face = smooth_faces(soup)
        is_picked = face == face[tree.labels[triangle]]
        size = cell_measures(soup)[0][is_picked].sum() ** (1 / (self.dimension - 1))
        if (gap := np.linalg.norm(offset) * tree.scale) > size / 2:
            soup = soup.noting(f"boundary.{name}: the point of `at` is {gap:.3g} from the nearest face")
        labels = np.where(is_picked, len(soup.names), soup.labels)
        return self._remade(replace(soup, labels=labels, names=(*soup.names, name)).compacted())

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_rays"}

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self._bounds

    @property
    def patches(self) -> tuple[str, ...]:
        return self.soup.names

    @property
    def notes(self) -> tuple[str, ...]:
        return self.soup.notes

    @property
    def distance_error(self) -> float:
        return self._lattice.error * self._tree.scale

    def validate(self) -> None:
        if self._holes:
            centre = ", ".join(f"{value:.7g}" for value in self._holes[0]["center"])
            raise InputError(
                f"the surface is open: it has {len(self._holes)} hole(s), the largest at ({centre}). "
                "Set cap = true to close them; `bbmc check` lists them"
            )
        if min(np.subtract(*self._bounds[::-1])) <= 0:
            raise InputError("the surface is flat, and encloses nothing")

    def describe(self) -> dict[str, Any]:
        areas, volumes = cell_measures(self.soup)
        return {
            "closed": not self._holes,
            "volume": None if self._holes else float(volumes.sum()),
            "areas": dict(
                zip(self.patches, np.bincount(self.soup.labels, areas, len(self.patches)).tolist(), strict=True)
            ),
            "holes": self._holes,
            "faces": self._flat_faces(),
            "units": self.soup.units,
            "triangles" if self.dimension == 3 else "segments": len(self.soup.cells),
        }

    def facets(self, spacing: float) -> Facets:
        return Facets(self.soup.vertices, self.soup.cells, self.soup.labels).split(max(3 * spacing, self.length / 60))

    def _exact_facets(self) -> Facets | None:
        return None if self._overlaps or self._holes else Facets(self.soup.vertices, self.soup.cells, self.soup.labels)

    def _flat_faces(self) -> list[dict[str, Any]]:
        return flat_faces(self.soup)

    def signed_distance(self, x: Any) -> Any:
        return queries.exact_distance(*self._local(x), float(self._overlaps), **self._tree.tables) * self._tree.scale

    def _wall_gap(self, x: Any) -> Any:
        return queries.wall_gap(*self._local(x), **self._tree.tables) * self._tree.scale

    def approximate_distance(self, x: Any) -> Any:
        grid, local = self._grid, self._local(x)
        tables = {"nodes": grid.values.ravel(), "origin": grid.origin} | grid.tables
        constants = grid.spacing, grid.error, float(self._overlaps)
        return queries.grid_distance(*local, *grid.place(local), *constants, **tables) * self._tree.scale

    def first_hit(self, x: Any, step: Any) -> Any:
        start, move = self._local(x), _in_3d([each * (1 / self._tree.scale) for each in step])
        if self._rays.handles[0]:
            return queries.segment_hit(*start, *move, handles=self._rays.handles)
        return self._rays.trace(np.column_stack(start), np.column_stack(move))

    def nearest_wall(self, x: Any) -> Any:
        grid, tree = self._grid, self._tree
        point = queries.wall_point(*self._with_grid(x), grid.error, handles=self._rays.handles, **grid.tables)
        return [each * tree.scale + centre for each, centre in zip(point, tree.centre, strict=False)]

    def normal(self, x: Any) -> Any:
        return queries.wall_normal(*self._local(x), **self._tree.tables)[: self.dimension]

    def patch(self, x: Any) -> Any:
        if len(self.patches) == 1:
            return 0
        tables = {"cells": self._patch_cells, "labels": self._tree.labels} | self._tree.tables
        return queries.wall_patch(*self._with_grid(x), **tables)

    def wall_points(self, spacing: float) -> WallPoints:
        return self._patch_points(spacing, range(len(self.patches)))

    def _patch_points(self, spacing: float, patches: Sequence[int]) -> WallPoints:
        """Those of `wall_points` that lie on these patches, without the cost of the rest."""
        wall = surface_points(self.soup, spacing, patches)
        if not self._overlaps:
            return wall
        behind, ahead = (self.contains(wall.x + side * 0.05 * spacing * wall.normal) for side in (-1, 1))
        return wall.select(behind & ~ahead)

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self.soup)

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._tree)

    @cached_property
    def _grid(self) -> DistanceGrid:
        return DistanceGrid(self._tree)

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self._tree)

    @cached_property
    def _patch_cells(self) -> np.ndarray:
        return self._lattice.patch_cells()

    def _local(self, x: Any) -> list[Any]:
        tree = self._tree
        return _in_3d([(each - centre) * (1 / tree.scale) for each, centre in zip(x, tree.centre, strict=True)])

    def _with_grid(self, x: Any) -> list[Any]:
        """Local coordinates, then grid coordinates."""
        local = self._local(x)
        return local + self._lattice.coordinates(local)


def _in_3d(components: list[Any]) -> list[Any]:
    """An outline lies at z = 0. A row of zeros, not a constant, lets 2D and 3D share compiled kernels."""
    return [*components, components[0] * 0.0][:3]
