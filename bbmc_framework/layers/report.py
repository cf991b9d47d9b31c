"""The solution that the resolutions run so far support, and what should be said of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import show_point
from ..results.keys import is_total
from ..running.method import Solution
from ..running.problem import Problem
from ..splines.field import SolvedField
from .assessment import amplified_error, assess
from .survey import Survey

_LARGEST_IMBALANCE, _LARGEST_DIVERGENCE = 0.02, 0.2


def report(problem: Problem, found: Survey, memory: dict[str, Any]) -> Solution:
    records, last = memory["records"], memory["records"][-1]
    estimates = assess(records, list(problem.flow.scalars))
    stats = {key: last[key] for key in ("step", "cell_size", "cells", "layers", "replicas")}
    stats["resolutions"] = memory["rung"]
    if "mass_imbalance" in estimates:
        stats["mass_imbalance"] = float(np.abs(estimates.pop("mass_imbalance").value).max())
    amplified = amplified_error(records)
    for key, each in estimates.items() if amplified or last["is_unsteady"] else ():
        estimates[key] = each._replace(error=each.error + (amplified if amplified and key == "velocity" else np.nan))
    totals = {key: estimates.pop(key) for key in list(estimates) if is_total(key)}
    at_probes = {key: each.map(np.concatenate) for key, each in estimates.items()}
    warnings = list(_warnings(problem, found, memory, stats))
    samples = np.full(problem.count, last["replicas"])
    return Solution(at_probes, samples, stats, warnings, totals=totals, arrays=dict(memory["field"]))


def _warnings(problem: Problem, found: Survey, memory: dict[str, Any], stats: dict[str, Any]) -> Iterator[str]:
    if len(place := memory["records"][-1]["unresolved"]):
        yield f"walls near {show_point(place)} are too close to resolve, and the fit may leak through them"
    if (imbalance := stats.get("mass_imbalance", 0)) > _LARGEST_IMBALANCE:
        yield f"mass is out of balance by {imbalance:.0%}: an opening or a passage spans too few cells"
    is_given = not isinstance(problem.flow.pressure, str) and problem.flow.dimension > 1
    if is_given and (share := SolvedField(memory["field"])._divergence(found.points)) > _LARGEST_DIVERGENCE:
        yield (
            f"the given pressure does not keep the flow incompressible: its divergence is {share:.0%} of its "
            "gradient. The pressure is wrong for these walls, or the flow is unstable with its pressure frozen"
        )
