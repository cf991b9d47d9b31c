"""Running means and variances (Chan, Golub and LeVeque), in plain arrays that a checkpoint can hold.

The last two axes are the entries below and the channel.
"""

import numpy as np

COUNT, MEAN, SQUARES, LOWEST, HIGHEST = range(5)
_HEAVY_SHARE = 0.25
_HEAVY_MIN_SAMPLES = 1000


def empty(probes: int, channels: int) -> np.ndarray:
    moments = np.zeros((probes, 5, channels))
    moments[:, LOWEST], moments[:, HIGHEST] = np.inf, -np.inf
    return moments


def of_samples(samples: np.ndarray) -> np.ndarray:
    """The moments of an array of shape (channels, n)."""
    lowest, highest = samples.min(axis=1), samples.max(axis=1)
    mean = np.where(lowest == highest, lowest, samples.mean(axis=1))
    deviations = samples - mean[:, None]
    squares = np.einsum("ij,ij->i", deviations, deviations)
    return np.array([np.full(len(samples), samples.shape[1]), mean, squares, lowest, highest])


def merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    a, b = np.moveaxis(first, -2, 0), np.moveaxis(second, -2, 0)
    count = a[COUNT] + b[COUNT]
    share, change = b[COUNT] / np.maximum(count, 1), b[MEAN] - a[MEAN]
    squares = a[SQUARES] + b[SQUARES] + change**2 * a[COUNT] * share
    extremes = np.minimum(a[LOWEST], b[LOWEST]), np.maximum(a[HIGHEST], b[HIGHEST])
    return np.stack([count, a[MEAN] + change * share, squares, *extremes], axis=-2)


def mean_and_stderr(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NaN where there are too few samples."""
    count = moments[:, COUNT]
    with np.errstate(all="ignore"):
        stderr = np.sqrt(moments[:, SQUARES] / (count * (count - 1)))
    return np.where(count > 0, moments[:, MEAN], np.nan), np.where(count > 1, stderr, np.nan)


def heavy_tailed(moments: np.ndarray) -> np.ndarray:
    """The probes at which one sample makes up so much of the variance that it cannot be trusted."""
    mean, enough = moments[:, MEAN], moments[:, COUNT] >= _HEAVY_MIN_SAMPLES
    furthest = np.maximum(moments[:, HIGHEST] - mean, mean - moments[:, LOWEST])
    matters = furthest > 1e-9 * np.abs(mean).max(axis=-1, keepdims=True)
    return np.asarray((enough & matters & (furthest**2 > _HEAVY_SHARE * moments[:, SQUARES])).any(axis=-1))
