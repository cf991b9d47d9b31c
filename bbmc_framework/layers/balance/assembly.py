"""The matrix of the linearised equations, for the limit of short paths. It only ever corrects.

    (v + dt/2 u . grad v,  u . grad e + R e + grad q) + kappa (grad v, grad e) + the walls
    -(grad r, e - lead (u . grad e + R e + grad q)) + outlets

Each point has a form: a block for each of a test function's value and slopes, and each of a trial function's.
"""

from typing import Any, NamedTuple

import numpy as np

from ...algebra.block_rows import BlockRows
from ...algebra.blocks import ENTRIES, load_block, new_blocks, plus_block, store_block, zero_block
from ...algebra.quads import CHANNELS, NOTHING, PRESSURE, load, plus, quad
from ...algebra.rows import Rows
from ...fields.jit import entry, inlined, inner
from ...splines.loads import Rule
from ...splines.space import CELL, COEFFICIENTS, LOWER, UPPER, Space, weights_at
from .paths import confined_step, free_step, inverse_sides, inviscid_share
from .unknowns import UNUSED
from .walls import DIFFUSIVITY, along, is_outlet, wall_loads

_ORDERS = 4  # the value and three slopes


class Inside(NamedTuple):
    """At each point of the `rule`: the `velocity`, each quantity's diffusivity, and R for all lanes.

    `rate` is added to R's diagonal. Each piece has the quickest of its `source_rates`, and `resistances`.
    """

    rule: Rule
    depth: np.ndarray
    velocity: np.ndarray
    diffusivities: np.ndarray
    reaction: np.ndarray
    rate: float
    source_rates: np.ndarray
    resistances: np.ndarray


class Boundary(NamedTuple):
    """At an outlet, a unit pressure drives the speed in `leaks` through what the cells cannot resolve."""

    rule: Rule
    normals: np.ndarray
    laws: np.ndarray
    leaks: np.ndarray


class Tiles(NamedTuple):
    """The blocks that join the tile `row` to the tile `column`, of a `total`. `scales` multiply their entries."""

    row: int
    column: int
    total: int
    lanes: np.ndarray
    scales: np.ndarray


class Scratch(NamedTuple):
    """`slots` has the place of each free function in the present element, and `places` that among a part's members."""

    form: np.ndarray
    blocks: np.ndarray
    basis: np.ndarray
    element: np.ndarray
    slots: np.ndarray
    places: np.ndarray


def new_scratch(elements: Rows, members: np.ndarray, functions: int) -> Scratch:
    width, places = int(np.diff(elements.starts).max()), np.full(functions, -1, np.int32)
    places[members] = np.arange(len(members))
    form, basis = np.zeros((_ORDERS**2, ENTRIES)), np.zeros((width, _ORDERS), np.float32)
    return Scratch(form, new_blocks(_ORDERS**2), basis, new_blocks(width**2), np.empty(functions, np.int32), places)


@entry
def add_pieces(
    space: Space, basis: Rows, elements: Rows, pieces: np.ndarray, penalties: np.ndarray, inside: Inside,
    boundary: Boundary, tiles: Tiles, work: Scratch, matrix: BlockRows,
) -> None:  # fmt: skip
    """`penalties` has the shape (piece, axis, lane), for these `pieces`."""
    for index, piece in enumerate(pieces):
        functions = elements.columns[elements.starts[piece] : elements.starts[piece + 1]]
        for slot, function in enumerate(functions):
            work.slots[function] = slot
        for pair in range(len(functions) ** 2):
            store_block(work.element, pair, zero_block())
        for point in range(inside.rule.starts[piece], inside.rule.starts[piece + 1]):
            _fluid_form(space, inside, tiles, piece, point, work.form)
            _add_point(space, basis, inside.rule, piece, point, len(functions), tiles.scales, work)
        for point in range(boundary.rule.starts[piece], boundary.rule.starts[piece + (tiles.row == tiles.column)]):
            _wall_form(boundary, tiles.lanes[tiles.row], point, work.form)
            _add_point(space, basis, boundary.rule, piece, point, len(functions), tiles.scales, work)
        if tiles.row == tiles.column:
            _add_curvatures(space, basis, piece, len(functions), penalties[index], tiles.scales, work)
        _scatter(functions, tiles, work, matrix)


@entry
def add_jumps(
    jumps: Rows, chosen: np.ndarray, weights: np.ndarray, tiles: Tiles, work: Scratch, matrix: BlockRows
) -> None:
    """`weights` has a quad for each of the `chosen`."""
    for index, jump in enumerate(chosen):
        functions = jumps.columns[jumps.starts[jump] : jumps.starts[jump + 1]]
        values = jumps.values[jumps.starts[jump] : jumps.starts[jump + 1]]
        store_block(work.blocks, 0, zero_block())
        for lane in range(CHANNELS):
            work.blocks[0, (CHANNELS + 1) * lane] = weights[index, lane] * tiles.scales[(CHANNELS + 1) * lane]
        for test, row in enumerate(functions):
            if work.places[row] >= 0:
                row = work.places[row] * tiles.total + tiles.row
                at, end = matrix.starts[row], matrix.starts[row + 1]
                for trial, column in enumerate(functions):
                    if work.places[column] >= 0:
                        at = _found(matrix.columns, at, end, work.places[column] * tiles.total + tiles.column)
                        total = load_block(matrix.values, at)
                        total = plus_block(total, values[test] * values[trial], load_block(work.blocks, 0))
                        store_block(matrix.values, at, total)


@inlined
def _found(columns: np.ndarray, low: int, high: int, column: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
    return low


@inner
def _add_curvatures(
    space: Any, basis: Any, piece: int, count: int, weights: np.ndarray, scales: Any, work: Any
) -> None:
    """The squares of each line of three coefficients' curvature. `weights` has a quad for each axis."""
    width = space.pieces.shape[1] - COEFFICIENTS
    for axis in range(len(space.box)):
        store_block(work.blocks, 0, zero_block())
        for lane in range(CHANNELS):
            work.blocks[0, (CHANNELS + 1) * lane] = weights[axis, lane] * scales[(CHANNELS + 1) * lane] * 3 / width
        cell, stride = space.cells[axis, space.pieces[piece, CELL + axis]], 3**axis
        bend = 2 * cell[LOWER], -2 * (cell[LOWER] + cell[UPPER]), 2 * cell[UPPER]
        for block in range(COEFFICIENTS, COEFFICIENTS + width, 3 * stride):
            for first in range(block, block + stride):
                for i in range(3):
                    for j in range(3):
                        pair = space.pieces[piece, first + i * stride], space.pieces[piece, first + j * stride]
                        _add_pair(basis, pair, bend[i] * bend[j], count, work)


@inlined
def _add_pair(basis: Any, pair: Any, factor: float, count: int, work: Any) -> None:
    """Add the first of the scratch blocks, for the free functions that these two follow."""
    for test in range(np.uint64(basis.starts[pair[0]]), np.uint64(basis.starts[pair[0] + 1])):
        for trial in range(np.uint64(basis.starts[pair[1]]), np.uint64(basis.starts[pair[1] + 1])):
            at = work.slots[np.uint32(basis.columns[test])] + count * work.slots[np.uint32(basis.columns[trial])]
            share = factor * basis.values[test] * basis.values[trial]
            store_block(work.element, at, plus_block(load_block(work.element, at), share, load_block(work.blocks, 0)))


@inner
def _fluid_form(space: Any, inside: Any, tiles: Any, piece: int, point: int, form: np.ndarray) -> None:
    form[:] = 0.0
    velocity, inverses = load(inside.velocity, point), inverse_sides(space, piece)
    is_diagonal, lanes = tiles.row == tiles.column, tiles.lanes[tiles.row]
    has_pressure = lanes[PRESSURE, 1] == PRESSURE
    for lane in range(CHANNELS):
        quantity, row = lanes[lane, 0], CHANNELS * lane
        if quantity == UNUSED or lanes[lane, 1] == PRESSURE:
            continue
        for other in range(CHANNELS):
            form[0, row + other] = inside.reaction[point, CHANNELS * tiles.row + lane, CHANNELS * tiles.column + other]
        form[0, row + lane] += inside.rate * is_diagonal
        for axis in range(len(space.box) * is_diagonal):
            form[1 + axis, row + lane] = velocity[axis]
        if has_pressure and is_diagonal and quantity == 0:
            form[1 + lane, row + PRESSURE] = 1.0
        diffusivity = inside.diffusivities[point, quantity]
        free = free_step(inverses, velocity, diffusivity, inside.rate + inside.source_rates[piece] * (quantity == 0))
        dt = min(free, confined_step(len(space.box), inside.depth[point], velocity, diffusivity))
        for axis in range(len(space.box)):
            _add_upwind(form, lane, axis, lane, dt / 2 * velocity[axis])
            form[(_ORDERS + 1) * (1 + axis), row + lane] += diffusivity * is_diagonal
        if has_pressure and quantity == 0:
            _add_upwind(form, lane, lane, PRESSURE, dt / 2 * inviscid_share(inverses, diffusivity, free))
    if has_pressure and is_diagonal:
        resistance = inside.resistances[piece] + inside.source_rates[piece] + inside.rate
        for axis in range(len(space.box)):
            form[_ORDERS * (1 + axis), CHANNELS * PRESSURE + axis] -= 1.0
            form[(_ORDERS + 1) * (1 + axis), ENTRIES - 1] += 1 / resistance


@inlined
def _add_upwind(form: np.ndarray, equation: int, axis: int, lane: int, factor: float) -> None:
    """Test the first-order part of one lane's `equation` by the slope of the functions of a `lane`."""
    for trial in range(_ORDERS):
        for other in range(CHANNELS):
            form[_ORDERS * (1 + axis) + trial, CHANNELS * lane + other] += (
                factor * form[trial, CHANNELS * equation + other]
            )


@inner
def _wall_form(boundary: Any, lanes: np.ndarray, point: int, form: np.ndarray) -> None:
    """The walls' loads are linear, so each unit of a value or a slope gives one column."""
    form[:] = 0.0
    normal = load(boundary.normals, point)
    for column in range(CHANNELS):
        quantity, channel = lanes[column, 0], lanes[column, 1]
        unit = quad(channel == 0, channel == 1, channel == 2, channel == 3)
        for trial in range(_ORDERS * (quantity != UNUSED)):
            law = boundary.laws[quantity, point]
            found = (
                plus(NOTHING, 1.0 * (trial == 0), unit),
                plus(NOTHING, 1.0 * (trial == 1), unit),
                plus(NOTHING, 1.0 * (trial == 2), unit),
                plus(NOTHING, 1.0 * (trial == 3), unit),
            )
            value, lean = wall_loads(law, quantity == 0, normal, found, NOTHING)
            value = plus(value, law[DIFFUSIVITY], along(normal, found))  # from Green's formula
            for row in range(CHANNELS):
                own, at = lanes[row, 1], CHANNELS * row + column
                if lanes[row, 0] == quantity and own != PRESSURE:
                    form[trial, at] = -value[own]
                    for axis in range(3):
                        form[_ORDERS * (1 + axis) + trial, at] = -lean[own] * normal[axis]
                elif lanes[row, 0] == quantity and trial == 0 and is_outlet(law, True):
                    form[trial, at] = boundary.leaks[point] if channel == PRESSURE else normal[channel]


@inner
def _add_point(space: Any, basis: Any, rule: Any, piece: int, point: int, count: int, scales: Any, work: Any) -> None:
    for block in range(_ORDERS**2):
        for at in range(ENTRIES):
            work.blocks[block, at] = rule.weight[point] * scales[at] * work.form[block, at]
    _evaluate_basis(space, basis, rule, piece, point, count, work)
    values, element = work.basis, work.element
    for trial in range(count):
        value = _combined(work.blocks, 0, values[trial])
        dx = _combined(work.blocks, _ORDERS, values[trial])
        dy = _combined(work.blocks, 2 * _ORDERS, values[trial])
        dz = _combined(work.blocks, 3 * _ORDERS, values[trial])
        for test in range(np.uint64(count)):
            pair = np.int64(test) + trial * count
            total = plus_block(plus_block(load_block(element, pair), values[test, 0], value), values[test, 1], dx)
            store_block(element, pair, plus_block(plus_block(total, values[test, 2], dy), values[test, 3], dz))


@inlined
def _combined(blocks: np.ndarray, first: int, factors: np.ndarray) -> Any:
    total = zero_block()
    for order in range(_ORDERS):
        total = plus_block(total, factors[order], load_block(blocks, first + order))
    return total


@inlined
def _evaluate_basis(space: Any, basis: Any, rule: Any, piece: int, point: int, count: int, work: Any) -> None:
    """The value and the slopes of each free function of the piece."""
    x, y, z = weights_at(space, piece, rule.x[0, point], rule.x[1, point], rule.x[2, point])
    work.basis[:count] = 0.0
    for k in range(3):
        for j in range(3):
            for i in range(3 * (9 * k + 3 * j < space.pieces.shape[1] - COEFFICIENTS)):
                function = np.uint32(space.pieces[piece, COEFFICIENTS + 9 * k + 3 * j + i])
                for at in range(np.uint64(basis.starts[function]), np.uint64(basis.starts[function + 1])):
                    slot, share = np.uint32(work.slots[np.uint32(basis.columns[at])]), basis.values[at]
                    work.basis[slot, 0] += share * x[0][i] * y[0][j] * z[0][k]
                    work.basis[slot, 1] += share * x[1][i] * y[0][j] * z[0][k]
                    work.basis[slot, 2] += share * x[0][i] * y[1][j] * z[0][k]
                    work.basis[slot, 3] += share * x[0][i] * y[0][j] * z[1][k]


@inner
def _scatter(functions: np.ndarray, tiles: Any, work: Any, matrix: Any) -> None:
    for test, function in enumerate(functions):
        if work.places[function] < 0:
            continue
        at = np.uint64(matrix.starts[work.places[function] * tiles.total + tiles.row])
        for trial in range(len(functions)):
            place = work.places[np.uint32(functions[trial])]
            if place >= 0:
                while matrix.columns[at] < place * tiles.total + tiles.column:
                    at += np.uint64(1)
                own = load_block(work.element, test + trial * len(functions))
                store_block(matrix.values, at, plus_block(load_block(matrix.values, at), 1.0, own))
