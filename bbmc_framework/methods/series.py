"""Algorithm 1: the running mean of independent samples at each probe."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..fields.native import LANES
from ..running import moments
from ..running.job import Job
from .channels import channels, row_count
from .cost import STEPS_PER_SECOND
from .forest import Rules
from .trees import Shape, sample_chunks

_CHUNK_STEPS, _LONGEST_CHUNK_STEPS, _MAX_CHUNK = 2**21, 2**26, 2**15
_CALL_STEPS = 2e4  # the overhead of a chunk, in path steps

Chunk = tuple[int, int, int]


def chunk_size(cost: float) -> int:
    """Whole batches where they are affordable. It depends on the scene alone, and so do the results."""
    if cost * LANES > _LONGEST_CHUNK_STEPS:
        return max(int(_LONGEST_CHUNK_STEPS / cost), 16)
    return min(max(int(_CHUNK_STEPS / cost / LANES), 1) * LANES, _MAX_CHUNK)


class Series:
    """Samples of one tree shape for each time, merged in a fixed order.

    The last, partial chunk is kept apart, so that extending a run gives the numbers of a longer run.
    """

    def __init__(
        self, job: Job, name: str, rules: Rules, shapes: Sequence[Shape], costs: Sequence[float], stream: Any
    ) -> None:
        self.job, self.name, self.task = job, name, (rules, tuple(shapes), (stream, name))
        problem = job.problem
        self.costs = np.repeat(costs, len(problem.points))
        self.sizes = np.repeat([chunk_size(cost) for cost in costs], len(problem.points))
        blank = moments.empty(problem.count, row_count(channels(problem, rules.follows_layers)))
        self._blank = blank[0].copy()
        self._whole = job.state.setdefault(f"{name}_whole", blank)
        self._partial = job.state.setdefault(f"{name}_partial", blank.copy())

    @property
    def moments(self) -> np.ndarray:
        return moments.merged(self._whole, self._partial)

    @property
    def samples(self) -> np.ndarray:
        return (self._whole[:, moments.COUNT, 0] + self._partial[:, moments.COUNT, 0]).astype(np.int64)

    def work_to(self, targets: np.ndarray) -> float:
        return float(np.maximum(targets - self.samples, 0) @ self.costs)

    def extend(self, targets: np.ndarray) -> None:
        """Sample until each probe has its target."""
        for task, results in self.job.map(sample_chunks, self._tasks(targets)):
            for (probe, _, count), (chunk, report) in zip(task[-1], results, strict=True):
                if count == self.sizes[probe]:
                    self._whole[probe], self._partial[probe] = moments.merged(self._whole[probe], chunk), self._blank
                else:
                    self._partial[probe] = chunk
                self.job.count_steps(report)
                self.job.advance(count * self.costs[probe])

    def _chunks(self, targets: np.ndarray) -> Iterator[Chunk]:
        """Probes take turns, so that a run that is stopped has an estimate at all of them."""
        first = self._whole[:, moments.COUNT, 0].astype(np.int64)
        waiting = np.flatnonzero(self.samples < targets)
        while len(waiting):
            # After a restart, the probes that missed their last turn go first.
            turns = first[waiting] // self.sizes[waiting]
            for probe in waiting[turns == turns.min()].tolist():
                yield probe, int(first[probe]), int(min(self.sizes[probe], targets[probe] - first[probe]))
                first[probe] += self.sizes[probe]
            waiting = waiting[first[waiting] < targets[waiting]]

    def _tasks(self, targets: np.ndarray) -> Iterator[tuple[Any, ...]]:
        executor = self.job.executor
        budget = min(executor.task_seconds * STEPS_PER_SECOND, self.work_to(targets) / (8 * executor.workers))
        group: list[Chunk] = []
        work = 0.0
        for chunk in self._chunks(targets):
            group.append(chunk)
            work += chunk[2] * self.costs[chunk[0]] + _CALL_STEPS
            if work >= budget:
                yield (*self.task, group)
                group, work = [], 0.0
        if group:
            yield (*self.task, group)
