"""The default method, which chooses another."""

import math
from dataclasses import dataclass, fields
from typing import Any

from ..running.job import Job
from ..running.method import Solution
from ..running.problem import Problem
from .layered import Layered, UsingLayers
from .limits import beyond_trees
from .pointwise import Branching

_MOST_BRANCHING_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class Auto(UsingLayers):
    """Chooses the method, the step, the resolution and the samples, for a tolerance or for 1 %.

    That is `layered`, unless `samples` and a `step` describe a tree that is small enough for `branching`.
    """

    def solve(self, job: Job) -> Solution:
        kind = Branching if self._asks_for_trees(job.problem) else Layered
        job.method_name = kind.__name__.lower()
        return kind(**self._settings(kind)).solve(job)

    def _forecast(self, problem: Problem) -> dict[str, float] | None:
        if self._asks_for_trees(problem):
            return Branching(**self._settings(Branching))._forecast(problem)
        return super()._forecast(problem)

    def _uses_layers(self, problem: Problem) -> bool:
        return not self._asks_for_trees(problem)

    def _settings(self, kind: Any) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(kind) if hasattr(self, each.name)}

    def _asks_for_trees(self, problem: Problem) -> bool:
        flow = problem.flow
        if self.source_sampling == "single":
            return True
        steps = (problem.times[-1] - flow.initial_time) / self.step if self.step else math.inf
        needs_layers = (
            flow.pressure == "solve"
            or flow.scalars
            or flow.particles
            or problem.output.of_fields
            or self.cell_size
            or self.refine
        )
        if beyond_trees(problem.formulas(0), problem.output.contributions):
            return False
        return bool(self.samples and steps <= _MOST_BRANCHING_STEPS and not needs_layers and not self.has_tolerance)
