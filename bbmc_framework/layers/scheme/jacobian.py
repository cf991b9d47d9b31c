"""The steady equations, linearised about a layer, in Galerkin form on coarse splines.

    (v, u . grad e + e . grad u + grad q - dF/dT e_T) + nu (grad v, grad e) + Nitsche's walls,   (r, div e)

It only corrects and diagnoses. No state that the paths leave unchanged is moved by it.
"""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from ...algebra.banded import Band, BandedFactors
from ...algebra.quads import PRESSURE
from ...algebra.rows import Rows, sizes_of
from ...model.flow import Flow
from ...model.walls import PathAction
from ...splines.forms import CURVATURES, SLOPES, VALUE, Assembler, Orders, Term, entries_on
from ...splines.loads import Rule
from ...splines.space import COEFFICIENTS, padded
from ...threads import distributed
from ..parameters import (
    COARSE_DAMPING,
    COARSE_GHOST_PENALTY,
    COARSE_HYPERVISCOSITY,
    DRIFT_PENALTY,
    NITSCHE_PENALTY,
    OUTLET_PENALTY,
    WALL_PENALTY,
)
from .coarse_openings import CoupledFactors
from .discretisation import Discretisation
from .operators import diffusivities
from .pressure import pins
from .robin import RobinWalls
from .state import Past
from .stepper import Stepper
from .systems import condensed
from .viscosity import shear_rates

Factors = BandedFactors | CoupledFactors
Unknown = tuple[int, int]
"""A quantity and one of its channels."""


def unknowns(flow: Flow) -> list[Unknown]:
    velocity = [(0, axis) for axis in range(flow.dimension)] + [(0, PRESSURE)] * (flow.pressure == "solve")
    return velocity + [(1 + index, 0) for index in range(len(flow.scalars))]


class CoarseSystem:
    """What the Jacobians on the cells of `on` have in common."""

    def __init__(self, on: Discretisation, fine: Discretisation) -> None:
        self.on, self.assembler = on, Assembler(on.space)
        # Walls hold a correction as firmly as the paths will, which is by the size of the fine cells.
        pieces = fine.space.piece_at(on.wall.x - 1e-3 * fine.grid.finest * on.wall.normal)
        self.wall_cell_size = np.linalg.norm(fine.space.sizes(pieces) * on.wall.normal, axis=0)
        self.wall_halvings = fine.layout.halvings[pieces]
        self._pattern, self._basis, self.volumes = self.assembler.pattern, on.layout.basis, on.volumes
        if self._basis is not None:
            ones = self._pattern._replace(values=np.ones(len(self._pattern.columns), np.float32)).to_scipy()
            self._pattern, self.volumes = Rows.of(condensed(ones, sizes_of(self._basis))), self._basis.T @ on.volumes
        self.band = Band(self._pattern, on.layout.places[:, : on.layout.free])
        self.mass = self._pattern._replace(values=self.values((on.fluid, [Term(VALUE, VALUE, on.fluid.weight)])))
        self.sides = on.space.sizes(on.layout.piece)
        side = np.empty(on.size)
        side[on.space.pieces[:, COEFFICIENTS:]] = on.grid.smallest.min() / 2 ** on.layout.halvings[:, None]
        self.function_side = side[: on.layout.free]
        self.is_diagonal = self.band.rows == self.band.columns
        # Penalties on curvature keep the band narrow. Those of cut cells cover the whole cell, to reach every function.
        cut, nodes = np.flatnonzero(on.layout.is_cut), 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        x, weight = on.grid.product_rule(on.layout.cells[cut], nodes, np.full(2, 0.5))
        piece = cut.repeat(weight.shape[1])
        self.ghost, self.ghost_sides = (
            Rule.of(x.reshape(len(x), -1), weight.ravel(), piece, on.space),
            on.space.sizes(piece),
        )

    def values(self, *integrals: tuple[Rule, list[Term]]) -> np.ndarray:
        """The entries of a matrix of the free functions, in the order of the band's."""
        matrix = self.assembler.matrix(*integrals)
        if self._basis is None:
            return matrix.values
        return entries_on(self._pattern, Rows.of(condensed(matrix.to_scipy(), self._basis)))

    def ghost_terms(self, factors: np.ndarray) -> tuple[Rule, list[Term]]:
        """`factors` has a row for each axis."""
        return self.ghost, [
            Term(order, order, each * self.ghost.weight) for order, each in zip(CURVATURES, factors, strict=False)
        ]


class Jacobian:
    def __init__(
        self, system: CoarseSystem, stepper: Stepper, fields: np.ndarray, time: float, past: Past | None = None
    ) -> None:
        self.system, self.unknowns, self._stepper, on = system, unknowns(stepper.flow), stepper, system.on
        self.has_feedback = False  # whether a scalar acts on a source, or a source feeds the velocity
        self._drag: Any = 0.0
        self._axes = range(stepper.flow.dimension)
        self._inside: dict[tuple[Unknown, Unknown], list[Term]] = defaultdict(list)
        self._on_wall: dict[tuple[Unknown, Unknown], list[Term]] = defaultdict(list)
        values: list[np.ndarray] = [stepper.on.space.at(table, on.fluid.x) for table in fields]
        self._velocity = values[0][:, 0, :PRESSURE].T
        self._speed = np.linalg.norm(self._velocity, axis=0)
        speed = stepper.operators.speed or stepper.flow.nu / on.grid.finest
        self._units = [1.0, *(np.ptp(scalar[:, 0, 0]) / speed or 1.0 for scalar in values[1:])]
        self._outflow = (stepper.on.space.at(fields[0], on.wall.x)[:, 0, self._axes] * on.wall.normal.T).sum(axis=1)
        for unknown, axis in itertools.product(self.transported, self._axes):
            self._add(unknown, (0, axis), VALUE, VALUE, values[unknown[0]][:, 1 + axis, unknown[1]])
        stepper.seen.show(fields)
        self._lengths = [self._robin_lengths(each.robin, time) for each in stepper.quantities]
        viscosities = self._viscosity(fields[0], on.fluid.x, time), self._viscosity(fields[0], on.wall.x, time)
        self._nu = float(np.median(viscosities[0]))
        self._add_sliding(viscosities[1])
        self._add_sources(fields, time)
        self._slopes = stepper.openings.slopes(fields[0], time, past) if stepper.openings else None
        if stepper.poisson:
            self._add_pressure()
        place = self.unknowns.index
        pairs = sorted(self._inside.keys() | self._on_wall.keys())
        values = distributed(lambda pair: self._values(self._inside.get(pair, []), self._on_wall.get(pair, [])), pairs)
        self.blocks = {(place(row), place(column)): each for (row, column), each in zip(pairs, values, strict=True)}
        if stepper.poisson:
            ghost = system.ghost_terms(0.3 * self._damping(system.ghost_sides, np.max(self._drag)))
            self.blocks[place((0, PRESSURE)), place((0, PRESSURE))] += self._values([], [], ghost)
        scalars = [(each, each) for each in diffusivities(stepper.flow)[1:]]
        own = [self._transport(index, *each) for index, each in enumerate([viscosities, *scalars])]
        for unknown in self.transported:
            self.blocks[place(unknown), place(unknown)] = self.blocks.get((place(unknown),) * 2, 0.0) + own[unknown[0]]
        self._diagonals = [np.abs(each[system.is_diagonal]) for each in own]
        if stepper.seen.has_velocity:
            self._diagonals[0] = np.maximum(self._diagonals[0], np.abs(self.blocks[0, 0][system.is_diagonal]))

    @property
    def transported(self) -> list[Unknown]:
        return [each for each in self.unknowns if each != (0, PRESSURE)]

    def factored(self, rate: float) -> Factors:
        """With `rate` times the mass matrix added: an implicit step of the length 1 / rate."""
        system, blocks = self.system, dict(self.blocks)
        mass = system.mass.values[system.is_diagonal]
        diagonal = np.array([self._diagonals[quantity] + rate * mass for quantity, _ in self.unknowns])
        for index, unknown in enumerate(self.unknowns):
            if unknown in self.transported:
                blocks[index, index] = blocks[index, index] + rate * system.mass.values
            else:
                own = blocks[index, index] = blocks[index, index].copy()
                schur = mass**2 / diagonal[index] / system.function_side**2
                fill = schur / system.function_side ** len(self._axes)
                diagonal[index] = own[system.is_diagonal] + schur
                own[system.is_diagonal] += diagonal[index] * (self._pins + 1e-6 * (fill < 1e-4 * fill.max()))
        factors = BandedFactors(system.band, blocks, diagonal, [self._units[quantity] for quantity, _ in self.unknowns])
        if self._slopes is None:
            return factors
        return CoupledFactors(factors, self._outflows(), self.unknowns.index((0, PRESSURE)), self._slopes)

    def _outflows(self) -> np.ndarray:
        """Through each lumped opening and then all other outlets, for each unknown."""
        assert self._stepper.openings is not None
        on, patches, flows = self.system.on, self._stepper.openings.patches, []
        rows = np.vstack([padded(on.wall.normal), self._outlet_weight / on.wall.area]) * (self._outlet_weight > 0)
        for is_chosen in (*(on.wall.patch == patch for patch in patches), ~np.isin(on.wall.patch, patches)):
            loads = on.loads.of(on.boundary, rows * is_chosen)
            loads = loads if on.layout.basis is None else on.layout.basis.T @ loads
            flows.append([loads[:, channel] * (quantity == 0) for quantity, channel in self.unknowns])
        return np.array(flows)

    def _viscosity(self, table: np.ndarray, x: np.ndarray, time: float) -> Any:
        """A change along the shear meets the slope of the stress, and one across it the viscosity. This is between."""
        stepper = self._stepper
        if stepper.viscosity is None or stepper.operators.viscosities is None:
            return stepper.flow.nu
        rates = shear_rates(stepper.on.space.at(table, x)[:, 1:])
        nu, faster = (stepper.viscosity.law.at(x, factor * rates, time) for factor in (1.0, 1.1))
        power = np.clip(1 + np.log(faster / nu) / np.log(1.1), 0.1, 4.0)
        return np.minimum(nu, stepper.operators.viscosities.bound) * (1 + power) / 2

    def _robin_lengths(self, robin: RobinWalls, time: float) -> np.ndarray:
        wall = self.system.on.wall
        lengths, is_robin = np.zeros(len(wall.area)), robin.is_robin[wall.patch]
        if is_robin.any():
            lengths[is_robin] = robin.law(wall.x[:, is_robin], time)[0]
        return lengths

    def _held_shares(self, quantity: int) -> np.ndarray:
        """Of Nitsche's terms, from 1 where a value is given to 0 where a slope is (Juntunen and Stenberg, 2009)."""
        return np.asarray(1 / (1 + NITSCHE_PENALTY * self._lengths[quantity] / self.system.wall_cell_size))

    def _add(self, row: Unknown, column: Unknown, test: Orders, trial: Orders, factor: np.ndarray | float) -> None:
        self._inside[row, column].append(Term(test, trial, factor * self.system.on.fluid.weight))

    def _values(self, inside: list[Term], on_wall: list[Term], *more: tuple[Rule, list[Term]]) -> np.ndarray:
        return self.system.values((self.system.on.fluid, inside), (self.system.on.boundary, on_wall), *more)

    def _areas(self, quantity: int, action: PathAction) -> np.ndarray:
        wall = self.system.on.wall
        return np.asarray(
            wall.area * (np.array(self._stepper.quantities[quantity].quantity.actions) == action)[wall.patch]
        )

    def _nitsche(self, area: np.ndarray, diffusivity: Any) -> list[Term]:
        """The form that is not symmetric, because it is stable in a cut cell of any size."""
        on = self.system.on
        penalty = NITSCHE_PENALTY * diffusivity / self.system.wall_cell_size + np.maximum(-self._outflow, 0)
        terms = [Term(VALUE, VALUE, area * penalty)]
        for slope, normal in zip(SLOPES, on.wall.normal, strict=False):
            terms += [Term(VALUE, slope, -diffusivity * area * normal), Term(slope, VALUE, diffusivity * area * normal)]
        return terms

    def _transport(self, quantity: int, diffusivity: Any, on_wall: Any) -> np.ndarray:
        weight, terms, operators = self.system.on.fluid.weight, [], self._stepper.operators
        for axis, side in enumerate(self.system.sides):
            terms += [
                Term(SLOPES[axis], SLOPES[axis], diffusivity * weight),
                Term(VALUE, SLOPES[axis], self._velocity[axis] * weight),
                Term(
                    CURVATURES[axis],
                    CURVATURES[axis],
                    COARSE_HYPERVISCOSITY * np.abs(self._velocity[axis]) * side**3 * weight,
                ),
            ]
        area, held = self._areas(quantity, PathAction.ABSORB), self._held_shares(quantity)
        walls = [
            *self._nitsche(area * held, on_wall),
            Term(VALUE, VALUE, area * held**2 * WALL_PENALTY * DRIFT_PENALTY * operators.speed),
        ]
        if quantity == 0:  # outlets resist backflow
            walls.append(Term(VALUE, VALUE, self._areas(0, PathAction.REFLECT) * np.maximum(-self._outflow, 0)))
        sides, usual = self.system.ghost_sides, np.median(diffusivity)
        ghost = self.system.ghost_terms(COARSE_GHOST_PENALTY * sides**2 * (usual + 0.1 * operators.speed * sides))
        return self._values(terms, walls, ghost)

    def _add_sliding(self, nu: Any) -> None:
        """Mirrors and slipping walls hold the normal velocity. On the second it is the shear stress that is small."""
        normal, sliding = self.system.on.wall.normal, self._areas(0, PathAction.ABSORB) * (1 - self._held_shares(0))
        area = self._areas(0, PathAction.MIRROR) + sliding
        for i, j in itertools.product(self._axes, repeat=2):
            if (share := area * normal[i] * normal[j]).any():
                self._on_wall[(0, i), (0, j)] += self._nitsche(share, nu)
            for k in self._axes:
                if (share := nu * sliding * ((i == k) - normal[i] * normal[k]) * normal[j]).any():
                    self._on_wall[(0, i), (0, j)].append(Term(VALUE, SLOPES[k], share))

    def _add_sources(self, fields: np.ndarray, time: float) -> None:
        """How the sources depend on each scalar and on the velocity, by a difference."""
        stepper, x = self._stepper, list(self.system.on.fluid.x)
        seen = [each for each in self.transported if each[0] or stepper.seen.has_velocity]
        before = [each.source.native(x, time) for each in stepper.quantities] if seen else []
        for column in seen:
            values = fields[column[0], :, :PRESSURE]
            usual = abs([stepper.operators.speed, *stepper.references.scalars.values()][column[0]])
            step = 1e-4 * np.ptp(values[:, column[1]]) + 1e-7 * np.abs(values).max() + 1e-9 * usual or 1e-7
            stepper.seen.tables[column[0], 0, :, column[1]] += step
            after = [each.source.native(x, time) for each in stepper.quantities]
            for quantity, channel in self.transported:
                slope = np.nan_to_num(after[quantity][channel] - before[quantity][channel]) / step
                if slope.any():
                    self.has_feedback |= bool(column[0] or (column == (quantity, channel) and slope.max() > 0))
                    self._add((quantity, channel), column, VALUE, VALUE, -slope)
                    self._drag = np.maximum(self._drag, -slope * (column == (0, channel) and quantity == 0))
            stepper.seen.show(fields)

    def _damping(self, sides: np.ndarray, drag: Any) -> np.ndarray:
        """Of the pressure's curvature, by how fast a cell's fluid responds to it."""
        shortest = sides.min(axis=0, initial=np.inf)
        return np.asarray(
            COARSE_DAMPING * sides**2 / (4 * self._nu / shortest**2 + self._stepper.operators.speed / shortest + drag)
        )

    def _add_pressure(self) -> None:
        on, stepper, pressure = self.system.on, self._stepper, (0, PRESSURE)
        is_sealed = np.array([law.gives_normal_flux for law in stepper.flow._laws], bool)[on.wall.patch]
        is_outlet = np.array([law.gives_pressure for law in stepper.flow._laws], bool)[on.wall.patch]
        for axis, damping in enumerate(self._damping(self.system.sides, self._drag) * on.fluid.weight):
            self._add((0, axis), pressure, VALUE, SLOPES[axis], 1.0)
            self._add(pressure, (0, axis), VALUE, SLOPES[axis], 1.0)
            self._on_wall[pressure, (0, axis)].append(
                Term(VALUE, VALUE, -on.wall.area * is_sealed * on.wall.normal[axis])
            )
            self._inside[pressure, pressure].append(Term(CURVATURES[axis], CURVATURES[axis], damping))
        dt = stepper.operators.dt * stepper.operators.shares[0][self.system.wall_halvings]
        self._outlet_weight = OUTLET_PENALTY * dt * on.wall.area / self.system.wall_cell_size * is_outlet
        self._on_wall[pressure, pressure].append(Term(VALUE, VALUE, self._outlet_weight))
        self._pins = pins(
            on, ~np.isin(np.arange(on.layout.region.max() + 1), on.layout.region[on.wall_piece[is_outlet]])
        )[: on.layout.free]
