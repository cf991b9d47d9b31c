"""The JSON form of a result."""

import math
from typing import Any

import numpy as np

from ..keys import split_statistic
from ..record import FORMAT, Estimate, Record
from ..views import lines_of, residence_times_of


def plain(values: Any) -> Any:
    """Lists and numbers, with null for whatever is not finite."""
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _entries(estimate: Estimate) -> list[dict[str, Any]]:
    unassessed = np.isnan(estimate.error).all(axis=tuple(range(1, estimate.error.ndim)))
    return [
        {"value": value, "stderr": stderr, "error": None if missing else error}
        for value, stderr, error, missing in zip(*map(plain, estimate), unassessed, strict=True)
    ]


def _insert(rows: list[dict[str, Any]], estimates: dict[str, Estimate]) -> None:
    for key, estimate in estimates.items():
        group, slash, name = key.partition("/")
        for row, entry in zip(rows, _entries(estimate), strict=True):
            if group == "particles" and name.count("/") >= 2:
                kind, quantity, member = name.split("/", 2)
                row.setdefault(group, {}).setdefault(kind, {}).setdefault(quantity, {})[member] = entry
            elif slash:
                row.setdefault(group, {})[name] = entry
            else:
                row[group] = entry


def _time(value: float) -> float | str:
    return "steady" if math.isinf(value) else value


def document(result: Record) -> dict[str, Any]:
    probes: list[dict[str, Any]] = [
        {"position": position, "time": _time(time), "samples": samples}
        for position, time, samples in zip(
            result.positions.tolist(), result.times.tolist(), result.samples.tolist(), strict=True
        )
    ]
    _insert(probes, result.estimates)
    for index in np.flatnonzero(~result.inside):
        probes[index]["masked"] = True
    if result.exact is not None:
        for probe, exact in zip(probes, plain(result.exact), strict=True):
            probe["exact"] = exact
    history: list[dict[str, Any]] = [{"time": _time(time)} for time in result.instants.tolist()]
    _insert(history, {key: each for key, each in result.totals.items() if not split_statistic(key)[1]})
    totals = {key: value for key, value in history[-1].items() if key != "time"}
    if totals and len(history) > 1:
        totals["history"] = history
    for key, by_name in result.statistics.items():
        entries = {name: _entries(each.map(lambda values: values[None]))[0] for name, each in by_name.items()}
        totals.setdefault("statistics", {})[key] = entries
    if lines := lines_of(result):
        totals["streamlines"] = [
            {
                "start": each.points[0].tolist(),
                "outlet": each.outlet,
                "residence_time": {"value": plain(each.residence_time), "error": plain(each.error)},
            }
            for each in lines
        ]
    for share, estimate in residence_times_of(result).items():
        totals.setdefault("residence_times", {})[f"{share:g}"] = _entries(estimate.map(np.atleast_1d))[0]
    head = {"format": FORMAT, "title": result.title, "status": result.status, "probes": probes}
    return head | totals | {"warnings": result.warnings, "stats": result.stats}
