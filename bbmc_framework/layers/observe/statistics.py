"""The mean, the extremes and the frequency of each total, over a window of one run."""

from dataclasses import dataclass

import numpy as np

from ...results.keys import is_map, is_total, statistic_key
from .frequency import NO_FREQUENCY, frequency
from .quantities import IMBALANCE, Observations

_STILL = 1e-4  # of a total's variation with the flow: a smaller swing has no frequency


@dataclass(frozen=True)
class History:
    """`totals` have a row for each of `times`. Of all else, only the least and the most in the window are kept."""

    times: np.ndarray
    totals: Observations
    least: Observations
    most: Observations

    @classmethod
    def of(cls, time: float, observations: Observations, is_in_window: bool) -> "History":
        totals = {key: value[None] for key, value in observations.items() if is_total(key) and key != IMBALANCE}
        extremes = {key: value for key, value in observations.items() if is_in_window and not is_map(key)}
        return cls(np.array([time]), totals, extremes, extremes)

    def then(self, later: "History") -> "History":
        return History(
            np.append(self.times, later.times),
            {key: np.concatenate([rows, later.totals[key]]) for key, rows in self.totals.items()},
            {key: np.minimum(least, self.least.get(key, least)) for key, least in later.least.items()},
            {key: np.maximum(most, self.most.get(key, most)) for key, most in later.most.items()},
        )

    @property
    def swings(self) -> Observations:
        return {key: most - self.least[key] for key, most in self.most.items()}

    def statistics(self, start: float, end: float, scales: dict[str, float]) -> tuple[Observations, Observations]:
        """Their values, and bounds on the error of each frequency that the record itself leaves."""
        times = np.array([start, *self.times[(self.times > start) & (self.times < end)], end])
        values: Observations = {}
        doubts: Observations = {}
        for key, rows in self.totals.items():
            records = rows.reshape(len(rows), -1).T
            columns = [np.interp(times, self.times, record) for record in records]
            still = _STILL * max(scales[key], np.ptp(columns, axis=1).max())
            waves = [
                frequency(self.times, record, start, end) if np.ptp(column) > still else NO_FREQUENCY
                for record, column in zip(records, columns, strict=True)
            ]
            by_name = {
                "mean": [np.trapezoid(column, times) / (end - start) for column in columns],
                "min": [-_peak(times, -column) for column in columns],
                "max": [_peak(times, column) for column in columns],
                "frequency": [wave.value for wave in waves],
            }
            values |= {statistic_key(key, name): np.reshape(row, rows.shape[1:]) for name, row in by_name.items()}
            doubts[statistic_key(key, "frequency")] = np.reshape([wave.doubt for wave in waves], rows.shape[1:])
        return values, doubts


def _peak(times: np.ndarray, values: np.ndarray) -> float:
    """The highest of the parabolas through each crest and its neighbours. The first and last values are no layers'."""
    gaps, slopes = np.diff(times[1:-1]), np.diff(values[1:-1]) / np.diff(times[1:-1])
    is_crest = (slopes[:-1] > 0) & (slopes[1:] < 0)
    bend = (np.diff(slopes) / (gaps[:-1] + gaps[1:]))[is_crest]
    slope = slopes[:-1][is_crest] + bend * gaps[:-1][is_crest]
    return float(np.max(values[2:-2][is_crest] - slope**2 / (4 * bend), initial=values.max()))
