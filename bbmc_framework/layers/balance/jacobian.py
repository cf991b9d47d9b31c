"""The steady equations, linearised about an iterate: their coefficients on a tier, and its matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...algebra.block_rows import BlockRows
from ...algebra.blocks import new_blocks
from ...algebra.quads import CHANNELS, PRESSURE
from ..scheme.viscosity import shear_rates
from .assembly import Boundary, Inside, Tiles, add_jumps, add_pieces, new_scratch
from .equations import Equations, Stage, WallState
from .penalties import Lines, strengths
from .tiers import Part, Tier

_POINTS = 1 << 16  # at a time, to bound the memory
# Of the penalties on jumps: on the finest tier, and in the whole and the cut cells of others. More slows the iteration.
_FINE_CURVATURES, _COARSE_CURVATURES = 0.1, (1.0, 4.0)
_LEAK = 30.0  # times that of a cell's length of pores; coarse cells would shut a small outlet without it


@dataclass(frozen=True, eq=False)
class Jacobian:
    """It has the arrays of `Inside` for the points of its `tier`.

    `units` make the unknown in each lane comparable with a speed. It `has_feedback` if a scalar acts on a source, or a
    source feeds the velocity.
    """

    tier: Tier
    velocity: np.ndarray
    diffusivities: np.ndarray
    reaction: np.ndarray
    wall: WallState
    units: np.ndarray
    has_feedback: bool

    @cached_property
    def coarser(self) -> "Jacobian":
        merged, tier = self.tier.coarsening, self.tier.coarser
        assert merged is not None and tier is not None
        arrays = self.velocity, self.diffusivities, self.reaction
        velocity, diffusivities, reaction = [
            (merged.fluid @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:]) for rows in arrays
        ]
        actions, lengths, diffusivity, pull = self.wall
        example = merged.wall_example
        wall = WallState(actions[:, example], lengths[:, example], diffusivity @ merged.wall.T, pull @ merged.wall.T)
        return Jacobian(tier, velocity, diffusivities, reaction, wall, self.units, self.has_feedback)

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows and of the columns, with the shape (tile, lane). They bring the entries near 1."""
        tier, unknowns = self.tier, self.tier.medium.unknowns
        side, dimension = float(tier.on.grid.smallest.min()), unknowns.dimension
        speed = tier.speed + tier.medium.diffusivities[0] / side
        columns = self.units.copy()
        rows = side ** (1 - dimension) / speed / columns
        if unknowns.has_pressure:
            rows[0, PRESSURE], columns[0, PRESSURE] = side ** (1 - dimension), speed
        return rows, columns

    @property
    def reactions_growth(self) -> float:
        """The fastest rate at which the sources alone make a change of the scalars grow, at any point."""
        lanes = [place for place, quantity, _ in self.tier.medium.unknowns.transported if quantity]
        return float(np.linalg.eigvals(-self.reaction[:, lanes][:, :, lanes]).real.max(initial=0.0))

    def matrix(self, part: Part, rate: float) -> BlockRows:
        """With the `scales`, and with `rate` times the mass matrix added: an implicit step of the length 1 / rate."""
        tier, on, unknowns = self.tier, self.tier.on, self.tier.medium.unknowns
        pattern = tier.pattern(part)
        if unknowns.tiles > 1:
            pattern = sparse.kron(pattern, sparse.csr_array(self._joined_tiles), "csr")
            pattern.sort_indices()
        matrix = BlockRows(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), new_blocks(pattern.nnz))
        work = new_scratch(tier.elements, part.members, on.layout.free)
        arrays = self.velocity, self.diffusivities, self.reaction
        inside = Inside(on.fluid, tier.room, *arrays, float(rate), tier.sources.quickest, tier.resistances)
        curvatures = self._curvatures(part.pieces)
        for row, column in np.argwhere(self._joined_tiles).tolist():
            scales = np.outer(self.scales[0][row], self.scales[1][column]).ravel()
            tiles = Tiles(row, column, unknowns.tiles, unknowns.lanes, scales)
            on_pieces = part.pieces, curvatures[row]
            add_pieces(on.space, tier.basis, tier.elements, *on_pieces, inside, self._boundary, tiles, work, matrix)
            if tier.penalties and row == column:
                weights = unknowns.packed(tier.penalties.weights[:, part.jumps])[row]
                add_jumps(tier.jumps, part.jumps, weights, tiles, work, matrix)
        return matrix

    def _curvatures(self, pieces: np.ndarray) -> np.ndarray:
        """Penalties on each cell's own curvature, with the shape (tile, piece, axis, lane).

        Those on jumps make incomplete factors unstable. So these steady them, and on coarser tiers replace them.
        """
        tier, sides = self.tier, self.tier.on.space.sizes(pieces)
        volume, (whole, cut), sources = sides.prod(axis=0), _COARSE_CURVATURES, tier.sources
        if tier.is_finest:
            whole = cut = _FINE_CURVATURES * (tier.band is None)
            sources = sources._replace(contrast=0 * sources.contrast)
        volumes = whole * volume, cut * volume * tier.on.layout.is_cut[pieces]
        lines = [Lines(np.full(len(side), axis), pieces, side, *volumes) for axis, side in enumerate(sides)]
        by_axis = [strengths(tier.medium, tier.on.space, sources, own) for own in lines]
        return np.stack([tier.medium.unknowns.packed(tables) for tables in by_axis], axis=2)

    @cached_property
    def _boundary(self) -> Boundary:
        """A coarse wall holds a correction as firmly as the paths will."""
        on, depths = self.tier.on, self.tier.wall_depths
        laws = self.wall.laws(depths if self.tier.is_finest else depths / 2)
        # It would pin the pressure of a lumped opening, which must follow that opening's law.
        leak = _LEAK * (not any(law.is_lumped for law in self.tier.medium.laws))
        return Boundary(
            on.boundary, on.wall_normal, laws, leak / self.tier.resistances[on.wall_piece] / on.wall_cell_size
        )

    @cached_property
    def _joined_tiles(self) -> np.ndarray:
        """Scalars that act on nothing only lag by an iteration if they are corrected on their own."""
        count = self.tier.medium.unknowns.tiles
        return np.eye(count, dtype=bool) | self.has_feedback


def linearised(equations: Equations, fields: np.ndarray, stage: Stage) -> Jacobian:
    tier, on, setting = equations.tier, equations.on, equations.setting
    unknowns, count = tier.medium.unknowns, len(on.fluid.weight)
    lanes = unknowns.tiles * CHANNELS
    velocity, reaction = np.zeros((count, CHANNELS)), np.zeros((count, lanes, lanes), np.float32)
    diffusivities = np.tile(
        np.array([data.quantity.diffusivity for data in setting.quantities], np.float32), (count, 1)
    )
    setting.seen.show(fields)
    log_viscosity = equations.log_viscosity(fields, stage.time)
    for first in range(0, count, _POINTS):
        chosen = slice(first, first + _POINTS)
        x = on.fluid.x[:, chosen]
        values = [on.space.at(table, x) for table in fields]
        velocity[chosen, :PRESSURE] = values[0][:, 0, :PRESSURE]
        for place, quantity, channel in unknowns.transported:
            reaction[chosen, place, : unknowns.dimension] = values[quantity][:, 1 : 1 + unknowns.dimension, channel]
        if equations.viscosity:
            rates = shear_rates(values[0][:, 1:])
            nu, faster = (equations.viscosity.law.at(x, factor * rates, stage.time) for factor in (1.0, 1.1))
            power = np.clip(1 + np.log(faster / nu) / np.log(1.1), 0.1, 4.0)
            # A change along the shear meets the slope of the stress, and one across it the viscosity. This is between.
            diffusivities[chosen, 0] = np.exp(on.space.at(log_viscosity, x)[:, 0, 0]) * (1 + power) / 2
    wall = equations.wall_state(fields, stage, log_viscosity)
    has_feedback = _add_sources(equations, fields, stage.time, reaction)
    return Jacobian(tier, velocity, diffusivities, reaction, wall, _units(equations, fields), has_feedback)


def _units(equations: Equations, fields: np.ndarray) -> np.ndarray:
    unknowns, volumes = equations.tier.medium.unknowns, equations.on.volumes
    speed = equations.tier.speed + equations.setting.flow.nu / equations.on.grid.finest
    units = np.ones(unknowns.tiles * CHANNELS)
    for place, quantity, _ in unknowns.transported[unknowns.dimension :]:
        units[place] = np.abs(fields[quantity, volumes >= np.median(volumes), 0]).max() / speed or 1.0
    return units.reshape(-1, CHANNELS)


def _add_sources(equations: Equations, fields: np.ndarray, time: float, reaction: np.ndarray) -> bool:
    """How they depend on each scalar and on the velocity, by a difference. Returns whether that is a feedback."""
    setting, x, has_feedback = equations.setting, list(equations.on.fluid.x), False
    transported = equations.tier.medium.unknowns.transported
    seen = [unknown for unknown in transported if unknown[1] or setting.seen.has_velocity]
    sources = [(index, data.source.native) for index, data in enumerate(setting.quantities) if not data.source.is_zero]
    before = [source(x, time) for _, source in sources] if seen else []
    for column, quantity, channel in seen if sources else ():
        values = fields[quantity, :, :PRESSURE]
        usual = abs([equations.tier.speed, *setting.references.scalars.values()][quantity])
        step = 1e-4 * np.ptp(values[:, channel]) + 1e-7 * np.abs(values).max() + 1e-9 * usual or 1e-7
        setting.seen.tables[quantity, 0, :, channel] += step
        for (index, source), base in zip(sources, before, strict=True):
            slopes = np.nan_to_num(source(x, time) - base) / step
            for row, _, own in (unknown for unknown in transported if unknown[1] == index):
                reaction[:, row, column] -= slopes[own]
                has_feedback |= bool(slopes[own].any() if quantity else row == column and slopes[own].max() > 0)
        setting.seen.show(fields)
    return has_feedback
