"""Quadratic B-splines with four channels, on the cells of a graded grid that the fluid touches.

The fluid in a cell is one piece, or two if a thin wall divides it. Each piece lists its own coefficients,
so that the two sides of a wall share none.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.jit import entry, inlined
from .quads import CHANNELS, NOTHING, load, plus, store

# Columns of `Space.cells`: where a cell starts, its inverse size, and the weights of its outer functions.
START, INVERSE, LOWER, UPPER = range(4)
# Columns of `Space.pieces`: its cell, its dividing plane or -1, then its coefficients.
CELL, PLANE, COEFFICIENTS = 0, 3, 4
_REACH = 1.0  # cells by which a piece is extrapolated into slivers that have none


class Space(NamedTuple):
    """`box` holds each axis's ends and bins per unit length; `bins` maps a bin to its first cell.

    `lookup` maps every cell to its piece, or to the nearest one. The second side of a plane is the next piece.
    """

    box: np.ndarray
    bins: np.ndarray
    cells: np.ndarray
    lookup: np.ndarray
    pieces: np.ndarray
    planes: np.ndarray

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

    def project(self, x: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
        """The sum over points of each basis function times `values`, which has up to four rows."""
        loads, quads = np.zeros((size, CHANNELS)), np.zeros((x.shape[1], CHANNELS))
        quads[:, : len(values)] = values.T
        _spread_all(self, padded(x), quads, loads)
        return loads

    def basis(self, x: np.ndarray, slope: int | None = None) -> Any:
        """The sparse matrix from coefficients to values at `x`, or to their slope along an axis."""
        from scipy.sparse import csr_array

        width = self.pieces.shape[1] - COEFFICIENTS
        columns, values = np.empty((x.shape[1], width), np.int32), np.empty((x.shape[1], width))
        _tabulate(self, padded(x), -1 if slope is None else slope, columns, values)
        rows = np.arange(0, columns.size + 1, width)
        return csr_array((values.ravel(), columns.ravel(), rows), shape=(x.shape[1], self.size))


def padded(x: np.ndarray) -> np.ndarray:
    if len(x) == 3:
        return np.ascontiguousarray(x, float)
    result = np.zeros((3, x.shape[1]))
    result[: len(x)] = x
    return result


def axis_tables(knots: list[np.ndarray], periodic: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`box`, `bins` and `cells` of a space."""
    counts = [int(np.ceil((each[-1] - each[0]) / np.diff(each).min())) + 1 for each in knots]
    box, bins = np.zeros((len(knots), 3)), np.zeros((len(knots), max(counts) + 1), np.int32)
    cells = np.full((len(knots), max(map(len, knots)), 4), np.inf)
    for axis, (each, count) in enumerate(zip(knots, counts, strict=True)):
        size = np.diff(each)
        around = np.pad(size, 1, "wrap" if axis in periodic else "edge")
        box[axis] = each[0], each[-1], count / (each[-1] - each[0])
        bins[axis, : count + 1] = np.searchsorted(each[1:-1], np.linspace(each[0], each[-1], count + 1), "right")
        cells[axis, : len(size)] = np.column_stack(
            [each[:-1], 1 / size, size / (around[:-2] + size), size / (size + around[2:])]
        )
    return box, bins, cells


@inlined
def _cell(space: Any, axis: int, x: float) -> Any:
    """Beyond the box the field is continued as a constant."""
    low, high = space.box[axis, 0], space.box[axis, 1]
    x = min(x, high) if x > low else low
    cell = np.uint64(space.bins[axis, np.uint64((x - low) * space.box[axis, 2])])
    return cell + np.uint64(x >= space.cells[axis, cell + np.uint64(1), START]), x


@inlined
def _weights(space: Any, piece: Any, axis: int, x: float) -> Any:
    """The three functions that are not zero on a cell, then their slopes."""
    cell = np.uint64(space.pieces[piece, CELL + axis])
    inverse = space.cells[axis, cell, INVERSE]
    lower = space.cells[axis, cell, LOWER]
    upper = space.cells[axis, cell, UPPER]
    s = min(max((x - space.cells[axis, cell, START]) * inverse, -_REACH), 1 + _REACH)
    first, last = lower * (1 - s), upper * s
    values = first * (1 - s), 1 - first * (1 - s) - last * s, last * s
    return values, (-2 * inverse * first, 2 * inverse * (first - last), 2 * inverse * last)


@inlined
def locate(space: Any, x: float, y: float, z: float) -> Any:
    """The piece at a point, and its weights along each axis."""
    dimension, j, k = len(space.box), np.uint64(0), np.uint64(0)
    i, x = _cell(space, 0, x)
    if dimension > 1:
        j, y = _cell(space, 1, y)
    if dimension > 2:
        k, z = _cell(space, 2, z)
    piece = np.uint64(space.lookup[i, j, k])
    plane = space.pieces[piece, PLANE]
    if plane >= 0:
        height = space.planes[plane, 0] * x + space.planes[plane, 1] * y + space.planes[plane, 2] * z
        piece += np.uint64(height > space.planes[plane, 3])
    flat = (1.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    along_y = _weights(space, piece, 1, y) if dimension > 1 else flat
    along_z = _weights(space, piece, 2, z) if dimension > 2 else flat
    return piece, _weights(space, piece, 0, x), along_y, along_z


@inlined
def _line(space: Any, table: Any, piece: Any, first: int, along_x: Any) -> Any:
    value = slope = NOTHING
    for i in range(3):
        quad = load(table, space.pieces[piece, COEFFICIENTS + first + i])
        value, slope = plus(value, along_x[0][i], quad), plus(slope, along_x[1][i], quad)
    return value, slope


@inlined
def _sheet(space: Any, table: Any, piece: Any, first: int, along_x: Any, along_y: Any) -> Any:
    value = dx = dy = NOTHING
    for j in range(3):
        line, slope = _line(space, table, piece, first + 3 * j, along_x)
        value, dx, dy = plus(value, along_y[0][j], line), plus(dx, along_y[0][j], slope), plus(dy, along_y[1][j], line)
    return value, dx, dy


@inlined
def field_at(space: Any, table: Any, x: float, y: float, z: float) -> Any:
    """The four channels, and their slopes along x, y and z."""
    piece, along_x, along_y, along_z = locate(space, x, y, z)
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
def spread(space: Any, loads: Any, x: float, y: float, z: float, quad: Any) -> None:
    """Add `quad`, times each basis function at a point, to that function's row."""
    piece, along_x, along_y, along_z = locate(space, x, y, z)
    for k in range(3):
        for j in range(3):
            if 9 * k + 3 * j < space.pieces.shape[1] - COEFFICIENTS:
                line = plus(NOTHING, along_z[0][k] * along_y[0][j], quad)
                for i in range(3):
                    row = space.pieces[piece, COEFFICIENTS + 9 * k + 3 * j + i]
                    store(loads, row, plus(load(loads, row), along_x[0][i], line))


@entry
def _evaluate_all(space: Space, table: np.ndarray, x: np.ndarray, result: np.ndarray) -> None:
    for point in range(x.shape[1]):
        for row, quad in enumerate(field_at(space, table, x[0, point], x[1, point], x[2, point])):
            store(result, 4 * point + row, quad)


@entry
def _spread_all(space: Space, x: np.ndarray, quads: np.ndarray, loads: np.ndarray) -> None:
    for point in range(x.shape[1]):
        spread(space, loads, x[0, point], x[1, point], x[2, point], load(quads, point))


@entry
def _tabulate(space: Space, x: np.ndarray, slope: int, columns: np.ndarray, values: np.ndarray) -> None:
    for point in range(x.shape[1]):
        piece, along_x, along_y, along_z = locate(space, x[0, point], x[1, point], x[2, point])
        a, b, c = along_x[int(slope == 0)], along_y[int(slope == 1)], along_z[int(slope == 2)]
        for local in range(columns.shape[1]):
            columns[point, local] = space.pieces[piece, COEFFICIENTS + local]
            values[point, local] = a[local % 3] * b[local // 3 % 3] * c[local // 9]
