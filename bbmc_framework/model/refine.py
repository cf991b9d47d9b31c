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
        if self.min is not None and (np.shape(self.min) != np.shape(self.max) or np.greater(self.min, self.max).any()):
            raise InputError("min and max must be the lowest and the highest corner of a box")

    def _check(self, domain: Domain) -> None:
        if self.patch is not None:
            matching(self.patch, domain.patches)
        elif np.shape(self.min) != (domain.dimension,):
            raise InputError(f"min and max must have {domain.dimension} coordinates")
        elif np.greater(self.min, domain.bounds[1]).any() or np.less(self.max, domain.bounds[0]).any():
            raise InputError("the box lies outside the domain")
