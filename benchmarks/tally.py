"""How often bars held exact values, and how wide they were."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bbmc_framework import Estimate


class Trial(NamedTuple):
    """The true errors of an estimate's components, and their bars, as shares of its size."""

    errors: np.ndarray
    bars: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate, truth: ArrayLike, size: float) -> Self:
        return cls(np.abs(estimate.value - np.asarray(truth)).ravel() / size, np.ravel(estimate.error) / size)

    @classmethod
    def pooled(cls, trials: Iterable["Trial"]) -> Self:
        return cls(*map(np.concatenate, zip(*trials, strict=True)))

    @property
    def share_covered(self) -> float:
        """A bar of NaN covers nothing."""
        return float(np.mean(self.errors <= self.bars))

    @property
    def width(self) -> float:
        """The median bar over the RMS error, among the components that have a bar."""
        has_bar = np.isfinite(self.bars)
        if not has_bar.any():
            return np.nan
        return float(np.median(self.bars[has_bar]) / np.sqrt(np.mean(self.errors[has_bar] ** 2)))

    def __str__(self) -> str:
        return f"{self.share_covered:.1%}; median ± is {self.width:.1f} RMS errors"
