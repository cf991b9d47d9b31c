"""Scalars that no wall holds and no source pulls back, so that their mean is free.

Where their heating balances, the layers still leave a small error in the balance, which would warm them for ever.
So they count as settled once they warm evenly. The rate is an output, whose bar decides whether it is real.
"""

import numpy as np

from ..scheme.stepper import Stepper


def held_regions(stepper: Stepper, index: int, time: float) -> np.ndarray:
    """The connected parts of the fluid in which a wall, or a drag, fixes the quantity with this `index`."""
    on, quantity, drag = stepper.on, stepper.quantities[index], stepper.operators.drag
    is_held = quantity.fit.is_held.copy()
    is_held[quantity.robin.points] = ~quantity.robin.is_free(time)
    dragged = on.layout.piece[drag > 0] if len(drag) and index == 0 else on.layout.piece[:0]
    return np.unique(on.layout.region[np.append(on.wall_piece[is_held], dragged)])


class Floating:
    """Its means have the shape (quantity, region), and are zero for all that is held."""

    def __init__(self, stepper: Stepper, inert: tuple[str, ...], time: float) -> None:
        on = stepper.on
        self._region = on.function_region
        self._weights = on.volumes / np.bincount(self._region, on.volumes)[self._region]
        self.is_free = np.zeros((len(stepper.quantities), on.layout.region.max() + 1), bool)
        for index, name in enumerate(stepper.flow.scalars, 1):
            self.is_free[index] = name in inert
            self.is_free[index, held_regions(stepper, index, time)] = False

    def means(self, fields: np.ndarray) -> np.ndarray:
        return np.asarray(self.is_free * [np.bincount(self._region, self._weights * table[:, 0]) for table in fields])

    def raised(self, fields: np.ndarray, rise: np.ndarray) -> np.ndarray:
        if not self.is_free.any():
            return fields
        fields = fields.copy()
        fields[:, :, 0] += rise[:, self._region]
        return fields

    def levelled(self, fields: np.ndarray, like: np.ndarray) -> np.ndarray:
        """`fields`, with the free means of `like`."""
        return self.raised(fields, self.means(like - fields)) if self.is_free.any() else fields
