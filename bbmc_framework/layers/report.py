"""The solution that the resolutions run so far support, and what should be said of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import show_point
from ..model.flow import matching
from ..results.keys import is_total
from ..results.result import Estimate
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
        imbalance = np.abs(estimates.pop("mass_imbalance").value)
        stats["mass_imbalance"] = float(imbalance.max())
        estimates |= _owning_up_to(imbalance, problem, estimates)
    for key, each in estimates.items() if last["is_unsteady"] else ():
        estimates[key] = each._replace(stderr=np.hypot(each.stderr, last["drift"][key]))
    amplified = amplified_error(records)
    for key, each in estimates.items() if amplified or last["is_unsteady"] else ():
        estimates[key] = each._replace(error=each.error + (amplified if amplified and key == "velocity" else np.nan))
    totals = {key: estimates.pop(key) for key in list(estimates) if is_total(key)}
    at_probes = {key: each.map(np.concatenate) for key, each in estimates.items()}
    warnings = list(_warnings(problem, found, memory, stats))
    samples = np.full(problem.count, last["replicas"])
    return Solution(at_probes, samples, stats, warnings, totals=totals, arrays=dict(memory["field"]))


def _owning_up_to(imbalance: np.ndarray, problem: Problem, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Lost mass is an error that is known, not estimated, so the flow rates through outlets must cover it."""
    kinds, widened = dict(zip(problem.flow.domain.patches, problem.flow.kinds, strict=True)), {}
    for pattern in problem.output.flow_rates:
        if any(kinds[patch] == "outlet" for patch in matching(pattern, list(kinds))):
            rate = estimates[key := f"flow_rates/{pattern}"]
            # The imbalance is relative to the mean of the inflow and the outflow.
            lost = rate.value * imbalance / np.maximum(1 - imbalance / 2, 0.1)
            widened[key] = rate._replace(error=np.hypot(rate.error, lost))
    return widened


def _warnings(problem: Problem, found: Survey, memory: dict[str, Any], stats: dict[str, Any]) -> Iterator[str]:
    if len(place := memory["records"][-1]["unresolved"]):
        yield f"walls near {show_point(place)} are too close to resolve, and the fit may leak through them"
    if (imbalance := stats.get("mass_imbalance", 0)) > _LARGEST_IMBALANCE and not found.keeps_changing:
        yield f"mass is out of balance by {imbalance:.0%}: an opening or a passage spans too few cells"
    is_given = not isinstance(problem.flow.pressure, str) and problem.flow.dimension > 1
    if is_given and (share := SolvedField(memory["field"])._divergence(found.points)) > _LARGEST_DIVERGENCE:
        yield (
            f"the given pressure does not keep the flow incompressible: its divergence is {share:.0%} of its "
            "gradient. The pressure is wrong for these walls, or the flow is unstable with its pressure frozen"
        )
