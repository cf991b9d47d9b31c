"""The tasks of the pointwise methods: chunks of trees from one probe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..running import moments
from ..running.problem import Problem
from ..sampling import layout
from ..sampling.streams import stream_key
from ..trees.kernel import Plan
from .forest import Forest, Rules


@dataclass(frozen=True)
class Shape:
    """The tree for one probe time. A `span` replaces the initial time and the probe's."""

    steps: int
    depth: int
    branches: int = 1
    branch_every: int = 1
    span: tuple[float, float] | None = None

    def plan(self, initial_time: float, time: float) -> Plan:
        initial_time, time = self.span or (initial_time, time)
        dt = (time - initial_time) / max(self.steps, 1)
        return Plan(float(initial_time), float(dt), self.steps, self.levels, self.branches, self.branch_every)

    @property
    def levels(self) -> int:
        return max(min(self.depth, self.steps), 1)

    def largest_cost(self) -> float:
        """The path steps of a tree that meets no wall."""
        own = np.arange(self.steps + 1.0)
        cost = own
        with np.errstate(over="ignore"):
            for _ in range(self.levels - 1):
                # A path of k steps branches into paths of k - 1, k - 1 - branch_every, ... steps.
                padded = np.concatenate([[0.0], cost[:-1], np.zeros(-len(cost) % self.branch_every)])
                branches = padded.reshape(-1, self.branch_every).cumsum(axis=0).ravel()[: len(cost)]
                cost = own + self.branches * branches
                if math.isinf(cost[-1]):
                    break
        return max(float(cost[-1]), 1.0)


def sample_chunks(
    problem: Problem, rules: Rules, shapes: Sequence[Shape], stream: Any, chunks: Sequence[tuple[int, int, int]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The moments and the report of each (probe, first sample, count)."""
    forest, results = problem.built(Forest, rules), []
    for probe, first, count in chunks:
        instant, point = divmod(probe, len(problem.points))
        plan = shapes[instant].plan(problem.flow.initial_time, problem.times[instant])
        samples, report = forest.sample(plan, problem.points[point], stream_key(stream, probe), first, count)
        with np.errstate(all="ignore"):  # an abandoned chunk holds anything
            results.append((moments.of_samples(samples), report))
    return results


def measure_cost(problem: Problem, rules: Rules, shape: Shape, instant: int, dt: float | None, count: int) -> float:
    """The mean path steps of a tree, whose steps may be set to `dt`, at the probe furthest from the walls."""
    grove, time, start = problem.built(Forest, rules).groves[0], problem.times[instant], problem.flow.initial_time
    plan = shape.plan(max(time - shape.steps * dt, start) if dt else start, time)
    has_walls = shape.steps and problem.flow.domain.patches
    point = problem.points[
        np.argmax(grove.velocity.evaluate(layout.DISTANCE, problem.points.T, start)[0]) if has_walls else 0
    ]
    return float(grove.sample(grove.velocity, plan, point, stream_key("pilot"), 0, count)[1][layout.STEPS]) / count


def prepare(problem: Problem, rules: Rules) -> None:
    """Compile everything, so that the time of sampling is that of sampling alone."""
    plan = Shape(0, 1).plan(0.0, 0.0)
    problem.built(Forest, rules).sample(plan, problem.points[0], stream_key(), 0, 0)
