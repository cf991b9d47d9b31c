"""Whether a saved field reaches as far as a run that relies on it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import show_point
from ..running.problem import Problem


def field_gaps(problem: Problem, name: str, bounds: Any, times: np.ndarray, until: float) -> Iterator[str]:
    """A saved field is continued as a constant beyond its box and its times."""
    domain, slack = problem.flow.domain, 1e-6 * problem.flow.domain.length
    needed = np.array(domain.bounds) if domain.bounded else problem.points
    if len(bounds[0]) == domain.dimension and ((needed < bounds[0] - slack) | (needed > bounds[1] + slack)).any():
        yield f"{name}: the saved field covers only {show_point(bounds[0])} to {show_point(bounds[1])}"
    if len(times) > 1 and (problem.flow.initial_time < times[0] or times[-1] + 1e-9 * np.ptp(times) < until):
        yield f"{name}: the saved field covers only t = {times[0]:g} to {times[-1]:g}, and is frozen beyond"
