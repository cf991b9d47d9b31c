"""A user's request for finer cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import positive
from ..errors import InputError
from .domain import Domain
from .flow import matching


@dataclass(frozen=True, kw_only=True)
class Refine:
    """Cells of at most `cell_size` on a `patch`, which may be a glob, or in the box from `min` to `max`."""

    cell_size: float
    patch: str | None = None
    min: Sequence[float] | None = None
    max: Sequence[float] | None = None

    _is_table = True  # a scene gives it as a table of its keys

    def __post_init__(self) -> None:
        positive("cell_size", self.cell_size)
        if (self.patch is None) == (self.min is None) or (self.min is None) != (self.max is None):
            raise InputError("give either a patch, or min and max")
        low, high = self._corners
        if low.shape != high.shape or (low > high).any():
            raise InputError("min and max must be the lowest and the highest corner of a box")

    @property
    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.min, dtype=float), np.array(self.max, dtype=float)

    def _check(self, domain: Domain) -> None:
        low, high = self._corners
        if self.patch is not None:
            matching(self.patch, domain.patches)
        elif low.shape != (domain.dimension,):
            raise InputError(f"min and max must have {domain.dimension} coordinates")
        elif (low > domain.bounds[1]).any() or (high < domain.bounds[0]).any():
            raise InputError("the box lies outside the domain")
