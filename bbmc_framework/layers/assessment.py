"""Error bars from the replicas of the finest resolution, and from how the last three differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..results.keys import is_sensitivity, is_total
from ..results.result import Estimate
from ..splines.quads import PRESSURE

Record = dict[str, Any]
"""What is kept of a resolution. `fields` has the shape (snapshot, quantity, point, channel)."""

RUNGS_TO_ASSESS = 3
_SAFETY = 1.1
# The factor by which the error falls from one resolution to the next is trusted only within these.
_SLOWEST_FALL, _FASTEST_FALL = 1.4, 2.0
_FLOOR = 0.6  # of the usual bias, because a difference at one probe may vanish by chance
_ROUNDING = 1e-7


def summarise(readings: dict[str, np.ndarray]) -> dict[str, Any]:
    """The mean, the standard error and its 95 % multiple, from rows of independent replicas."""
    from scipy.special import stdtrit

    found = {}
    for key, rows in readings.items():
        # Raised and lowered twins differ by the curvature, which cancels in the mean and is not noise.
        groups = [rows[::2], rows[1::2]] if is_sensitivity(key) else [rows]
        freedom = len(rows) - len(groups)
        squares = sum(((group - group.mean(axis=0)) ** 2).sum(axis=0) for group in groups)
        found[key] = [rows.mean(axis=0), np.sqrt(squares / freedom / len(rows)), float(stdtrit(freedom, 0.975))]
    return found


def differences(records: Sequence[Record]) -> np.ndarray:
    """The mean distance between the velocities of consecutive resolutions, at each snapshot."""
    fields = np.array([record["fields"][:, 0, :, :PRESSURE] for record in records])
    return np.asarray(np.linalg.norm(np.diff(fields, axis=0), axis=-1).mean(axis=-1))


def _fall(records: Sequence[Record], quantity: int) -> float:
    fields = np.array([record["fields"][-1, quantity, :, :PRESSURE] for record in records])
    coarse, fine = np.linalg.norm(np.diff(fields, axis=0), axis=-1).mean(axis=-1)
    return float(coarse / fine) if fine > _ROUNDING * np.abs(fields).max() else _FASTEST_FALL


def assess(records: Sequence[Record], scalars: Sequence[str]) -> dict[str, Estimate]:
    """Estimates with a row for each probe time. With too few resolutions, `error` is not known."""
    records, found = records[-RUNGS_TO_ASSESS:], {}
    for key, (value, stderr, student) in records[-1]["summary"].items():
        error = np.full_like(value, np.nan)
        if len(records) == RUNGS_TO_ASSESS:
            name = key.removeprefix("scalars/")
            fall = _fall(records, 1 + scalars.index(name) if key != name else 0)
            bias = _bias([record["summary"][key] for record in records], fall, key)
            # The differences behind `bias` hold the noise too, so the two are not simply added.
            error = np.hypot(student * stderr, bias) + records[-1]["drift"].get(key, 0.0)
            error += _ROUNDING * np.nan_to_num(np.abs(value)).max()
        found[key] = Estimate(value, stderr, error)
    return found


def _bias(summaries: Sequence[Any], fall: float, key: str) -> np.ndarray:
    coarse, fine = np.abs(np.diff([each[0] for each in summaries], axis=0))
    change = np.maximum(fine, coarse / np.clip(fall, _SLOWEST_FALL, 1.5 * _FASTEST_FALL))
    if not is_total(key):
        usual = np.median(change.reshape(len(change), -1), axis=1)
        change = np.maximum(change, _FLOOR * usual.reshape(-1, *[1] * (change.ndim - 1)))
    trusted = np.minimum(fall, _own_fall(summaries)) if is_total(key) or key == "pressure" else fall
    return np.asarray(_SAFETY * change / (np.clip(trusted, _SLOWEST_FALL, _FASTEST_FALL) - 1))


def _own_fall(summaries: Sequence[Any]) -> np.ndarray:
    """A singular corner slows the pressure and the totals more than the velocity. Infinite where noise hides it."""
    coarse, fine = np.diff([each[0] for each in summaries], axis=0)
    is_clear = (coarse * fine > 0) & (np.abs(fine) > 2 * np.hypot(summaries[1][1], summaries[2][1]))
    return np.asarray(np.divide(coarse, fine, out=np.full_like(fine, np.inf), where=is_clear))


def amplified_error(records: Sequence[Record]) -> float:
    """How far resolutions part along the way, if the flow amplifies errors faster than refining removes them.

    Every resolution can then leave the true solution, and settle on one and the same wrong state.
    """
    if len(records) < RUNGS_TO_ASSESS or len(records[-1]["fields"]) < 3:
        return 0.0
    coarse, fine = differences(records[-RUNGS_TO_ASSESS:])[:, 1:]
    speeds = np.linalg.norm(records[-1]["fields"][1:, 0, :, :PRESSURE], axis=-1).mean(axis=-1)
    relative = fine / np.maximum(np.maximum.accumulate(speeds), 1e-300)
    peak = int(np.argmax(fine))
    has_grown = relative[peak] > max(5 * relative[: peak + 1].min(), 0.01)
    if not has_grown or fine[peak] < coarse.max() / _SLOWEST_FALL:
        return 0.0
    fields = records[-1]["fields"][:, 0, :, :PRESSURE]
    return float(np.abs(fields - fields[-1]).max())
