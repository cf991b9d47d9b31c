"""The mean, the extremes and the frequency of each total, over a window of one run."""

from dataclasses import dataclass

import numpy as np

from ...results.keys import is_map, is_total, statistic_key
from ..scheme.quantities import Quantities

_STILL = 1e-4  # of a total's size: a smaller swing has no frequency
_FEWEST_CYCLES, _LEAST_EXPLAINED = 0.9, 0.5  # in the window, and of the variance by the frequency and its overtones
_HARMONICS = 3


@dataclass(frozen=True)
class History:
    """`totals` have a row for each of `times`. Of the quantities at probes, only the least and the most are kept."""

    times: np.ndarray
    totals: Quantities
    least: Quantities
    most: Quantities

    @classmethod
    def of(cls, time: float, quantities: Quantities) -> "History":
        totals = {key: each[None] for key, each in quantities.items() if is_total(key)}
        quantities = {key: each for key, each in quantities.items() if not is_map(key)}
        return cls(np.array([time]), totals, quantities, quantities)

    def then(self, later: "History | None") -> "History":
        if later is None:
            return self
        return History(
            np.append(self.times, later.times),
            {key: np.concatenate([rows, later.totals[key]]) for key, rows in self.totals.items()},
            {key: np.minimum(each, later.least[key]) for key, each in self.least.items()},
            {key: np.maximum(each, later.most[key]) for key, each in self.most.items()},
        )

    @property
    def swings(self) -> Quantities:
        return {key: each - self.least[key] for key, each in self.most.items()}

    def statistics(self, start: float, end: float) -> Quantities:
        inside = (self.times > start) & (self.times < end)
        times = np.array([start, *self.times[inside], end])
        found: Quantities = {}
        for key, rows in self.totals.items():
            if key == "mass_imbalance":
                continue
            columns = [np.interp(times, self.times, column) for column in rows.reshape(len(rows), -1).T]
            still = _STILL * np.abs(columns).max()
            by_name = {
                "mean": [np.trapezoid(each, times) / (end - start) for each in columns],
                "min": [-_peak(times, -each) for each in columns],
                "max": [_peak(times, each) for each in columns],
                "frequency": [frequency(times, each) if np.ptp(each) > still else 0.0 for each in columns],
            }
            found |= {statistic_key(key, name): np.reshape(each, rows.shape[1:]) for name, each in by_name.items()}
        return found


def _peak(times: np.ndarray, values: np.ndarray) -> float:
    """Of the parabola through the highest layer and its neighbours."""
    top = int(np.argmax(values))
    if not 1 < top < len(values) - 2:
        return float(values[top])
    bend, slope, value = np.polyfit(times[top - 1 : top + 2] - times[top], values[top - 1 : top + 2], 2)
    return float(value - slope**2 / (4 * bend) if bend < 0 else values[top])


def frequency(times: np.ndarray, values: np.ndarray) -> float:
    """That of the strongest wave, fitted with its overtones. It is 0 if the values do not oscillate."""
    from scipy.optimize import minimize_scalar

    if len(times) < 4 * _HARMONICS:
        return 0.0
    shares = np.linspace(0, 1, min(len(times), 4096))
    even = np.interp(times[0] + shares * np.ptp(times), times, values)
    even -= even.mean()

    def misfit(cycles: float, harmonics: int) -> float:
        angles = 2 * np.pi * cycles * np.outer(shares, np.arange(1, harmonics + 1))
        waves = np.column_stack([np.ones(len(shares)), np.cos(angles), np.sin(angles)])
        return float(((waves @ np.linalg.lstsq(waves, even)[0] - even) ** 2).sum())

    cycles = np.argmax(np.abs(np.fft.rfft(even, 16 * len(even)))) / 16
    for harmonics, reach in ((1, 0.5), (_HARMONICS, 0.15)):
        bounds = max(cycles - reach, 0.05), cycles + reach
        cycles = minimize_scalar(misfit, bounds=bounds, args=(harmonics,), options={"xatol": 1e-7}).x
    is_clear = cycles >= _FEWEST_CYCLES and misfit(cycles, _HARMONICS) < (1 - _LEAST_EXPLAINED) * (even @ even)
    return float(cycles / np.ptp(times)) if is_clear else 0.0
