"""Trees that are cut short."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import one_of, whole
from ..errors import InputError, blaming
from ..layers.ladder import Choices, Ladder
from ..results.netcdf import load_result
from ..running.job import Job
from ..running.method import Solution
from ..splines.field import SolvedField
from .cost import MAX_STEPS
from .forest import Rules
from .layered import Layered, refuse_unbounded
from .pointwise import Pointwise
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

    def rules(self, job: Job) -> Rules:
        if isinstance(self.guess, str) and self.guess != "layers" and not self.guess_file:
            return replace(super().rules(job), guess=self.guess)
        if job.problem.twins:
            raise InputError(
                'output.sensitivities: a solved guess does not follow a parameter; use the method "layered"'
            )
        field = self.guess
        if self.guess_file:
            with blaming("solver.guess_file"):
                field = load_result(self.guess_file).solved_field
        elif self.guess == "layers":
            field = SolvedField(self._layers(job).arrays)
        return replace(super().rules(job), field=field)

    def solve(self, job: Job) -> Solution:
        solution = super().solve(job)
        if job.problem.flow.pressure == "solve" or (job.problem.flow.scalars and self.rules(job).field):
            # No tree can tell how wrong the fields that it borrows are. Only a run of the layers knows.
            is_own = self.guess == "layers" and not self.guess_file
            borrowed = self._layers(job).estimates if is_own else {}
            for key, each in solution.estimates.items():
                solution.estimates[key] = each._replace(
                    error=each.error + (borrowed[key].error if key in borrowed else np.nan)
                )
            velocity = solution.estimates["velocity"]
            if (
                self.has_tolerance
                and not (velocity.error[~job.problem.known] <= self.allowed_error(velocity.value)).all()
            ):
                solution.shortfall = (
                    solution.shortfall or "the error of the borrowed pressure is too large, or not known"
                )
        return solution

    def _layers(self, job: Job) -> Solution:
        refuse_unbounded(job.problem)
        method = Layered(
            seed=self.seed, tolerance=self.tolerance and self.tolerance / 2, rtol=self.rtol and self.rtol / 2
        )
        solution = Ladder(job, method, Choices()).climb()
        if solution.shortfall:
            raise InputError(f"solver.guess: the layers give no usable guess: {solution.shortfall}")
        return solution
