"""Error bars: the noise of the finest level, and its bias by Richardson extrapolation from the last three."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ...algebra.quads import PRESSURE
from ...model.flow import Flow
from ...results.keys import is_statistic, is_total, split_statistic
from ...results.result import Estimate
from ..parameters import (
    FASTEST_RATIO,
    LEAST_CHANGE,
    LEAST_CHANGE_OF_TOTALS,
    NOISE_ORDER,
    SAFETY,
    SAFETY_OF_REQUESTS,
    SAFETY_OF_TOTALS,
    SLOWEST_RATIO,
    VISCOUS_RATIO,
)
from .levels import LEVELS_TO_ASSESS
from .state import LevelResult, Summary

_ROUNDING = 1e-7
_LOST_PHASE, _LEAST_SWING = 0.2, 0.01  # of a flow's swing, by which two levels differ; and of its speed


def summarise(replicas: np.ndarray, drift: np.ndarray, out_of_phase: bool) -> Summary:
    """From a row for each replica. The mean of those that are out of phase would be a weaker flow than any."""
    used, student = replicas[: 1 if out_of_phase else None], float(stdtrit(len(replicas) - 1, 0.975))
    return Summary(used.mean(axis=0), replicas.std(axis=0, ddof=1) / np.sqrt(len(used)), student, drift)


def with_coarser_noise(
    value: np.ndarray, drift: np.ndarray, key: str, cell_size: float, coarser: LevelResult
) -> Summary:
    """One run has no scatter. Its noise is that of a coarser level's run, which falls faster than this takes it to."""
    known = coarser.summaries[key]
    stderr = known.stderr * np.sqrt(coarser.runs) * (cell_size / coarser.cell_size) ** NOISE_ORDER
    return Summary(value, stderr, known.student, drift)


def scale_of(key: str, value: np.ndarray, monitors: np.ndarray, flow: Flow) -> float:
    if key == "pressure":
        return float(flow.rho * np.ptp(monitors[:, 0, :, PRESSURE], axis=1).max())
    if (name := key.removeprefix("scalars/")) != key:
        return float(np.ptp(monitors[:, 1 + list(flow.scalars).index(name), :, 0]))
    return float(np.nan_to_num(np.abs(value)).max())


def extrapolated(results: Sequence[LevelResult], scalars: Sequence[str]) -> dict[str, Estimate]:
    """With a row for each probe time. With too few levels, `error` is not known."""
    results, by_key = results[-LEVELS_TO_ASSESS:], {}
    for key, last in results[-1].summaries.items():
        error = np.full_like(last.value, np.nan)
        if len(results) == LEVELS_TO_ASSESS:
            name = key.removeprefix("scalars/")
            ratio = observed_ratio(results, 1 + scalars.index(name) if key != name else 0)
            if is_statistic(key) and is_out_of_phase(results):  # the fields then say nothing of the order
                ratio = FASTEST_RATIO
            bias = bias_of([each.summaries[key] for each in results], ratio, key)
            bias *= SAFETY_OF_REQUESTS if results[-1].has_requests and not is_total(key) else 1
            error = np.hypot(last.student * last.stderr, bias) + last.drift
            error += _ROUNDING * last.scale + 1e-12 * np.nan_to_num(np.abs(last.value)).max()
        by_key[key] = Estimate(last.value, last.stderr, error)
    return by_key


def differences(monitors: np.ndarray) -> np.ndarray:
    """The mean distance between consecutive levels, which are the first axis."""
    return np.asarray(np.linalg.norm(np.diff(monitors[..., :PRESSURE], axis=0), axis=-1).mean(axis=-1))


def observed_ratio(results: Sequence[LevelResult], quantity: int) -> float:
    """By how much the whole field's difference fell from one pair of levels to the next."""
    monitors = np.array([each.monitors[-1, quantity] for each in results])
    coarse, fine = differences(monitors)
    ratio = float(coarse / fine) if fine > _ROUNDING * np.abs(monitors[..., :PRESSURE]).max() else FASTEST_RATIO
    return min(ratio, VISCOUS_RATIO) if results[-1].viscosity_varies else ratio


def bias_of(summaries: Sequence[Summary], ratio: float, key: str) -> np.ndarray:
    steps, variances = (
        np.diff([each.value for each in summaries], axis=0),
        np.array([each.stderr**2 for each in summaries]),
    )
    coarse, fine = np.sqrt(np.maximum(steps**2 - variances[1:] - variances[:-1], 0))  # less what noise explains
    change = np.maximum(fine, coarse / np.clip(ratio, SLOWEST_RATIO, 1.5 * FASTEST_RATIO))
    if is_total(key):
        is_alone = split_statistic(key)[1] == "frequency"
        largest = change if is_alone else change.max(axis=tuple(range(1, change.ndim)), keepdims=True)
        change = np.maximum(change, LEAST_CHANGE_OF_TOTALS * largest)
    else:
        usual = np.median(change.reshape(len(change), -1), axis=1)
        change = np.maximum(change, LEAST_CHANGE * usual.reshape(-1, *[1] * (change.ndim - 1)))
    trusted = np.minimum(ratio, _own_ratio(summaries)) if is_total(key) or key == "pressure" else ratio
    return np.asarray(
        (SAFETY_OF_TOTALS if is_total(key) else SAFETY) * change / (np.clip(trusted, SLOWEST_RATIO, FASTEST_RATIO) - 1)
    )


def _own_ratio(summaries: Sequence[Summary]) -> np.ndarray:
    """A singular corner slows the pressure and the totals more than the velocity. Infinite where noise hides it."""
    coarse, fine = np.diff([each.value for each in summaries], axis=0)
    is_clear = (coarse * fine > 0) & (np.abs(fine) > 2 * np.hypot(summaries[1].stderr, summaries[2].stderr))
    return np.asarray(np.divide(coarse, fine, out=np.full_like(fine, np.inf), where=is_clear))


def amplified_error(results: Sequence[LevelResult]) -> float:
    """How far levels part along the way, if the flow amplifies errors faster than refining removes them.

    Every level can then leave the true solution, and settle on one and the same wrong state.
    """
    if len(results) < LEVELS_TO_ASSESS or len(results[-1].monitors) < 3:
        return 0.0
    coarse, fine = differences(np.array([each.monitors[1:, 0] for each in results[-LEVELS_TO_ASSESS:]]))
    velocity = results[-1].monitors[:, 0, :, :PRESSURE]
    relative = fine / np.maximum(np.maximum.accumulate(np.linalg.norm(velocity[1:], axis=-1).mean(axis=-1)), 1e-300)
    # The jolt of an initial field that crosses a wall lasts one step, so it comes sooner on finer levels, and passes.
    after = int(np.argmax(coarse)) + 1
    if np.argmax(fine) + 1 < after < len(fine) / 2 and 5 * fine[after] < fine.max():
        coarse, fine, relative = coarse[after:], fine[after:], relative[after:]
    peak = int(np.argmax(fine))
    has_grown = relative[peak] > max(5 * relative[: peak + 1].min(), 0.01)
    if not has_grown or fine[peak] < coarse.max() / SLOWEST_RATIO:
        return 0.0
    return float(np.abs(velocity - velocity[-1]).max())


def is_out_of_phase(results: Sequence[LevelResult]) -> bool:
    """Whether a flow with statistics swings, and its last levels or their replicas do not swing together."""
    if not results[-1].swings or len(results) < 2:
        return results[-1].out_of_phase
    before, last = (each.monitors[-len(each.monitors) // 4 :, 0, :, :PRESSURE] for each in results[-2:])
    swing, gap, speed = (np.linalg.norm(last - each, axis=-1).mean(axis=-1).max() for each in (last[-1], before, 0))
    has_parted = swing > _LEAST_SWING * speed and gap > _LOST_PHASE * swing
    return bool(results[-1].out_of_phase or has_parted or amplified_error(results))
