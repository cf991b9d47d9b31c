"""Scalars that no wall holds and no source pulls back, so that their mean is free.

Where their heating balances, the paths still leave a small error in the balance, which would warm them for ever.
So they count as settled once they warm evenly. The rate is an output, whose bar decides whether it is real.
"""

import numpy as np

from ..balance.equations import Equations


class Floating:
    """A quantity `is_held` in a connected region if a wall, or a drag, fixes it there.

    Its means have the shape (quantity, region), and are zero for all but the `inert` scalars that are not held.
    """

    def __init__(self, equations: Equations, inert: tuple[str, ...], time: float) -> None:
        on, setting = equations.on, equations.setting
        self._names = list(setting.flow.scalars)
        self._region = on.function_region
        self._weights = on.volumes / np.bincount(self._region, on.volumes)[self._region]
        self.is_held = np.zeros((len(setting.quantities), on.layout.region.max() + 1), bool)
        for index, data in enumerate(setting.quantities):
            is_fixed = data.is_held.copy()
            is_fixed[data.robin.points] = ~data.robin.is_free(time)
            self.is_held[index, on.layout.region[on.wall_piece[is_fixed]]] = True
        self.is_held[0, on.layout.region[equations.tier.sources.quickest > 0]] = True
        self.is_free = ~self.is_held & np.array([False, *(name in inert for name in setting.flow.scalars)])[:, None]

    def means(self, fields: np.ndarray) -> np.ndarray:
        return np.asarray(self.is_free * [np.bincount(self._region, self._weights * table[:, 0]) for table in fields])

    def fastest_rises(self, rates: np.ndarray) -> dict[str, float]:
        """Of each floating scalar, among its regions."""
        scalars = zip(self._names, self.means(rates)[1:], self.is_free[1:], strict=True)
        return {name: float(means[np.abs(means).argmax()]) for name, means, is_free in scalars if is_free.any()}

    def raised(self, fields: np.ndarray, rise: np.ndarray) -> np.ndarray:
        if not self.is_free.any():
            return fields
        fields = fields.copy()
        fields[:, :, 0] += rise[:, self._region]
        return fields

    def levelled(self, fields: np.ndarray, like: np.ndarray) -> np.ndarray:
        """`fields`, with the free means of `like`."""
        return self.raised(fields, self.means(like - fields)) if self.is_free.any() else fields
