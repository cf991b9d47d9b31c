"""A few paths kept whole, and the ends of some more, for people to look at."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..running.job import Job
from ..running.problem import Problem
from ..sampling import layout
from ..sampling.streams import stream_key
from ..trees.kernel import TRAIL_COLUMNS
from .forest import Forest, Rules
from .trees import Shape

MAX_TREE_STEPS = 200_000
_ENDS, _ENDS_PER_PROBE, _MOST_PROBES = 20_000, 4000, 50


def _chosen(problem: Problem, most: int) -> np.ndarray:
    """Probes spread over the list, the latest first."""
    probes = np.flatnonzero(~problem.known)[::-1] if not problem.known.all() else np.arange(problem.count)[::-1]
    return np.asarray(probes[np.unique(np.linspace(0, len(probes) - 1, most).round().astype(int))])


def keep_ends(job: Job, rules: Rules, shapes: Sequence[Shape], stream: Any, samples: int) -> dict[str, np.ndarray]:
    """Rows of: the probe, the patch or -1 for the initial time, the path's age, its end and the value there."""
    probes = _chosen(job.problem, _MOST_PROBES)
    count = max(min(_ENDS // len(probes), _ENDS_PER_PROBE, samples // 10), 16)
    found = job.map(_ends, [(rules, shapes, stream, int(probe), count) for probe in probes])
    return {
        "ends": np.vstack([rows for _, rows in found]),
        "patch_names": np.array(job.problem.flow.domain.patches, str),
    }


def keep_trees(job: Job, rules: Rules, shapes: Sequence[Shape], stream: Any) -> dict[str, np.ndarray]:
    """One row a step: the tree, the level, then the position and the age at each end of the step."""
    count = job.problem.output.paths
    probes = np.resize(_chosen(job.problem, count), count)
    found = job.map(_tree, [(rules, shapes, stream, int(probe), tree) for tree, probe in enumerate(probes)])
    return {"paths": np.vstack([rows for _, rows in found])}


def _ends(problem: Problem, rules: Rules, shapes: Sequence[Shape], stream: Any, probe: int, count: int) -> np.ndarray:
    grove, dimension = problem.built(Forest, rules).groves[0], problem.flow.dimension
    instant, point = divmod(probe, len(problem.points))
    plan = shapes[instant].plan(problem.flow.initial_time, problem.times[instant])
    samples = grove.sample(grove.itemised, plan, problem.points[point], stream_key(stream, probe), 0, count)[0]
    patch, lifetime = samples[-1] - 1, plan.steps * plan.dt
    age = np.where(patch < 0, lifetime, plan.initial_time + lifetime - samples[-2])
    return np.vstack([np.full(count, probe), patch, age, samples[3 * dimension : 4 * dimension], samples[:dimension]]).T


def _tree(problem: Problem, rules: Rules, shapes: Sequence[Shape], stream: Any, probe: int, tree: int) -> np.ndarray:
    grove = problem.built(Forest, rules).groves[0]
    instant, point = divmod(probe, len(problem.points))
    plan = shapes[instant].plan(problem.flow.initial_time, problem.times[instant])
    trail = np.zeros((MAX_TREE_STEPS, TRAIL_COLUMNS))
    report = grove.sample(grove.velocity, plan, problem.points[point], stream_key(stream, probe), tree, 1, trail)[1]
    trail = trail[: int(report[layout.STEPS])]
    trail[:, [4, 8]] = plan.initial_time + plan.steps * plan.dt - trail[:, [4, 8]]
    return np.column_stack([np.full(len(trail), tree), trail])


def refuse_large_trees(problem: Problem, cost: float) -> None:
    if problem.output.paths and cost > MAX_TREE_STEPS / 4:
        raise InputError(
            f"output.paths: a tree of about {cost:.2g} steps is too large to keep; take a larger step, "
            'or use the method "picard" or "layered"'
        )
