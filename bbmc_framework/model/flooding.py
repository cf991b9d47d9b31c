"""The fluid that is connected to a point, on a lattice, for a domain that knows only its distance."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.kernel import kernel
from .picking import connected_groups
from .region import Region, native_of

_NODES = 2**21


@kernel
def _looked_up(u: float, v: float, w: float, table: Any) -> float:
    i = min(max(u, 0.0), table.shape[0] - 1.0) if u == u else 0.0
    j = min(max(v, 0.0), table.shape[1] - 1.0) if v == v else 0.0
    k = min(max(w, 0.0), table.shape[2] - 1.0) if w == w else 0.0
    return float(table[int(i), int(j), int(k)])


def _joined(labels: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """With one label for the regions that meet across the ends of these axes. Zero is the solid's."""
    if not axes:
        return labels
    pairs = np.hstack([[labels.take(end, axis).ravel() for end in (0, -1)] for axis in axes])
    return np.asarray(connected_groups(labels.max() + 1, *pairs[:, pairs.all(axis=0)])[labels])


class Flood:
    """A cell counts as fluid if any of it may be. So no passage is lost, and a wall under two cells does not part.

    The flood goes on across the faces of the periodic `axes`.
    """

    def __init__(self, domain: Region, point: np.ndarray, axes: tuple[int, ...] = ()) -> None:
        from scipy import ndimage

        self.point = point
        self.axes = axes
        distance = native_of(domain, "signed_distance")
        if not domain.bounded or not distance(list(point[:, None]))[0, 0] < 0:
            raise InputError("the point is not in the fluid" if domain.bounded else "the domain is unbounded")
        self._low, sides = np.array(domain.bounds[0], float), np.subtract(domain.bounds[1], domain.bounds[0])
        shape = np.ceil(sides / (sides.prod() / _NODES ** (len(sides) / 3)) ** (1 / len(sides))).astype(int)
        self._size = sides / shape
        centres = [
            low + size * (index + 0.5)
            for low, size, index in zip(self._low, self._size, np.indices(shape), strict=True)
        ]
        depth, radius = distance(centres)[0], np.linalg.norm(self._size) / 2
        labels = ndimage.label(depth < radius, np.ones((3,) * len(shape)))[0]
        labels = _joined(labels, axes)
        is_own = labels == labels[tuple(np.minimum(((point - self._low) / self._size).astype(int), shape - 1))]
        self.is_whole = not (depth[~is_own] < 0).any()
        gap = ndimage.distance_transform_edt(~is_own, self._size)
        self._gap = np.where(is_own, -1.0, np.maximum(gap - 2 * radius, 0.01 * radius)).reshape(
            *shape, *[1] * (3 - len(shape))
        )

    def gap(self, x: Any) -> Any:
        """Negative in and near the connected fluid, and elsewhere at most the distance to it."""
        local = [(each - low) / size for each, low, size in zip(x, self._low, self._size, strict=True)]
        return _looked_up(*[*local, local[0] * 0.0, local[0] * 0.0][:3], table=self._gap)
