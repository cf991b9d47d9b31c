"""One result from several runs of the same problem."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from .result import Z95, Estimate, Result

_SUMMED = ("path_steps", "lost_paths", "setup_seconds", "sampling_seconds", "replicas")
_COMPUTED = re.compile(r"the domain|the (values|course in time) of (boundary\..*|scalar\..*\.initial)")
_NEAR_SUMS = 0.02  # version 0.1 had an inlet's area to about 1 %


def problem_difference(saved: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    """How the problems of two provenances differ."""
    renewed = renewed_sums(saved, other)
    tables = _comparable(saved, other), _comparable(other, saved)
    return first_difference(*({key: text for key, text in table.items() if key not in renewed} for table in tables))


def renewed_sums(saved: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    """The sums of fields that may differ only because two versions compute them differently, as an inlet's profile.

    The keys of scene files tell whether those are the same. Without them, the sums must still be near each other.
    """
    if saved["version"] == other["version"]:
        return set()
    before, after = (one["identity"] | one.get("details", {}) for one in (saved, other))
    computed = {key for key in before.keys() & after.keys() if _COMPUTED.fullmatch(key)}
    if saved["scene"] and other["scene"]:
        return computed
    sums = {key: np.array([before[key].split(), after[key].split()], float) for key in computed}
    return {key for key, rows in sums.items() if np.ptp(rows, axis=0).max() <= _NEAR_SUMS * rows.max()}


def _comparable(own: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, str]:
    """What must be the same in `other`: all but the options that it never had and that are at their defaults here."""
    known = [*other.get("at_default", {}), *other["identity"]]
    added = [
        option
        for option, is_default in own.get("at_default", {}).items()
        if is_default and not any(_belongs_to(key, option) for key in known)
    ]
    identity = {key: text for key, text in own["identity"].items() if not any(_belongs_to(key, new) for new in added)}
    if "details" not in other:
        return identity
    # Versions record different details, so only shared ones count. An option's file is recorded whenever it is given.
    return identity | {
        key: text
        for key, text in own.get("details", {}).items()
        if key in other["details"] or key.startswith("the content of solver.")
    }


def _belongs_to(key: str, option: str) -> bool:
    """An option that is a table has one key for each entry."""
    return key == option or key.startswith(f"{option}.")


def first_difference(saved: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    for key in saved | other:  # type: ignore[operator]
        if saved.get(key) != other.get(key):
            if key.startswith("the "):
                return f"{key} changed"
            return f"{key} was {saved.get(key, 'not set')}, and is now {other.get(key, 'not set')}"
    return None


def merge(results: Sequence[Result]) -> Result:
    """Pool the samples of runs that differ only in their seeds and their effort."""
    if len(results) < 2:
        raise InputError("merging needs at least two results")
    first, seeds = results[0], list[int]()
    for number, each in enumerate(results, 1):
        if not each._has_estimate:
            raise InputError(f"result {number} holds no estimate yet")
        change = problem_difference(first.provenance, each.provenance)
        if change or each.stats["method"] != first.stats["method"]:
            raise InputError(f"results 1 and {number} are of different problems: {change or 'the method changed'}")
        if each.estimates.keys() != first.estimates.keys():
            raise InputError(f"results 1 and {number} hold different outputs; finish the interrupted one with --resume")
        if repeated := set(seeds) & set(each.provenance["seeds"]):
            raise InputError(
                f"result {number} repeats the random streams of seed {min(repeated)}; give each run its own seed"
            )
        seeds += each.provenance["seeds"]
    counts = np.array([each.samples for each in results], float)
    pool = _by_precision if first.stats["method"] == "layered" else _by_samples
    if any(each.stats.get("out_of_phase") for each in results):
        raise InputError(
            "these runs oscillate out of phase, so their mean is no flow; compare their statistics instead"
        )
    runs = counts.max(axis=1, keepdims=True, initial=1)
    return replace(
        first,
        samples=counts.sum(axis=0).astype(np.int64),
        estimates={key: pool([each.estimates[key] for each in results], counts) for key in first.estimates},
        totals={key: pool([each.totals[key] for each in results], runs) for key in first.totals},
        status="done" if all(each.status == "done" for each in results) else "short",
        warnings=list(dict.fromkeys(warning for each in results for warning in each.warnings)),
        stats=first.stats | {key: sum(each.stats[key] for each in results) for key in _SUMMED if key in first.stats},
        _describe=partial(dict, first.provenance, seeds=seeds),
        _state=None,
    )


def _by_samples(estimates: Sequence[Estimate], counts: np.ndarray) -> Estimate:
    """The noise falls with the samples, and the bias does not."""
    value, stderr, error = map(np.array, zip(*estimates, strict=True))
    counts = counts.reshape(*counts.shape, *[1] * (value.ndim - 2))
    total = counts.sum(axis=0)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.where(counts > 0, counts * values, 0).sum(axis=0))

    with np.errstate(all="ignore"):
        mean = summed(value) / total
        pooled = np.sqrt(summed((counts - 1) * stderr**2 + (value - mean) ** 2) / (total * (total - 1)))
        bias = summed(np.maximum(error - Z95 * stderr, 0)) / total
        merged = Estimate(mean, pooled, Z95 * pooled + bias)
    return Estimate(*(np.where(total > 0, new, old) for new, old in zip(merged, estimates[0], strict=True)))


def _by_precision(estimates: Sequence[Estimate], counts: np.ndarray) -> Estimate:
    """Layered runs may end on different cells, so each counts by its error bar, or if one has none by its runs."""
    value, stderr, error = map(np.array, zip(*estimates, strict=True))
    with np.errstate(all="ignore"):
        weights = np.where(error == error.min(axis=0), 1.0, (error.min(axis=0) / error) ** 2)
    counts = np.maximum(counts, 1).reshape(*counts.shape, *[1] * (value.ndim - 2))
    weights = np.where(np.isfinite(error).all(axis=0), weights, counts)
    weights = weights / weights.sum(axis=0)
    noise, bias = np.linalg.norm(weights * stderr, axis=0), np.sqrt(np.maximum(error**2 - (Z95 * stderr) ** 2, 0))
    return Estimate((weights * value).sum(axis=0), noise, np.hypot(Z95 * noise, (weights * bias).sum(axis=0)))
