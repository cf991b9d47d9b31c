"""An obstacle as a cut holds it."""

from typing import NamedTuple

import numpy as np

from .shape import Shape


class Obstacle(NamedTuple):
    """Its patches are numbered from `first`, or are all that one if it `is_named`.

    A periodic image lies at an `offset` from the body that it is part of.
    """

    shape: Shape
    first: int
    is_named: bool
    offset: np.ndarray

    def patch_in_cut(self, patch: np.ndarray) -> np.ndarray:
        return self.first + patch * (not self.is_named)
