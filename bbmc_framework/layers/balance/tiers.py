"""The cells of a level, and ever coarser ones, down to some on which a system can be factored whole."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.banded import narrowest_band
from ...algebra.rows import Rows, sizes_of
from ...algebra.schwarz import partition
from ...ranks import ALONE
from ...splines.space import COEFFICIENTS
from ...threads import parallel
from ..scheme.continuity import Continuity
from ..scheme.discretisation import Discretisation
from .coarsening import Coarsening, coarsening, coarser_grid
from .medium import Medium, SourceRates, largest_by_piece
from .penalties import Penalties
from .walls import wall_depths

# What whole factors may cost for each function of the finest cells: about as much as its incomplete ones.
_DIRECT_FLOPS = {1: 1e5, 2: 4e5, 3: 1e6}
_CHEAP_FLOPS = 2e9  # a twentieth of a second
_DIRECT_BYTES, _CHEAP_BYTES = 500.0, 1.5e8
# The permeability that cells miss, over their side squared: on the finest tier only enough to keep it regular.
_UNRESOLVED_SHARES = {True: 1e-6, False: 0.01}
_OVERLAP = 1  # functions by which a part reaches into its neighbours; three save no iteration


class Part(NamedTuple):
    """Some free functions that it owns, and their neighbours. All these `members` lie on these `pieces` and `jumps`."""

    members: np.ndarray
    is_own: np.ndarray
    pieces: np.ndarray
    jumps: np.ndarray


class Tier:
    """The finest has so many `functions`.

    The coarsest has a `band`: the rank of each free function. Any other has a `coarser` one, after a `coarsening`.
    """

    def __init__(self, on: Discretisation, medium: Medium, sources: SourceRates, functions: int = 0) -> None:
        self.on = on
        self.medium = medium
        self.speed = medium.speed
        self.sources = sources
        self.is_finest = not functions
        has_pressure = medium.unknowns.has_pressure
        is_periodic = np.array([law.is_periodic for law in medium.laws], bool)[on.wall.patch]
        self.wall_depths = wall_depths(on, is_periodic)
        self.penalties = Penalties(on, medium, sources) if self.is_finest else None
        # How far each point's paths may go. Coarser tiers send none.
        self.room = on.layout.points.depth if self.is_finest else np.full(len(on.fluid.weight), 1e100)
        if self.is_finest and sources.contrast.any():
            self.room = self.room * sources.evenness[on.layout.piece]
        self.resistances = self._resistances()
        self.continuity = Continuity(on, medium.laws) if has_pressure else None
        basis = on.layout.basis
        self.basis = Rows.of(sparse.eye_array(on.size) if basis is None else basis)
        self._condensing = None if basis is None else Rows.of(basis.T)
        jumps = self.penalties.matrix if self.penalties else sparse.csr_array((0, on.size))
        self.jumps = _sorted_rows(jumps if basis is None else jumps @ basis)
        self.elements = _sorted_rows(_elements(on))._replace(values=np.zeros(0, np.float32))
        groups = sparse.vstack([_as_pattern(rows, on.layout.free) for rows in (self.elements, self.jumps)], "csr")
        grid = coarser_grid(on)
        self.band = self._band(groups, functions or on.layout.free, is_last=grid is None)
        self.parts = self._parts(groups)
        self.coarsening: Coarsening | None = None
        self.coarser: Tier | None = None
        if self.band is None and grid:
            self.coarsening = merged = coarsening(on, grid)
            rates = SourceRates(*(largest_by_piece(merged.on, merged.fluid @ row[on.layout.piece]) for row in sources))
            self.coarser = Tier(merged.on, medium, rates, functions or on.layout.free)

    def pattern(self, part: Part) -> Any:
        """A sparse matrix that joins the part's members, by their place among them. It is too large to keep."""
        groups = [
            _as_pattern(self.elements, self.on.layout.free)[part.pieces],
            _as_pattern(self.jumps, self.on.layout.free)[part.jumps],
        ]
        local = sparse.vstack(groups, "csr")[:, part.members]
        return (local.T.tocsr() @ local).T.tocsr()  # it is symmetric, and turning it sorts its rows

    def condensed(self, loads: np.ndarray) -> np.ndarray:
        """From the loads of all functions to those of the free ones."""
        return loads if self._condensing is None else self._condensing.times(loads)

    def expanded(self, table: np.ndarray) -> np.ndarray:
        """From the coefficients of the free functions to those of all."""
        return table if self._condensing is None else self.basis.times(table)

    def _resistances(self) -> np.ndarray:
        """In each piece, the pressure's slope that drives a unit speed through what these cells cannot resolve.

        Coarse cells lock in pores, where they then follow the law of Kozeny and Carman.
        """
        on, nu = self.on, self.medium.diffusivities[0]
        functions, shortest = on.space.pieces[:, COEFFICIENTS:], on.space.sizes(slice(None)).min(axis=0)
        is_solid = np.array([law.absorbs for law in self.medium.laws], bool)[on.wall.patch]
        areas = on.loads.of(on.boundary, 1.0 * is_solid[None])[:, 0]
        surface = areas[functions].sum(axis=1) / on.volumes[functions].sum(axis=1)
        share = _UNRESOLVED_SHARES[self.is_finest]
        return np.asarray(3 * nu * surface**2 + nu / (share * shortest**2))

    def _band(self, groups: Any, functions: int, is_last: bool) -> np.ndarray | None:
        layout, dimension, count = self.on.layout, self.on.grid.dimension, self.medium.unknowns.is_used.sum()
        flops = max(_DIRECT_FLOPS[dimension] * functions, _CHEAP_FLOPS)
        room = max(_DIRECT_BYTES * functions, _CHEAP_BYTES)
        rows = count * layout.free
        widest = math.inf if is_last else min(math.sqrt(flops / (2 * rows)), room / (12 * rows)) / count
        if widest < 3**dimension:
            return None
        rank, width = narrowest_band(groups, layout.places[:, : layout.free])
        return rank if width <= widest else None

    def _parts(self, groups: Any) -> list[Part]:
        layout, by_function, places = self.on.layout, groups.T.tocsr(), self.on.layout.places

        def touched(rows: Any, chosen: np.ndarray) -> np.ndarray:
            return np.flatnonzero(np.bincount(rows[chosen].indices, minlength=rows.shape[1]))

        def part(own: np.ndarray) -> Part:
            members = touched(groups, touched(by_function, own))
            low, high = places[:, own].min(axis=1, keepdims=True), places[:, own].max(axis=1, keepdims=True)
            members = members[
                ((places[:, members] >= low - _OVERLAP) & (places[:, members] <= high + _OVERLAP)).all(axis=0)
            ]
            near = touched(by_function, members).astype(np.int32)
            pieces = len(layout.space.pieces)
            return Part(
                members.astype(np.int32), np.isin(members, own), near[near < pieces], near[near >= pieces] - pieces
            )

        if self.band is not None:
            self.ranks = ALONE
            return [part(np.arange(layout.free))]
        parts, self.ranks = partition(layout.places[:, : layout.free])
        return parallel(part, parts)


def _elements(on: Discretisation) -> Any:
    """A row for each piece, with the free functions that reach into it."""
    functions = on.space.pieces[:, COEFFICIENTS:]
    starts = np.arange(0, functions.size + 1, functions.shape[1], dtype=np.int32)
    rows = sparse.csr_array(
        (np.ones(functions.size, np.float32), functions.flatten(), starts), (len(functions), on.size)
    )
    return rows if on.layout.basis is None else rows @ sizes_of(on.layout.basis)


def _sorted_rows(matrix: Any) -> Rows:
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return Rows.of(matrix, np.float32)


def _as_pattern(rows: Rows, columns: int) -> Any:
    values = np.broadcast_to(True, len(rows.columns))
    return sparse.csr_array((values, rows.columns, rows.starts.astype(np.int32)), (rows.size, columns))
