"""Whether to refine again, and if not, what the result falls short of."""

from functools import cached_property
from typing import Any

import numpy as np

from ..running.method import Method, Solution
from ..running.problem import Problem
from .assessment import RUNGS_TO_ASSESS, amplified_error, assess
from .goals import Goals
from .resolution import REFINEMENT, is_out_of_reach
from .survey import Survey

# The cost of the next resolution, in seconds of one core, beyond which it is not run:
MOST_SECONDS = 3000.0  # to meet a given tolerance
OPTIONAL_SECONDS = 200.0  # for the default tolerance, or for outputs other than the velocity
CHEAP_SECONDS = 20.0  # when refining has not been helping
_MOST_FILL = 7e7  # entries of a factored matrix, which keeps a run within about 4 GB
_MOST_RUNGS = 24
_STALLED = 0.8  # of the error two resolutions ago
_COARSE_REYNOLDS = 20.0  # of one cell


def too_fast(problem: Problem, found: Survey, speed: float, cell_size: float) -> str | None:
    if speed * cell_size / problem.flow.nu <= _COARSE_REYNOLDS:
        return None
    return f"the Reynolds number, about {speed * found.width / problem.flow.nu:.2g}, is too high to resolve"


class Verdict:
    """Adds its warning or its shortfall to `solution`."""

    def __init__(
        self, method: Method, problem: Problem, found: Survey, memory: dict[str, Any], solution: Solution
    ) -> None:
        self.method, self.problem, self.found, self.solution = method, problem, found, solution
        self.records, self.speed = memory["records"], memory["speed"]
        last, dimension = self.records[-1], problem.flow.dimension
        self.goals = Goals(method, problem, last["fields"], found)
        growth = REFINEMENT**dimension
        self.seconds = 2 * growth * last["seconds"] / (1 + len(problem.twins)) * min(4 / last["replicas"], 1.0)
        self.obstacle: str | None = None
        if last["fill"] * growth ** (4 / 3 if dimension == 3 else 1.1) > _MOST_FILL or memory["rung"] >= _MOST_RUNGS:
            self.obstacle = "the next resolution would need too much memory"
        elif self.seconds > MOST_SECONDS and not method.max_seconds:
            self.obstacle = "the next resolution would take too long; max_seconds lifts that limit"

    @cached_property
    def _excess(self) -> float:
        return self.goals.velocity_excess(self.solution.estimates["velocity"])

    @cached_property
    def _others_missed(self) -> list[str]:
        return self.goals.others_missed(self.solution)

    def is_final(self, is_fixed: bool) -> bool:
        """`is_fixed` means that the user chose the cells."""
        if self.records[-1]["is_unsteady"]:
            return self._has_no_steady_state()
        if len(self.records) < RUNGS_TO_ASSESS:
            return bool(self.obstacle) and self._short(f"the error could not be assessed: {self.obstacle}")
        if amplified_error(self.records):
            return self._is_unstable()
        return (is_fixed and not self.method.has_tolerance) or self._is_accurate_or_stuck()

    def is_enough(self) -> bool:
        """Whether the velocity meets its tolerance, so that more time would serve only the other outputs."""
        if len(self.records) < RUNGS_TO_ASSESS or self.records[-1]["is_unsteady"] or amplified_error(self.records):
            return False
        if not self._excess <= 1:  # an unknown error is not enough
            return False
        if missed := self._others_missed:
            self.solution.warnings.append(f"{', '.join(missed)}: less accurate than the velocity; see the error bars")
        return True

    def _short(self, why: str) -> bool:
        doubt = too_fast(self.problem, self.found, self.speed, self.records[-1]["cell_size"])
        self.solution.shortfall = f"{why}. {doubt.replace('the', 'The', 1)}" if doubt else why
        return True

    def _has_no_steady_state(self) -> bool:
        """Cells that are too coarse can swing by themselves, so a finer resolution has to confirm it."""
        needed = 2 if self.seconds > CHEAP_SECONDS else RUNGS_TO_ASSESS
        is_confirmed = sum(record["is_unsteady"] for record in self.records[-needed:]) == needed
        is_hopeless = self.obstacle or is_out_of_reach(self.problem, self.found, self.speed)
        if not (self.found.keeps_changing or is_confirmed or is_hopeless):
            return False
        cause = "the walls or sources keep changing" if self.found.keeps_changing else "the flow keeps changing"
        return self._short(
            f"there is no steady state: {cause}. These values are from the last stretch of the run, and are not "
            "a long-time mean; give probes.times instead"
        )

    def _is_unstable(self) -> bool:
        if not self.obstacle and (self.seconds < CHEAP_SECONDS or not amplified_error(self.records[:-1])):
            return False
        why = "the flow is unstable: resolutions drift apart as it evolves, however fine"
        if not isinstance(self.problem.flow.pressure, str):
            why += '; a frozen pressure can cause this, so try pressure.type = "solve"'
        return self._short(why)

    def _is_accurate_or_stuck(self) -> bool:
        goals, velocity = self.goals, self.solution.estimates["velocity"]
        if self.is_enough():
            return not self._others_missed or bool(self.obstacle) or self.seconds > OPTIONAL_SECONDS
        why = self.obstacle
        if self._has_stalled():
            why = "refining has stopped helping"
        elif not why and self.seconds > OPTIONAL_SECONDS and not self.method.has_tolerance:
            why = "give a tolerance to refine further"
        if why is None:
            return False
        if not goals.is_acceptable(self._excess):
            return self._short(f"{goals.shortfall(velocity)}: {why}")
        self.solution.warnings.append(f"{goals.shortfall(velocity)}: {why}")
        return True

    def _has_stalled(self) -> bool:
        if len(self.records) < RUNGS_TO_ASSESS + 2 or self.seconds < CHEAP_SECONDS:
            return False
        earlier = assess(self.records[:-2], list(self.problem.flow.scalars))["velocity"].map(np.concatenate)
        return self._excess > _STALLED * self.goals.velocity_excess(earlier)
