"""A quadrature of all the fluid in a plane, as fine as the solver's cells.

The plane is tiled with squares. Each is crossed by Gauss's lines, which are cut exactly where they meet a wall, and
each chord in the fluid gets Gauss's points. A square that a wall crosses is split into strips until the lines
hold its area. In a 2D flow the plane is a line, and a square is a piece of it.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bbmc_framework import Domain

CellSize = Callable[[np.ndarray], np.ndarray]

_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])  # Gauss's, on the unit interval
_WEIGHTS = np.array([5, 8, 5]) / 18
_GAUSS_LESS_SIMPSON = np.array([0, *_WEIGHTS, 0]) - np.array([1, 0, 4, 0, 1]) / 6
# A square's side over a cell's size. That is the mean of its sides, and a long cell is several times thinner.
_SIDE = {2: 1 / 8, 3: 1 / 2}
_AREA_ERROR = 1e-4  # of a square, in each of its strips; so the error of the whole falls with the cells
_LINES = np.array([_AREA_ERROR, *_NODES, 1 - _AREA_ERROR])  # the outer two keep off a wall that bounds the strip
_OFF_CENTRE = np.array([0.3819660, 0.2763932])  # of a square: no round numbers, so that no line runs along a wall
_PAST_WALL = 1e-6  # of the domain's size; rays have single precision
_MOST_WALLS = 16  # along one line; only one that grazes a wall meets more


class Chords(NamedTuple):
    """Segments in the fluid, each of which stands for a band of some `width`.

    `meets_wall` has a row for the starts and a row for the ends. `node` is the chord that stands for each when their
    connections are sought: the middle one in a square that no wall crosses, and elsewhere itself.
    """

    start: np.ndarray
    end: np.ndarray
    width: np.ndarray
    meets_wall: np.ndarray
    node: np.ndarray

    def gauss_rule(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the areas of the chosen chords."""
        step = (self.end - self.start)[:, chosen]
        x = self.start[:, chosen, None] + step[:, :, None] * _NODES
        area = np.outer(self.width[chosen] * np.linalg.norm(step, axis=0), _WEIGHTS)
        return x.reshape(len(x), -1), area.ravel()


class _Strips(NamedTuple):
    """Rectangles, by a corner, the side along which their lines run, and the side across those."""

    corner: np.ndarray
    along: np.ndarray
    across: np.ndarray

    def select(self, which: np.ndarray) -> "_Strips":
        return _Strips(*(vectors[:, which] for vectors in self))

    def turned(self, which: np.ndarray | bool) -> "_Strips":
        """With the lines of these running the other way."""
        return _Strips(self.corner, np.where(which, self.across, self.along), np.where(which, self.along, self.across))

    def halves(self) -> "_Strips":
        half = self.across / 2
        return _Strips(np.hstack([self.corner, self.corner + half]), np.tile(self.along, 2), np.tile(half, 2))

    def lines(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the steps of the lines at these shares of the way across, strip by strip."""
        start = self.corner[:, :, None] + self.across[:, :, None] * shares
        return start.reshape(len(start), -1), self.along.repeat(len(shares), axis=1)


class _Pieces(NamedTuple):
    """The parts of some lines that lie in the fluid, as shares of their steps."""

    line: np.ndarray
    first: np.ndarray
    last: np.ndarray


def chords_in(domain: Domain, point: np.ndarray, axes: np.ndarray, cell_size: CellSize) -> Chords:
    """Those of the plane through `point` that the orthonormal columns of `axes` span."""
    centres, sides, is_clear = _squares(domain, point, axes, cell_size)
    along = axes[:, :1] * sides
    if domain.dimension == 2:
        pieces = _fluid_pieces(domain, centres - along / 2, along)
        return _chords(centres - along / 2, along, np.ones(len(sides)), pieces)
    across = axes[:, 1:] * sides
    squares = _Strips(centres - (along + across) / 2, along, across)
    near = squares.select(~is_clear)
    crossings = np.array([_wall_counts(domain, strips) for strips in (near, near.turned(True))])
    is_crossed = crossings.sum(axis=0) > 0
    is_full = is_clear.copy()
    is_full[~is_clear] = ~is_crossed & domain.contains(centres[:, ~is_clear])
    # Lines that cross a wall find it exactly, so they run the way that crosses more.
    crossed = near.turned(crossings[1] > crossings[0]).select(is_crossed)
    return _joined([_full_chords(squares.select(is_full)), *_cut_chords(domain, _split_at_walls(domain, crossed))])


def _wall_counts(domain: Domain, squares: _Strips) -> np.ndarray:
    """How often each square's lines meet a wall."""
    pieces = _fluid_pieces(domain, *squares.lines(_LINES))
    ends = (pieces.first > 0).astype(int) + (pieces.last < 1)
    return np.bincount(pieces.line // len(_LINES), ends, squares.corner.shape[1])


def _split_at_walls(domain: Domain, squares: _Strips) -> _Strips:
    """Into strips, where a wall crosses a side on which the lines end. So no thin wall or gap hides between lines."""
    pieces = _fluid_pieces(domain, *squares.turned(True).lines(_LINES[[0, -1]]))
    every_square = np.arange(squares.corner.shape[1])
    square = np.concatenate([pieces.line // 2, pieces.line // 2, every_square, every_square])
    share = np.concatenate([pieces.first, pieces.last, np.zeros(len(every_square)), np.ones(len(every_square))])
    order = np.lexsort((share, square))
    widths = np.diff(share[order])  # negative from one square to the next
    is_strip = widths > _AREA_ERROR**2
    corner, along, across = squares.select(square[order][:-1][is_strip])
    return _Strips(corner + across * share[order][:-1][is_strip], along, across * widths[is_strip])


def _squares(
    domain: Domain, point: np.ndarray, axes: np.ndarray, cell_size: CellSize
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres and sides of those that may hold fluid, and whether each is surely clear of the walls."""
    share = _SIDE[domain.dimension]
    least_side = share * float(cell_size(point[:, None])[0])
    reach = np.linalg.norm(np.abs(np.subtract(domain.bounds, point)).max(axis=0)) + least_side
    side = least_side * 2 ** np.ceil(np.log2(2 * reach / least_side))
    centres = (point + least_side * axes @ _OFF_CENTRE[: len(axes.T)])[:, None]
    to_quarters = axes @ np.array(list(itertools.product((-0.25, 0.25), repeat=len(axes.T)))).T
    leaves = []
    while centres.size:
        distance = np.asarray(domain.signed_distance(centres))
        radius = side * np.sqrt(len(axes.T)) / 2
        centres = centres[:, distance < radius]
        is_clear = distance[distance < radius] < -radius
        is_leaf = side < np.sqrt(2) * share * cell_size(centres)  # the nearest of the sides that halving gives
        leaves.append((centres[:, is_leaf], np.full(is_leaf.sum(), side), is_clear[is_leaf]))
        centres = (centres[:, ~is_leaf, None] + side * to_quarters[:, None]).reshape(len(point), -1)
        side /= 2
    centres, sides, is_clear = (np.concatenate(parts, axis=-1) for parts in zip(*leaves, strict=True))
    return centres, sides, is_clear


def _fluid_pieces(domain: Domain, start: np.ndarray, step: np.ndarray) -> _Pieces:
    past_wall = _PAST_WALL * domain.length / np.linalg.norm(step, axis=0)
    line = np.arange(start.shape[1])
    first = np.zeros(len(line))
    searched = np.zeros(len(line))
    parts = []
    for count in range(_MOST_WALLS + 1):
        hit = np.asarray(domain.first_hit(start[:, line] + searched * step[:, line], (1 - searched) * step[:, line]))
        is_hit = (hit < 1) & (searched < 1) & (count < _MOST_WALLS)
        last = np.where(is_hit, searched + hit.clip(0, 1) * (1 - searched), 1.0)
        parts.append((line, first, last))
        line = line[is_hit]
        first = last[is_hit]
        searched = first + past_wall[line]
        if not len(line):
            break
    line, first, last = map(np.concatenate, zip(*parts, strict=True))
    is_fluid = (last > first) & domain.contains(start[:, line] + (first + last) / 2 * step[:, line])
    return _Pieces(line[is_fluid], first[is_fluid], last[is_fluid])


def _full_chords(squares: _Strips) -> Chords:
    start, step = squares.lines(_NODES)
    width = np.outer(np.linalg.norm(squares.across, axis=0), _WEIGHTS).ravel()
    middle_line = np.arange(len(width)) // len(_NODES) * len(_NODES) + 1
    return Chords(start, start + step, width, np.zeros((2, len(width)), bool), middle_line)


def _cut_chords(domain: Domain, strips: _Strips) -> list[Chords]:
    """A strip is halved until Gauss's rule and Simpson's agree on its area."""
    parts = []
    while strips.corner.size:
        start, step = strips.lines(_LINES)
        pieces = _fluid_pieces(domain, start, step)
        filled = np.bincount(pieces.line, pieces.last - pieces.first, start.shape[1]).reshape(-1, len(_LINES))
        width = np.linalg.norm(strips.across, axis=0)
        is_done = width * np.abs(filled @ _GAUSS_LESS_SIMPSON) < _AREA_ERROR * np.linalg.norm(strips.along, axis=0)
        widths = np.outer(is_done * width, np.pad(_WEIGHTS, 1)).ravel()
        is_kept = widths[pieces.line] > 0
        parts.append(_chords(start, step, widths, _Pieces(*(values[is_kept] for values in pieces))))
        strips = strips.select(~is_done).halves()
    return parts


def _chords(start: np.ndarray, step: np.ndarray, widths: np.ndarray, pieces: _Pieces) -> Chords:
    line, first, last = pieces
    ends = [start[:, line] + share * step[:, line] for share in (first, last)]
    return Chords(ends[0], ends[1], widths[line], np.array([first > 0, last < 1]), np.arange(len(line)))


def _joined(parts: list[Chords]) -> Chords:
    starts = np.cumsum([0, *(len(part.width) for part in parts)])
    parts = [part._replace(node=part.node + start) for part, start in zip(parts, starts, strict=False)]
    return Chords(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
