"""The interface of a numerical method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import one_of, positive, whole
from ..errors import InputError
from ..results.result import Estimate

if TYPE_CHECKING:
    from .job import Job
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


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The settings that every method has. A subclass is a dataclass that adds its own."""

    step: float | None = None
    samples: int | None = None
    seed: int = 0
    wall: str = "bridge"
    source_sampling: str = "integral"
    tolerance: float | None = None
    rtol: float | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        for name in ("step", "tolerance", "rtol", "max_seconds"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        if self.samples is not None:
            object.__setattr__(self, "samples", whole("samples", self.samples, 2, 1e15))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**64))
        one_of("wall", self.wall, ("bridge", "segment", "projection"))
        one_of("source_sampling", self.source_sampling, ("integral", "single"))
        if self.rtol is not None and self.rtol >= 1:
            raise InputError(f"rtol is a fraction, and must be below 1, not {self.rtol!r}")

    @abstractmethod
    def solve(self, job: Job) -> Solution:
        """Estimate the velocity at the probes of `job.problem`."""

    def _check(self, problem: Problem) -> None:  # noqa: B027
        """Refuse a problem that this method cannot solve, without sampling."""

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.rtol is not None

    def allowed_error(self, velocity: np.ndarray) -> float:
        """`rtol` is relative to the largest speed at any probe, so a component that is zero can meet it."""
        largest = np.nanmax(np.linalg.norm(velocity, axis=-1), initial=0.0)
        return float((self.tolerance or 0.0) + (self.rtol or 0.0) * largest)
