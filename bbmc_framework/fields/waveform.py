"""Tabulated values as a function."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import positive
from ..errors import InputError, blaming
from ..files.tables import read_series
from .graph import is_symbolic
from .kernel import kernel

_ROUNDING = 1e-5  # of the span, to which a file's times are usually printed


@kernel
def _interpolated(t: float, times: Any, values: Any) -> float:
    low, high = 0, len(times) - 1
    if not times[low] <= t <= times[high]:
        return np.nan
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    return float(values[low] + (values[high] - values[low]) * (t - times[low]) / (times[high] - times[low]))


class Waveform:
    """`values` at rising `times`, joined by straight lines. Call it with a time, in any field.

    With a `period` it repeats. Without one it is NaN beyond its first and last time.
    """

    def __init__(self, times: Sequence[float], values: Sequence[float], period: float | None = None) -> None:
        t, v = np.array(times, float), np.array(values, float)
        if t.ndim != 1 or t.shape != v.shape or len(t) < 2 or not np.isfinite([t, v]).all():
            raise InputError("a waveform needs two or more times, each with one finite value")
        for row in np.flatnonzero(np.diff(t) <= 0)[:1]:
            raise InputError(f"the times must rise, but {t[row + 1]:g} follows {t[row]:g}")
        self.start, self.end, self.period = float(t[0]), float(t[-1]), period
        slack = _ROUNDING * (t[-1] - t[0])
        if period is not None:
            gap = t[0] + positive("period", period) - t[-1]
            if gap < -slack or gap > 2 * np.diff(t).max():
                raise InputError(f"the times run from {t[0]:g} to {t[-1]:g}, which is not one period of {period:g}")
            if gap > slack:
                t, v = np.append(t, t[0] + period), np.append(v, v[0])
        self._times, self._values = np.r_[t[0] - slack, t, t[-1] + 2 * slack], np.r_[v[0], v, v[-1]]

    @classmethod
    def read(
        cls, file: Path | str | os.PathLike[str], period: float | None = None, column: int | str | None = None
    ) -> "Waveform":
        """From a table of times and values. Among more columns, `column` names or counts that of the values."""
        with blaming(file):
            times, values = read_series(file, column)
            return cls(times.tolist(), values.tolist(), period)

    def __call__(self, t: Any) -> Any:
        if self.period is not None:
            t = self.start + np.remainder(t - self.start, self.period)
        if is_symbolic(t):
            return _interpolated(t, times=self._times, values=self._values)
        return np.interp(t, self._times, self._values, np.nan, np.nan)
