"""The marks that are known before any run: those that the user asks for, and features that no base cell would see."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...errors import InputError, blaming
from ...model.flow import matching
from ...model.frame import Frame
from ...model.refine import Refine
from ...splines.geometry import Geometry
from ...splines.grid import Grid
from ...splines.marks import MOST_HALVINGS, Marks, marks_around, union
from .alignment import AlignedProblem
from .fronts import Fronts
from .scales import Scales

_CELLS_ACROSS = 1.6  # a feature at the first level, so that the next ones can show its error
_MOST_HALVINGS_AT_FEATURES = 4
_MOST_ADDED = 2000  # cells, or as many as there are; touching walls have gaps of every size
_MOST_ADDED_AT_FRONTS = 12_000
_MOST_WALL_POINTS = 4e6


def at_features(scales: Scales, grid: Grid) -> Marks | None:
    """For the `grid` of the first level."""
    wall = scales.wall
    if not len(wall.area):
        return None
    size = np.linalg.norm(grid.corner_and_size(grid.cell_of(wall.x))[1] * wall.normal, axis=0)
    with np.errstate(divide="ignore"):
        wanted = np.ceil(np.log2(_CELLS_ACROSS * size / scales.narrowness)).clip(0, MOST_HALVINGS)
    allowed = max(_MOST_ADDED, np.prod(grid.shape) * scales.filled)
    for most in range(_MOST_HALVINGS_AT_FEATURES, 0, -1):
        halvings = np.minimum(wanted, most)
        radius = np.maximum(
            size / 2**halvings, wall.area ** (1 / max(grid.dimension - 1, 1)) / 2 * (grid.dimension > 1)
        )
        refined = grid.with_marks(marks_around(wall.x, radius, halvings))
        if refined.added_cells <= allowed:
            return refined.snapped_marks()
    return None


def at_fronts(fronts: Fronts, grid: Grid) -> Marks | None:
    """Likewise, for thin layers of drag that lie askew to the cells."""
    if not np.isfinite(fronts.thickness).any():
        return None
    size = grid.corner_and_size(grid.cell_of(fronts.x))[1].max(axis=0)
    with np.errstate(divide="ignore"):
        wanted = np.ceil(np.log2(_CELLS_ACROSS * size / fronts.thickness)).clip(0, MOST_HALVINGS)
    for most in range(MOST_HALVINGS, 0, -1):
        radius = np.outer(fronts.spacing / 2, np.ones(len(size)))
        refined = grid.with_marks(marks_around(fronts.x, radius, np.minimum(wanted, most)))
        if refined.added_cells <= _MOST_ADDED_AT_FRONTS:
            return refined.marks and refined.snapped_marks()
    return None


def as_requested(
    requests: Sequence[Refine], problem: AlignedProblem, geometry: Geometry, scales: Scales, grid: Grid
) -> Marks | None:
    """For the `grid` of the level that must have the sizes asked for."""
    sets = []
    for number, request in enumerate(requests):
        with blaming(f"solver.refine.{number}"):
            request._check(problem.original.flow.domain)
            low, high = _region(request, problem.frame, geometry, scales, grid)
            spans = [
                np.diff(knots)[(knots[1:] >= a.min()) & (knots[:-1] <= b.max())].max(initial=0.0)
                for knots, a, b in zip(grid.knots, low, high, strict=True)
            ]
            halvings = np.ceil(np.log2(max(*spans, request.cell_size) / request.cell_size) - 1e-9)
            cells = (np.maximum(high - low, request.cell_size) / request.cell_size).prod(axis=0).sum()
            if halvings > MOST_HALVINGS or cells > _MOST_WALL_POINTS:
                raise InputError(
                    f"cells of {request.cell_size:g} are too many, or over {2**MOST_HALVINGS} times smaller than "
                    f"those of {max(spans):.3g} around them"
                )
            sets.append(marks_around((low + high) / 2, (high - low) / 2, np.full(low.shape[1], halvings)))
    return union(*sets)


def _region(
    request: Refine, frame: Frame, geometry: Geometry, scales: Scales, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    if request.patch is None:
        corners = frame.to_cells(np.array(list(product(*np.transpose(request._corners)))).T)
        low, high = (np.clip(each, *grid.box)[:, None] for each in (corners.min(axis=1), corners.max(axis=1)))
        return low, high
    patches = [geometry.domain.patches.index(name) for name in matching(request.patch, geometry.domain.patches)]
    spacing = max(request.cell_size, (scales.wall.area.sum() / _MOST_WALL_POINTS) ** (1 / max(grid.dimension - 1, 1)))
    wall = geometry.wall(spacing, grid.box)
    if not (x := wall.x[:, np.isin(wall.patch, patches)]).size:
        raise InputError(f"the patch {request.patch!r} is smaller than cell_size, or does not touch the fluid")
    return x - spacing / 2, x + spacing / 2
