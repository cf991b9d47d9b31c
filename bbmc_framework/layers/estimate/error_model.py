"""The one error model.

    error = hypot(hypot(t * noise, bias) + drift + rounding, bound)

The noise is that of the finest level. Its bias comes by Richardson extrapolation from the last three, and so holds
every approximation that shrinks with the level. The bound holds those that do not.
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...algebra.quads import PRESSURE
from ...model.formulas import Formulas
from ...results.keys import (
    LINE_TIMES,
    group_of,
    is_map,
    is_sensitivity,
    is_slope,
    is_statistic,
    is_total,
    split_statistic,
)
from ...results.result import Estimate
from ..observe.level import Level
from ..observe.quantities import IMBALANCE, WARMING
from ..parameters import (
    FASTEST_RATIO,
    LEAST_BIAS,
    LEAST_BIAS_OF_SPEEDS,
    LEAST_CHANGE,
    LEAST_CHANGE_OF_TOTALS,
    NOISE_ORDER,
    SAFETY,
    SAFETY_OF_REQUESTS,
    SAFETY_OF_RESISTANCE,
    SAFETY_OF_TOTALS,
    SAFETY_WITHOUT_NOISE,
    SLOWEST_RATIO,
    STEADY_RATIO,
    VISCOUS_RATIO,
)
from ..plan.resolution import LEVELS_TO_ASSESS
from .phase import differences, is_out_of_phase

_ROUNDING = 1e-7  # of an output's scale; the fits are solved in single precision
_AT_REST = 0.2  # a velocity that changes by this share is all error, and says nothing of other outputs
ROUNDING_OF_OFFSETS = 1e-13  # of its value


class Assessment(NamedTuple):
    """`estimate` has a row for each probe time. `bound` is the part of its error that no finer level removes."""

    estimate: Estimate
    bound: np.ndarray
    scale: float


def assessed(levels: Sequence[Level], formulas: Formulas) -> dict[str, Assessment]:
    """Of each output of the last level. With too few levels, the errors are not known."""
    ratios = [np.nan] * (1 + len(formulas.flow.scalars))
    if len(levels) >= LEVELS_TO_ASSESS:
        fastest = np.inf if formulas.flow.viscosity is None else VISCOUS_RATIO
        ratios = [min(_trusted_ratio(levels, quantity), fastest) for quantity in range(len(ratios))]
    by_key = {f"scalars/{name}": ratio for name, ratio in zip(formulas.flow.scalars, ratios[1:], strict=True)}
    if is_out_of_phase(levels):  # the fields then say nothing of the order
        by_key |= {key: FASTEST_RATIO for key in levels[-1].observed if is_statistic(key)}
    return {key: _assessed(levels, key, by_key.get(key, ratios[0]), formulas) for key in levels[-1].observed}


def _assessed(levels: Sequence[Level], key: str, ratio: float, formulas: Formulas) -> Assessment:
    last = levels[-1].observed[key]
    stderr, student = _noise(levels, key)
    bound = _bound(levels, key, formulas.wall_error)
    error = np.full_like(last.value, np.nan)
    if len(levels) >= LEVELS_TO_ASSESS:
        ladders = [levels[: len(levels) - age] for age in reversed(range(LEVELS_TO_ASSESS))]
        values = np.array([ladder[-1].observed[key].value for ladder in ladders])
        stderrs = np.nan_to_num([_noise(ladder, key)[0] for ladder in ladders])
        bias = _bias(values, np.hypot(stderrs[1:], stderrs[:-1]), ratio, _fastest_ratio(levels[-1], key), key)
        bias = np.maximum(bias, _least_bias(levels, key, formulas.flow.rho) * (not _is_given(key, formulas)))
        bias *= SAFETY_OF_REQUESTS if levels[-1].has_requests and not is_total(key) else 1
        refinable = np.hypot(student * stderr, bias) if student else SAFETY_WITHOUT_NOISE * bias
        rounding = _ROUNDING * last.scale + ROUNDING_OF_OFFSETS * np.abs(last.value)
        error = np.hypot(refinable + last.drift + rounding, bound)
    return Assessment(Estimate(last.value, stderr, error), bound, last.scale)


def _noise(levels: Sequence[Level], key: str) -> tuple[np.ndarray, float]:
    """The standard error of the last level, and its 95 % multiple, which is 0 if no level had replicas.

    One run has no scatter. Its noise is that of a coarser level's run, which falls faster than this takes it to.
    """
    last = levels[-1].observed[key]
    for level in reversed(levels):
        if (spread := level.observed[key].spread) is not None:
            shrinkage = (levels[-1].cell_size / level.cell_size) ** NOISE_ORDER
            return spread * shrinkage / np.sqrt(last.runs), float(stdtrit(level.observed[key].replicas - 1, 0.975))
    return np.full_like(last.value, np.nan), 0.0


def _bound(levels: Sequence[Level], key: str, wall_error: float) -> np.ndarray:
    """From the computed velocities of walls, from the drag against backflow, and from the output itself."""
    last = levels[-1].observed[key]
    usual = np.nanmean(np.abs(last.value)) if is_map(key) and key != "walls/pressure" else last.scale
    bound = np.full_like(last.value, wall_error * usual * (split_statistic(key)[1] != "frequency"))
    changes = [change for level in levels if (change := level.observed[key].resisted) is not None]
    if changes:
        bound = np.hypot(bound, SAFETY_OF_RESISTANCE * _without_luck(changes[-1], key))
    return bound if last.doubt is None else np.hypot(bound, last.doubt)


def observed_ratio(levels: Sequence[Level], quantity: int) -> float:
    """By how much the whole field's difference fell from one pair of levels to the next."""
    monitors = np.array([level.monitors[-1, quantity] for level in levels[-LEVELS_TO_ASSESS:]])
    coarse, fine = differences(monitors)
    variation = np.abs(monitors[..., :PRESSURE] - levels[-1].usual_values[quantity, :PRESSURE]).max()
    return float(coarse / fine) if fine > _ROUNDING * variation else FASTEST_RATIO


def _fastest_ratio(level: Level, key: str) -> float:
    """Steps in time are of second order, and so are slopes and the pressure. The edges of halved cells are erratic."""
    is_smooth = key == "velocity" or group_of(key) == "scalars" or (is_total(key) and group_of(key) != "mean_shears")
    return (
        STEADY_RATIO
        if level.is_balanced and is_smooth and not level.grid.marks and not is_sensitivity(key)
        else FASTEST_RATIO
    )


def _is_given(key: str, formulas: Formulas) -> bool:
    """Whether it is the flow rate of patches that the walls and the balance of mass decide, whatever the field."""
    group, _, pattern = key.partition("/")
    is_of_patches = any(patch == pattern or fnmatchcase(patch, pattern) for patch in formulas.domain.patches)
    return group == "flow_rates" and is_of_patches and sum(not law.gives_normal_flux for law in formulas.laws) <= 1


def velocity_change(levels: Sequence[Level]) -> float:
    """Between the last two levels, over the mean speed."""
    monitors = np.array([level.monitors[-1, 0] for level in levels[-2:]])
    return float(differences(monitors)[0] / max(np.linalg.norm(monitors[-1, :, :PRESSURE], axis=1).mean(), 1e-300))


def _least_bias(levels: Sequence[Level], key: str, density: float) -> np.ndarray | float:
    """Walls cut each level's cells in another way, and three values of an output may agree by that chance alone.

    So its error is at least a share of the velocity's last change, each beside its own size.
    """
    change, last = velocity_change(levels), levels[-1].observed[key]
    if not (levels[-1].is_balanced and change < _AT_REST) or key == IMBALANCE or key.startswith(WARMING):
        return 0.0
    if key == "velocity":
        return np.asarray(LEAST_BIAS_OF_SPEEDS * change * np.linalg.norm(last.value, axis=-1, keepdims=True))
    size = last.scale * is_total(key)
    if key == "pressure" or group_of(key) == "pressures":  # its quartiles ignore a singular corner
        size = max(size, density * np.ptp(np.quantile(levels[-1].monitors[-1, 0, :, PRESSURE], [0.25, 0.75])))
    return float(LEAST_BIAS * change * size)


def extrapolated_bias(levels: Sequence[Level], key: str, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Of an output that was found afterwards from the velocity of the last three levels; see `_bias`.

    Each column counts alone, since paths may give outputs of very different sizes together.
    """
    ratio = _trusted_ratio(levels, 0)
    return _bias(values[..., None], noise[..., None], ratio, _fastest_ratio(levels[-1], key), key)[:, 0]


def bias_in_widest_change(levels: Sequence[Level]) -> float:
    """The bias of such an output over its change from the first of the three levels to the last."""
    return float(SAFETY_OF_TOTALS / (np.clip(_trusted_ratio(levels, 0), SLOWEST_RATIO, FASTEST_RATIO) ** 2 - 1))


def _trusted_ratio(levels: Sequence[Level], quantity: int) -> float:
    """Where a drag jumps the pressure has a kink, and the few cells of a membrane fall unevenly."""
    return min(observed_ratio(levels, quantity), SLOWEST_RATIO if levels[-1].has_fronts else np.inf)


def beyond_noise(change: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.maximum(change**2 - noise**2, 0)))


def _bias(values: np.ndarray, noise: np.ndarray, ratio: float, fastest: float, key: str) -> np.ndarray:
    """From a row for each of three levels, and the `noise` of their two differences."""
    steps = np.diff(values, axis=0)
    coarse, fine = beyond_noise(steps, noise)
    change = np.maximum(fine, coarse / np.clip(ratio, SLOWEST_RATIO, 1.5 * FASTEST_RATIO))
    trusted = np.full_like(change, ratio)
    is_lone = is_total(key) or group_of(key) == LINE_TIMES
    if is_lone or group_of(key) == "pressure":  # a singular corner slows these more than the velocity
        is_clear = (steps[0] * steps[1] > 0) & (np.abs(steps[1]) > 2 * noise[1])
        # A higher order must show in the output itself.
        own = np.divide(steps[0], steps[1], out=np.full_like(change, FASTEST_RATIO), where=is_clear)
        trusted = np.minimum(ratio, own)
    safety = SAFETY_OF_TOTALS if is_lone or is_slope(key) else SAFETY
    bias = change / (np.clip(trusted, SLOWEST_RATIO, fastest) - 1)
    return np.asarray(safety * _without_luck(bias, key))


def _without_luck(change: np.ndarray, key: str) -> np.ndarray:
    """A difference may vanish by chance, so it is at least a share of its fellows' at the same time."""
    if split_statistic(key)[1] == "frequency" or not change.size:
        return change
    fellows = np.nan_to_num(change).reshape(len(change), -1)
    if is_slope(key):  # most components vanish at a wall, and would pull the median down
        fellows = fellows.reshape(*change.shape[:2], -1).max(axis=2)
    least = LEAST_CHANGE_OF_TOTALS * fellows.max(axis=1) if is_total(key) else LEAST_CHANGE * np.median(fellows, axis=1)
    return np.asarray(np.maximum(change, least.reshape(-1, *[1] * (change.ndim - 1))))
