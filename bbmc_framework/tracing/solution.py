"""The estimates of whole paths, put in their places in the velocity's solution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..results.keys import group_of, is_map, is_total
from ..results.result import Estimate
from ..running.problem import Problem
from ..running.solution import Solution
from ..splines.field import BY_PATHS
from .questions.question import Question


def with_estimates(
    problem: Problem, solution: Solution, answers: Sequence[tuple[Question, Mapping[str, Estimate]]]
) -> Solution:
    """`problem` is the whole one. A place that has no estimate yet holds NaN."""
    filled: dict[str, Estimate] = {}
    for question, estimates in answers:
        for key, estimate in estimates.items():
            if key not in filled:
                own = np.empty(question.shape)[question.place].ndim
                filled[key] = Estimate(*np.full((3, *question.shape, *np.shape(estimate.value)[own:]), np.nan))
            for whole, part in zip(filled[key], estimate, strict=True):
                whole[question.place] = part
    totals = {key: one for key, one in solution.totals.items() if not _is_helper(problem, key)}
    merged = replace(
        solution, estimates=dict(solution.estimates), totals=totals, arrays=dict(solution.arrays),
        warnings=list(solution.warnings),
    )  # fmt: skip
    merged.arrays[BY_PATHS] = np.array(problem._by_paths, str)
    for key, estimate in filled.items():
        if is_map(key) or group_of(key) == "volume":
            merged.arrays[key] = estimate.value
            merged.arrays[key.replace("/", ".error/", 1)] = estimate.error.astype(np.float32)
        elif is_total(key):
            merged.totals[key] = estimate
        else:
            merged.estimates[key] = estimate.map(np.concatenate)
    return merged


def scalar_methods(problem: Problem) -> dict[str, dict[str, str]]:
    """For the stats of a result."""
    by_paths = {*problem._by_paths, *problem._unsolved}
    methods = {name: "paths" if name in by_paths else "layers" for name in problem.flow.scalars}
    return {"scalar_methods": methods} if methods else {}


def _is_helper(problem: Problem, key: str) -> bool:
    """A flow rate that only a scalar's flux asked for."""
    group, _, name = key.partition("/")
    pattern = name if group == "flow_rates" else name.rpartition("/")[0]
    is_rate = group in ("flow_rates", "flow_rates_sensitivities")
    return is_rate and pattern in problem.output.fluxes and pattern not in problem.output.flow_rates
