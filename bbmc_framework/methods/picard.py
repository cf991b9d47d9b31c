"""Trees that are cut short."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import one_of, whole
from ..errors import InputError, blaming
from ..layers.plan.resolution import Choices
from ..layers.state import EARLIER_KEYS, STATE_KEY
from ..layers.study import ConvergenceStudy
from ..results.result import Estimate, load_result
from ..running.job import Job
from ..running.method import Solution
from ..running.problem import Problem
from ..splines.field import SolvedField
from .cost import MAX_STEPS
from .gaps import field_gaps
from .layered import Layered, refuse_unbounded
from .pointwise import Pointwise, Sampling
from .trees import Shape


@dataclass(frozen=True, kw_only=True)
class Picard(Pointwise):
    """Trees cut at `depth` levels, below which the drift is `guess`. A branch serves `branch_every` steps.

    The guess is "rest", "initial", "layers" (a layered run made first), or the field saved in `guess_file`.
    With a field, a pressure that is not given is taken from it.
    """

    depth: int = 3
    guess: Any = "initial"
    guess_file: Path | None = None
    branch_every: int = 1

    name = "picard"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("depth", "branch_every"):
            object.__setattr__(self, name, whole(name, getattr(self, name), 1, MAX_STEPS))
        if not isinstance(self.guess, SolvedField):
            one_of("guess", self.guess, ("rest", "initial", "layers"))
        if self.has_tolerance and self.depth < 2:
            raise InputError("a tolerance needs a depth of at least 2, to compare with the depth below")

    def shape(self, steps: int) -> Shape:
        return Shape(steps, self.depth, branch_every=self.branch_every)

    def coarser(self, shape: Shape) -> dict[str, tuple[Shape, float]]:
        return super().coarser(shape) | {"depth": (replace(shape, depth=shape.depth - 1), 1.0)}

    @property
    def has_field(self) -> bool:
        return bool(self.guess_file) or self.guess not in ("rest", "initial")

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        if self.has_field and problem.twins:
            raise InputError(
                'output.sensitivities: a solved guess does not follow a parameter; use the method "layered"'
            )

    def solve(self, job: Job) -> Solution:
        problem = job.problem
        self._check(problem)
        if not self.has_field:
            return Sampling(self, replace(self.rules(), guess=self.guess), job).finish()
        field, errors = self._field(job)
        # No tree can tell how wrong the fields that it borrows are. Only a run of the layers knows.
        borrows = problem.flow.pressure == "solve" or bool(problem.flow.scalars)
        solution = Sampling(self, replace(self.rules(), field=field), job, errors if borrows else None).finish()
        if not errors:
            solution.warnings += field_gaps(problem, "solver.guess", field.bounds, field.times, problem.times[-1])
        if self.has_tolerance and np.isnan(solution.estimates["velocity"].error[~problem.known]).any():
            solution.shortfall = solution.shortfall or "the error of the borrowed pressure is not known"
        return solution

    def _field(self, job: Job) -> tuple[SolvedField, dict[str, Estimate]]:
        if self.guess_file:
            with blaming("solver.guess_file"):
                return load_result(self.guess_file).solved_field, {}
        if isinstance(self.guess, SolvedField):
            return self.guess, {}
        if earlier := self._earlier_field(job):
            return earlier, {}
        layers = self._layers(job)
        # A resumed run may have refined its layers, and then its trees are of another field.
        resolutions = [STATE_KEY, layers.stats["resolutions"]]
        if job.state.setdefault("guess_resolutions", resolutions) != resolutions:
            for key in job.state.keys() - {STATE_KEY, "tally"}:
                del job.state[key]
            job.state["guess_resolutions"] = resolutions
        return SolvedField(layers.arrays), layers.estimates

    def _earlier_field(self, job: Job) -> SolvedField | None:
        """The guess of trees that an earlier release began. If they need its error too, they start over."""
        needs_errors = job.problem.flow.pressure == "solve" or bool(job.problem.flow.scalars)
        fields = [job.state[key].get("field") for key in EARLIER_KEYS if key in job.state]
        return SolvedField(fields[-1]) if fields and "guess_resolutions" in job.state and not needs_errors else None

    def _layers(self, job: Job) -> Solution:
        refuse_unbounded(job.problem)
        method = Layered(
            seed=self.seed, tolerance=self.tolerance and self.tolerance / 2, rtol=self.rtol and self.rtol / 2
        )
        solution = ConvergenceStudy(job, method, Choices()).solve()
        if solution.shortfall:
            raise InputError(f"solver.guess: the layers give no usable guess: {solution.shortfall}")
        return solution
