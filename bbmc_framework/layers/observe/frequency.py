"""The frequency of a record, from the lag after which it repeats. That holds for a wave of any shape."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

_FEWEST_LAYERS, _MOST_SAMPLES = 12, 4096
_FEWEST_CYCLES = 0.9  # in the window
_HARMONICS = 3  # of a fit; and the multiples of the strongest wave's period that may be the record's own
_LEAST_EXPLAINED = 0.5  # of the variance, by a record that oscillates
_REPEATS = 0.1  # of the variance, up to which a record counts as the same after a lag
_LEAST_OVERLAP = 0.75  # of a lag; any two shorter stretches can look alike
_TRIED_LAGS = 41


class Frequency(NamedTuple):
    """`doubt` bounds the error that the record leaves, however well it was solved."""

    value: float
    doubt: float


class _Repeat(NamedTuple):
    """After the `lag`, the share `unexplained` of the variance differs, which is as much as a shift by `slip`."""

    lag: float
    unexplained: float
    slip: float


NO_FREQUENCY = Frequency(0.0, 0.0)


def frequency(times: np.ndarray, values: np.ndarray, start: float, end: float) -> Frequency:
    """Between `start` and `end`, or 0 if the values do not oscillate. The record may begin sooner."""
    from scipy.interpolate import CubicSpline

    count = int(np.count_nonzero((times >= start) & (times <= end)))
    if count < _FEWEST_LAYERS or not np.isfinite(values).all():
        return NO_FREQUENCY
    # In windows, and in the values' own range, so that no tolerance has a unit.
    shares = (times - start) / (end - start)
    record = CubicSpline(shares, (values - values[-1]) / np.ptp(values))
    window = np.linspace(max(shares[0], 0), min(shares[-1], 1), min(2 * count, _MOST_SAMPLES))
    even = record(window) - record(window).mean()
    strongest = np.argmax(np.abs(np.fft.rfft(even, 16 * len(even)))) / 16
    cycles = _least(partial(_misfit, window, even, 1), max(strongest - 0.5, 0.05), strongest + 0.5)
    wave = _by_repeats(record, shares[0], window, 1 / cycles) or _by_harmonics(window, even, cycles)
    if wave.value < _FEWEST_CYCLES:
        return NO_FREQUENCY
    return Frequency(wave.value / (end - start), wave.doubt / (end - start))


def _by_repeats(record: Callable[..., np.ndarray], first: float, window: np.ndarray, period: float) -> Frequency | None:
    """`period` is that of the strongest wave, which may be an overtone."""
    longest = min((window[-1] - first) / (1 + _LEAST_OVERLAP), 1 / _FEWEST_CYCLES)
    repeats: dict[int, _Repeat] = {}
    for multiple in range(1, _HARMONICS + 1):
        reach = 0.4 if multiple == 1 else 0.25
        low, high = (multiple - reach) * period, min((multiple + 1.5 * reach) * period, longest)
        if low >= high:
            break
        compared = partial(_compared, record, window[window >= first + high])
        lags = np.linspace(low, high, _TRIED_LAGS)
        best = int(np.argmin([compared(lag).unexplained for lag in lags]))
        if 0 < best < len(lags) - 1:
            repeats[multiple] = compared(_least(lambda lag: compared(lag).unexplained, *lags[[best - 1, best + 1]]))  # noqa: B023
            period = repeats[1].lag if 1 in repeats and repeats[1].unexplained < _REPEATS else period
    own = next((multiple for multiple, repeat in repeats.items() if repeat.unexplained < _REPEATS), None)
    if own is None:
        return None
    surest = min((multiple for multiple in repeats if multiple % own == 0), key=lambda m: repeats[m].slip / m)
    value = surest / own / repeats[surest].lag
    return Frequency(value, value * repeats[surest].slip / repeats[surest].lag)


def _compared(record: Callable[..., np.ndarray], window: np.ndarray, lag: float) -> _Repeat:
    """A swing that still grows, or a mean that still drifts, does not count."""
    now, before = record(window), record(window - lag)
    terms = np.column_stack([np.ones(len(window)), before])
    residual = np.mean((terms @ np.linalg.lstsq(terms, now)[0] - now) ** 2)
    if np.cov(now, before)[0, 1] <= 0:
        return _Repeat(lag, 1.0, np.inf)
    return _Repeat(lag, float(residual / now.var()), float(np.sqrt(residual / np.mean(record(window, 1) ** 2))))


def _by_harmonics(window: np.ndarray, even: np.ndarray, cycles: float) -> Frequency:
    """For a record that is too short or too irregular to repeat. Whatever is no sine can pull the fit."""
    cycles = _least(partial(_misfit, window, even, _HARMONICS), max(cycles - 0.15, 0.05), cycles + 0.15)
    if _misfit(window, even, _HARMONICS, cycles) > 1 - _LEAST_EXPLAINED:
        return NO_FREQUENCY
    return Frequency(cycles, float(np.sqrt(_misfit(window, even, 1, cycles)) / min(cycles, 2.0)))


def _misfit(window: np.ndarray, even: np.ndarray, harmonics: int, cycles: float) -> float:
    """The share of the variance that a wave and its overtones leave."""
    angles = 2 * np.pi * cycles * np.outer(window, np.arange(1, harmonics + 1))
    waves = np.column_stack([np.ones(len(window)), np.cos(angles), np.sin(angles)])
    return float(((waves @ np.linalg.lstsq(waves, even)[0] - even) ** 2).sum() / (even @ even))


def _least(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    return float(minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-8 * high}).x)
