"""The tasks of the pointwise methods: chunks of trees from one probe."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.formulas import Formulas
from ..running import moments
from ..running.executors import stop_flag
from ..running.problem import Problem
from ..sampling import layout
from ..sampling.physics import Transport, explaining_failures
from ..sampling.quantities import velocity_of
from ..sampling.streams import stream_key
from ..sampling.tree import TRAIL_COLUMNS, Plan, new_stack, sample_trees

_NO_TRAIL = np.zeros((0, TRAIL_COLUMNS))


@dataclass(frozen=True)
class Rules:
    """How a path meets walls and sources, and what drives the deepest paths of a truncated tree."""

    wall: str
    source_sampling: str
    source_rate: float
    guess: str


@dataclass(frozen=True)
class Shape:
    """The tree for one probe time."""

    steps: int
    depth: int
    branches: int = 1
    branch_every: int = 1

    def plan(self, initial_time: float, time: float) -> Plan:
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


class Forest:
    """Draws samples of one problem."""

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.flow = problem, problem.flow
        formulas = Formulas(self.flow)
        rule = layout.SINGLE if rules.source_sampling == "single" else layout.INTEGRAL
        guess = formulas.initial if rules.guess == "initial" else {}
        self.velocity = Transport(self.flow.domain, velocity_of(formulas), rules.wall, rule, rules.source_rate, guess)
        self._buffers = threading.local()

    def sample(self, plan: Plan, point: np.ndarray, key: Any, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Samples of shape (channels, count), and the report of steps and lost paths."""
        work, stack = self._scratch(plan.depth)
        samples, physics = np.empty((self.velocity.physics.width, count)), self.velocity.physics
        work.report[:] = 0
        with explaining_failures(work, self.velocity):
            sample_trees(physics, physics, plan, work, stack, point, key, first, samples, _NO_TRAIL, stop_flag())
        return samples, work.report[:5].copy()

    def _scratch(self, levels: int) -> tuple[Any, Any]:
        if getattr(self._buffers, "levels", 0) < levels:
            self._buffers.work = layout.new_workspace(self.velocity.physics.width)
            self._buffers.stack, self._buffers.levels = new_stack(levels, self.velocity.rows), levels
        return self._buffers.work, self._buffers.stack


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


def measure_cost(problem: Problem, rules: Rules, shape: Shape, instant: int, dt: float, count: int) -> float:
    """The mean path steps of a tree whose steps are `dt` long, at the dearest of a few probes."""
    forest, time = problem.built(Forest, rules), problem.times[instant]
    plan = shape.plan(max(time - shape.steps * dt, problem.flow.initial_time), time)
    clearance = forest.velocity.evaluate(layout.DISTANCE, problem.points.T, time)[0] if shape.steps else [0]
    point = problem.points[np.argmax(clearance)]
    return float(forest.sample(plan, point, stream_key("pilot"), 0, count)[1][layout.STEPS]) / count


def prepare(problem: Problem, rules: Rules) -> None:
    """Compile everything, so that the time of sampling is that of sampling alone."""
    plan = Shape(0, 1).plan(0.0, 0.0)
    problem.built(Forest, rules).sample(plan, problem.points[0], stream_key(), 0, 0)
