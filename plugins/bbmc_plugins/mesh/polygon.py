from collections.abc import Sequence

import numpy as np

from bbmc_framework import InputError

from .soup import UNNAMED, loop_cells, make_soup
from .surface import Surface


class Polygon(Surface):
    """The inside of a 2D polygon. Side i runs from point i to the next, and is in the patch `names[i]`."""

    def __init__(self, points: Sequence[Sequence[float]], names: Sequence[str] = ()) -> None:
        if len(points) < 3 or any(np.shape(point) != (2,) for point in points):
            raise InputError("points must be at least three pairs [x, y]")
        corners = np.array(points, float)
        corners = corners[:-1] if (corners[0] == corners[-1]).all() else corners
        if names and len(names) != len(corners):
            raise InputError(f"names must have one entry for each of the {len(corners)} sides, not {len(names)}")
        _refuse_crossings(corners)
        labels = np.arange(len(corners)) if names else None
        super().__init__(make_soup(corners, loop_cells(len(corners)), labels, names or [UNNAMED]))


def _refuse_crossings(corners: np.ndarray) -> None:
    start = corners[:, 0] + 1j * corners[:, 1]
    end = np.roll(start, -1)

    def side(a: np.ndarray, b: np.ndarray, point: np.ndarray) -> np.ndarray:
        cross = (b - a).real * (point - a).imag - (b - a).imag * (point - a).real
        return np.sign(cross) * (np.abs(cross) > 1e-12 * np.abs(b - a) ** 2)

    for index, (a, b) in enumerate(zip(start, end, strict=True)):
        crosses = (side(a, b, start) * side(a, b, end) < 0) & (side(start, end, a) * side(start, end, b) < 0)
        if crosses.any():
            raise InputError(f"sides {index + 1} and {np.argmax(crosses) + 1} of the polygon cross")
