"""Whether error bars hold a known answer as often as 95 % intervals should."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtri

from ..results.record import Z95, Estimate

_MISS_RATE = 0.05


def assert_covers(estimate: Estimate, truth: ArrayLike, widest: float, *, false_alarm: float = 0.01) -> None:
    """Each `error` is at most `widest`, and is a 95 % interval for the `truth`.

    It fails if too many components miss, or if one misses by too many bars. Honest bars of independent, normal
    errors fail with a chance of at most `false_alarm`, which the two tests share equally.
    """
    if not 0 < false_alarm < 1:
        raise ValueError(f"false_alarm must lie between 0 and 1, not {false_alarm!r}")
    deviation, bar = np.broadcast_arrays(np.abs(estimate.value - np.asarray(truth)), estimate.error)
    shown = f"{estimate.value} ± {estimate.error}, for {np.asarray(truth)}"
    if not deviation.size:
        raise AssertionError("the estimate is empty")
    if not np.isfinite([deviation, bar]).all():
        raise AssertionError(f"a value or a bar is not finite: {shown}")
    if bar.max() > widest:
        raise AssertionError(f"a bar of {bar.max():.3g} is wider than {widest:.3g}: {shown}")

    most_bars = -ndtri(false_alarm / 2 / (2 * deviation.size)) / Z95  # Bonferroni's bound, on both sides
    if (deviation > most_bars * bar).any():
        raise AssertionError(f"a value is over {most_bars:.2f} bars off: {shown}")

    misses = np.count_nonzero(deviation > bar)
    if misses and bdtrc(misses - 1, deviation.size, _MISS_RATE) < false_alarm / 2:
        raise AssertionError(f"{misses} of {deviation.size} bars miss: {shown}")
