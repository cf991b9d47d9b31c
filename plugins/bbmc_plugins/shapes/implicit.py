from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bbmc_framework import Domain, ScalarField, evaluate

from .geometry import check_corners


@dataclass(frozen=True)
class Implicit(Domain):
    """The region within `min` and `max` where the signed `distance` is negative. Patch: `wall`."""

    distance: ScalarField
    min: Sequence[float]
    max: Sequence[float]

    def __post_init__(self) -> None:
        check_corners(self.min, self.max)

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        return self.min, self.max

    def signed_distance(self, x: Any) -> Any:
        return evaluate(self.distance, x)
