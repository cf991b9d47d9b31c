"""What one sample of a pointwise method holds: named groups of rows."""

import numpy as np

from ..results.keys import sensitivity_key
from ..results.result import Estimate
from ..running.problem import Problem

OTHER_PARTS = ("initial", "pressure", "force")


def part_keys(problem: Problem) -> list[str]:
    return [f"contributions/{name}" for name in (*problem.flow.domain.patches, *OTHER_PARTS)]


def channels(problem: Problem, follows_layers: bool) -> dict[str, int]:
    """The rows of each key, with 0 for one row that is not a vector.

    Paths that follow solved layers give only contributions, each also added to the whole for its covariance.
    """
    flow = problem.flow
    parts = part_keys(problem) if problem.output.contributions else []
    if follows_layers:
        return dict.fromkeys(["velocity", *parts, *(f"with_whole/{key}" for key in parts)], flow.dimension)
    base = {"velocity": flow.dimension} | {f"scalars/{name}": 0 for name in flow.scalars}
    derived = {sensitivity_key(key, name): rows for name in problem.twins for key, rows in base.items()}
    return base | dict.fromkeys(parts, flow.dimension) | derived


def row_count(layout: dict[str, int]) -> int:
    return sum(max(rows, 1) for rows in layout.values())


def split(layout: dict[str, int], whole: Estimate) -> dict[str, Estimate]:
    """Estimates by key, from one with a column for each row of a sample."""
    starts = np.cumsum([0, *(max(rows, 1) for rows in layout.values())])
    return {
        key: Estimate(*(part[:, start : start + rows] if rows else part[:, start] for part in whole))
        for (key, rows), start in zip(layout.items(), starts, strict=False)
    }
