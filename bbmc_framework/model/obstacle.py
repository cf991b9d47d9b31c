"""An obstacle as a cut holds it."""

from typing import NamedTuple

import numpy as np

from .shape import Shape


class Obstacle(NamedTuple):
    """Its patches are numbered from `first`, or are all that one if it `is_named`."""

    shape: Shape
    first: int
    is_named: bool

    def patch_in_cut(self, patch: np.ndarray) -> np.ndarray:
        return self.first + patch * (not self.is_named)
