"""After a layered velocity: its views, and whole paths for what it carries."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..layers.estimate.questions import Questions
from ..layers.observe.level import Level
from ..layers.plan.alignment import aligned
from ..layers.study import ConvergenceStudy
from ..running.job import Job
from ..running.method import Method, Solution
from ..tracing.study import TracingStudy


def with_views(study: ConvergenceStudy, solution: Solution | None) -> Solution | None:
    if solution and solution.arrays:
        solution.arrays |= Questions(study.problem, aligned(study.problem).frame, study.state.shown.levels).views()
    return solution


class _StudiedVelocity:
    """The levels of a study, which can go on."""

    def __init__(self, study: ConvergenceStudy, solution: Solution) -> None:
        self._study = study
        self.solution = solution
        self._judge()

    def _judge(self) -> None:
        criterion = self._study.criterion()
        self.relative = criterion.tolerances.relative
        self.refining_seconds = math.inf if self.solution.shortfall else criterion.refining_seconds

    @property
    def levels(self) -> Sequence[Level]:
        return self._study.state.shown.levels

    def refine(self) -> None:
        cells = self.levels[-1].cells
        with self._study.job.executor.splitting():
            finer = self._study.solve(beyond=cells)
        if self.levels and self.levels[-1].cells > cells:
            self.solution = finer
            self._judge()
        else:
            self.refining_seconds = math.inf

    def volume_nodes(self) -> np.ndarray | None:
        with_views(self._study, self.solution)
        return self.solution.arrays.get("volume.vertices")


def with_carried(job: Job, method: Method, study: ConvergenceStudy, solution: Solution) -> Solution:
    """A run that is stopped on the way keeps its velocity."""
    if solution.shortfall and not np.isfinite(solution.estimates["velocity"].error).all():
        with_views(study, solution)
        return replace(solution, warnings=[*solution.warnings, "no paths were sent through this velocity"])
    velocity = _StudiedVelocity(study, solution)
    tracing = TracingStudy(job, method, velocity)
    job.best = lambda: tracing.added_to(velocity.solution)
    tracing.solve(velocity.volume_nodes)
    return tracing.added_to(velocity.solution)
