"""The interface of a numerical method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..checks import one_of, positive, whole
from ..errors import InputError
from .job import Job
from .problem import Problem
from .solution import Solution, no_estimate

__all__ = ["Method", "Solution", "no_estimate"]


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

    def _uses_layers(self, problem: Problem) -> bool:
        """Whether it solves a whole field, through which paths can then carry scalars and particles."""
        return False

    def _forecast(self, problem: Problem) -> dict[str, float] | None:
        """Roughly what a first error bar costs, with the `seconds` of one core, if the method can tell."""
        return None

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.rtol is not None

    def allowed_error(self, velocity: np.ndarray) -> float:
        """`rtol` is relative to the largest speed at any probe, so a component that is zero can meet it."""
        largest = np.nanmax(np.linalg.norm(velocity, axis=-1), initial=0.0)
        return float((self.tolerance or 0.0) + (self.rtol or 0.0) * largest)
