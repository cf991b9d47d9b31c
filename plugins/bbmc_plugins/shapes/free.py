import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import Domain, InputError


@dataclass(frozen=True)
class Free(Domain):
    """All of space, with no walls."""

    dimension: int = 3

    def __post_init__(self) -> None:
        if self.dimension not in (1, 2, 3):
            raise InputError(f"dimension must be 1, 2 or 3, not {self.dimension!r}")

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return [-math.inf] * self.dimension, [math.inf] * self.dimension

    @property
    def patches(self) -> tuple[str, ...]:
        return ()

    def signed_distance(self, x: Any) -> Any:
        return 0 * x[0] - math.inf
