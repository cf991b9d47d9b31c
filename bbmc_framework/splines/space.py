"""Quadratic B-splines with four channels, on the cells of a grid that the fluid touches.

The fluid in a cell is one piece, or two if a thin wall divides it. Each piece lists its own coefficients,
so that the two sides of a wall share none.
"""

from typing import Any, NamedTuple

import numpy as np

from ..algebra.quads import CHANNELS, NOTHING, load, plus, store
from ..fields.jit import entry, inlined

# Columns of `Space.cells`: where a cell starts, its inverse size, and the weights of its outer functions.
START, INVERSE, LOWER, UPPER = range(4)
# Columns of `Space.pieces`: its cell, its dividing plane or -1, then its coefficients.
CELL, PLANE, COEFFICIENTS = 0, 3, 4
# Columns of `Space.nodes`: its upper halves' rows of `cells`, a bit for each child with fluid, then the children.
MIDDLE, OWN, CHILDREN, NODE_COLUMNS = 0, 3, 4, 12
_REACH = 1.0  # cells by which a piece is extrapolated into slivers that have none


class Space(NamedTuple):
    """`box` holds each axis's ends and bins per unit length; `bins` maps a bin to its first cell.

    `lookup` maps every cell to its piece, or to the nearest one. The second side of a plane is the next piece.
    For a cell that is halved it holds -1 less its row of `nodes`, and so do the children in such a row.
    """

    box: np.ndarray
    bins: np.ndarray
    cells: np.ndarray
    lookup: np.ndarray
    pieces: np.ndarray
    planes: np.ndarray
    nodes: np.ndarray = np.zeros((0, NODE_COLUMNS), np.int32)

    @property
    def size(self) -> int:
        return int(self.pieces[:, COEFFICIENTS:].max()) + 1

    @property
    def dimension(self) -> int:
        return len(self.box)

    def at(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For points of shape (dimension, n): an array (n, 4, channels) of the value and its three slopes."""
        result = np.empty((x.shape[1], 4, CHANNELS))
        _evaluate_all(self, np.ascontiguousarray(coefficients, float), padded(x), result.reshape(-1, CHANNELS))
        return result

    def piece_at(self, x: np.ndarray) -> np.ndarray:
        found = np.empty(x.shape[1], np.int64)
        _find_all(self, padded(x), found)
        return found

    def sizes(self, pieces: Any) -> np.ndarray:
        """The sides of these pieces' cells, with shape (dimension, n)."""
        axes = range(self.dimension)
        return 1 / np.array([self.cells[axis, self.pieces[pieces, CELL + axis], INVERSE] for axis in axes])


def local_index(dimension: int) -> np.ndarray:
    """For each coefficient of a piece, its offset along each axis; x runs fastest."""
    return np.array(np.unravel_index(np.arange(3**dimension), (3,) * dimension))[::-1]


def padded(x: np.ndarray) -> np.ndarray:
    if len(x) == 3:
        return np.ascontiguousarray(x, float)
    result = np.zeros((3, x.shape[1]))
    result[: len(x)] = x
    return result


def first_row(shape: tuple[int, ...], halvings: int) -> int:
    """Of `Space.cells`, for the cells of that size."""
    return int((max(shape) + 1) * (2**halvings - 1))


def axis_tables(knots: list[list[np.ndarray]], periodic: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`box`, `bins` and `cells` of a space, from the knots of each axis after each number of halvings."""
    shape = tuple(len(each) - 1 for each in knots[0])
    counts = [int(np.ceil((each[-1] - each[0]) / np.diff(each).min())) + 1 for each in knots[0]]
    box, bins = np.zeros((len(shape), 3)), np.zeros((len(shape), max(counts) + 1), np.int32)
    cells = np.full((len(shape), first_row(shape, len(knots)), 4), np.inf)
    for axis, (each, count) in enumerate(zip(knots[0], counts, strict=True)):
        box[axis] = each[0], each[-1], count / (each[-1] - each[0])
        bins[axis, : count + 1] = np.searchsorted(each[1:-1], np.linspace(each[0], each[-1], count + 1), "right")
        for halvings, tier in enumerate(knots):
            size, first = np.diff(tier[axis]), first_row(shape, halvings)
            around = np.pad(size, 1, "wrap" if axis in periodic else "edge")
            cells[axis, first : first + len(size)] = np.column_stack(
                [tier[axis][:-1], 1 / size, size / (around[:-2] + size), size / (size + around[2:])]
            )
    return box, bins, cells


def blossom_weights(
    coarse: Space, source: np.ndarray, fine: Space, host: np.ndarray, offset: Any, axis: int, wraps: bool = False
) -> np.ndarray:
    """Along one axis, the coefficient of a function of each `host` piece, from the three of a `source` piece.

    It is the blossom of the source's polynomial at the function's inner knots. With `wraps`, the two may lie at
    opposite ends of the box.
    """
    start, inverse, lower, upper = fine.cells[axis, fine.pieces[host, CELL + axis]].T
    cell, period = coarse.cells[axis, coarse.pieces[source, CELL + axis]].T, np.ptp(fine.box[axis, :2])
    if wraps:
        start = start - period * np.rint((start + 0.5 / inverse - cell[START] - 0.5 / cell[INVERSE]) / period)
    knots = start + np.array([1 - 1 / lower, 0 * start, 1 + 0 * start, 1 / upper]) / inverse
    s, t = ((knots[offset + k, np.arange(len(host))] - cell[START]) * cell[INVERSE] for k in (0, 1))
    first, last = cell[LOWER] * (1 - s) * (1 - t), cell[UPPER] * s * t
    return np.column_stack([first, 1 - first - last, last])


def curvature_weights(space: Space, pieces: Any, axis: int) -> np.ndarray:
    """The second derivatives of each piece's three functions along an axis."""
    _, inverse, lower, upper = space.cells[axis, space.pieces[pieces, CELL + axis]].T
    return np.asarray((2 * inverse**2 * np.array([lower, -lower - upper, upper])).T)


@inlined
def base_cell(space: Any, axis: int, x: float) -> Any:
    """Beyond the box the field is continued as a constant."""
    low, high = space.box[axis, 0], space.box[axis, 1]
    x = min(x, high) if x > low else low
    cell = np.uint64(space.bins[axis, np.uint64((x - low) * space.box[axis, 2])])
    return cell + np.uint64(x >= space.cells[axis, cell + np.uint64(1), START]), x


@inlined
def middle_of(space: Any, node: Any, axis: int) -> float:
    return space.cells[axis, np.uint32(space.nodes[node, MIDDLE + axis]), START]


@inlined
def find_piece(space: Any, x: float, y: float, z: float) -> Any:
    """The piece at a point, and the nearest point of the box."""
    dimension, j, k = len(space.box), np.uint64(0), np.uint64(0)
    i, x = base_cell(space, 0, x)
    if dimension > 1:
        j, y = base_cell(space, 1, y)
    if dimension > 2:
        k, z = base_cell(space, 2, z)
    found = np.int64(space.lookup[i, j, k])
    while found < 0:
        node = np.uint64(-1 - found)
        child = CHILDREN + (x >= middle_of(space, node, 0))
        if dimension > 1:
            child += 2 * (y >= middle_of(space, node, 1))
        if dimension > 2:
            child += 4 * (z >= middle_of(space, node, 2))
        found = np.int64(space.nodes[node, np.uint64(child)])
    piece = np.uint64(found)
    plane = space.pieces[piece, PLANE]
    if plane >= 0:
        height = space.planes[plane, 0] * x + space.planes[plane, 1] * y + space.planes[plane, 2] * z
        piece += np.uint64(height > space.planes[plane, 3])
    return piece, x, y, z


@inlined
def local_coordinate(space: Any, piece: Any, axis: int, x: float) -> Any:
    cell = np.uint64(space.pieces[piece, CELL + axis])
    return min(max((x - space.cells[axis, cell, START]) * space.cells[axis, cell, INVERSE], -_REACH), 1 + _REACH)


@inlined
def _weights(space: Any, piece: Any, axis: int, x: float) -> Any:
    """The three functions that are not zero on a cell, then their slopes, then their curvatures."""
    if axis >= len(space.box):
        return (1.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    cell, s = np.uint64(space.pieces[piece, CELL + axis]), local_coordinate(space, piece, axis, x)
    inverse = space.cells[axis, cell, INVERSE]
    lower = space.cells[axis, cell, LOWER]
    upper = space.cells[axis, cell, UPPER]
    first, last, bend = lower * (1 - s), upper * s, 2 * inverse * inverse
    values = first * (1 - s), 1 - first * (1 - s) - last * s, last * s
    slopes = -2 * inverse * first, 2 * inverse * (first - last), 2 * inverse * last
    return values, slopes, (bend * lower, -bend * (lower + upper), bend * upper)


@inlined
def weights_at(space: Any, piece: Any, x: float, y: float, z: float) -> Any:
    """Indexed by axis, order of the derivative and function."""
    return _weights(space, piece, 0, x), _weights(space, piece, 1, y), _weights(space, piece, 2, z)


@inlined
def _line(space: Any, table: Any, piece: Any, first: int, along_x: Any) -> Any:
    value = slope = NOTHING
    for i in range(3):
        own = load(table, space.pieces[piece, COEFFICIENTS + first + i])
        value, slope = plus(value, along_x[0][i], own), plus(slope, along_x[1][i], own)
    return value, slope


@inlined
def _sheet(space: Any, table: Any, piece: Any, first: int, along_x: Any, along_y: Any) -> Any:
    value = dx = dy = NOTHING
    for j in range(3):
        line, slope = _line(space, table, piece, first + 3 * j, along_x)
        value, dx, dy = plus(value, along_y[0][j], line), plus(dx, along_y[0][j], slope), plus(dy, along_y[1][j], line)
    return value, dx, dy


@inlined
def field_in(space: Any, table: Any, piece: Any, weights: Any) -> Any:
    """The four channels, and their slopes along x, y and z."""
    along_x, along_y, along_z = weights
    value = dx = dy = dz = NOTHING
    if len(space.box) == 1:
        value, dx = _line(space, table, piece, 0, along_x)
    elif len(space.box) == 2:
        value, dx, dy = _sheet(space, table, piece, 0, along_x, along_y)
    else:
        for k in range(3):
            sheet, sheet_dx, sheet_dy = _sheet(space, table, piece, 9 * k, along_x, along_y)
            weight = along_z[0][k]
            value, dx, dy = plus(value, weight, sheet), plus(dx, weight, sheet_dx), plus(dy, weight, sheet_dy)
            dz = plus(dz, along_z[1][k], sheet)
    return value, dx, dy, dz


@inlined
def field_at(space: Any, table: Any, x: float, y: float, z: float) -> Any:
    piece, x, y, z = find_piece(space, x, y, z)
    return field_in(space, table, piece, weights_at(space, piece, x, y, z))


@inlined
def curvature_in(space: Any, table: Any, piece: Any, weights: Any, diagonal: Any, mixed: Any) -> Any:
    """The sum of the second derivatives (xx, yy, zz) times `diagonal`, and (xy, xz, yz) times `mixed`."""
    (x, y, z), total = weights, NOTHING
    for k in range(3):
        for j in range(3):
            if 9 * k + 3 * j < space.pieces.shape[1] - COEFFICIENTS:
                plain = diagonal[1] * y[2][j] * z[0][k] + diagonal[2] * y[0][j] * z[2][k] + mixed[2] * y[1][j] * z[1][k]
                sloped, bent = mixed[0] * y[1][j] * z[0][k] + mixed[1] * y[0][j] * z[1][k], y[0][j] * z[0][k]
                line = NOTHING
                for i in range(3):
                    weight = plain * x[0][i] + sloped * x[1][i] + diagonal[0] * bent * x[2][i]
                    line = plus(line, weight, load(table, space.pieces[piece, COEFFICIENTS + 9 * k + 3 * j + i]))
                total = plus(total, 1.0, line)
    return total


@entry
def _evaluate_all(space: Space, table: np.ndarray, x: np.ndarray, result: np.ndarray) -> None:
    for point in range(x.shape[1]):
        for row, values in enumerate(field_at(space, table, x[0, point], x[1, point], x[2, point])):
            store(result, 4 * point + row, values)


@entry
def _find_all(space: Space, x: np.ndarray, found: np.ndarray) -> None:
    for point in range(x.shape[1]):
        found[point] = find_piece(space, x[0, point], x[1, point], x[2, point])[0]
