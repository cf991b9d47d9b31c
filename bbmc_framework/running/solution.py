"""What a method hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..results.result import Estimate
from .problem import Problem


@dataclass
class Solution:
    """What a method found. Each estimate has one row for each probe of the problem.

    `totals` are quantities of patches, with one row for each time. `shortfall` says why the result is
    not what was asked for, if it is not.
    """

    estimates: dict[str, Estimate]
    samples: np.ndarray
    stats: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    shortfall: str | None = None
    totals: dict[str, Estimate] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def no_estimate(problem: Problem, shortfall: str | None = None) -> Solution:
    blank = np.full((problem.count, problem.flow.dimension), np.nan)
    return Solution({"velocity": Estimate(blank, blank, blank)}, np.zeros(len(blank), int), shortfall=shortfall)
