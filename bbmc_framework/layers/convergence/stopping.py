"""The stopping criterion: whether to refine again, and if not, what the result falls short of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...running.method import Method
from ...running.solution import Solution
from .cost import MOST_BYTES, MOST_SECONDS, Cost, cost_of
from .error_estimate import amplified_error, extrapolated
from .levels import LEVELS_TO_ASSESS, REFINEMENT, Refinement
from .state import StudyState
from .tolerances import Tolerances

# The cost of the next level, in seconds of one core, beyond which it is not run:
OPTIONAL_SECONDS = 60.0  # for the default tolerance, or for outputs other than the velocity
CHEAP_SECONDS = 10.0  # when refining has not been helping, or cannot help enough
_MOST_LEVELS = 24
_STALLED = 0.8  # of the error two levels ago
_COARSE_REYNOLDS = 20.0  # of one cell
_BEST_ORDER = 4.0  # that the error could fall at


@dataclass(frozen=True)
class Decision:
    """The `reason` of a final decision may be a `shortfall`. A `warning` goes with the result."""

    is_final: bool
    reason: str
    shortfall: str | None = None
    warning: str | None = None


def too_fast(refinement: Refinement, cell_size: float) -> str | None:
    if refinement.speed * cell_size / refinement.problem.flow.nu <= _COARSE_REYNOLDS:
        return None
    return f"the Reynolds number, about {refinement.reynolds:.2g}, is too high to resolve"


class StoppingCriterion:
    """`solution` is what the finished levels of `state` support. Each level has `rounds` times the usual paths."""

    def __init__(
        self, method: Method, refinement: Refinement, state: StudyState, solution: Solution, rounds: int
    ) -> None:
        self.method, self.refinement, self.state, self.solution, self._rounds = (
            method,
            refinement,
            state,
            solution,
            rounds,
        )
        self.problem, self.results = refinement.problem, state.results
        self.tolerances = Tolerances(method, self.problem, self.results[-1].monitors, refinement.scales)

    def decide(self) -> Decision:
        if self.results[-1].is_unsteady:
            return self._without_steady_state()
        if len(self.results) < LEVELS_TO_ASSESS:
            if self._obstacle and not self.refinement.cell_size and self.state.index >= LEVELS_TO_ASSESS:
                return self._short(f"the error could not be assessed: {self._obstacle}")
            return Decision(False, f"an error bar needs {LEVELS_TO_ASSESS} levels")
        if amplified_error(self.results):
            return self._when_unstable()
        if self.refinement.cell_size and not self.method.has_tolerance:
            return Decision(True, "the given cell_size is reached")
        if enough := self.enough():
            # The pressure comes with every run, so it may not be wanted.
            affordable = CHEAP_SECONDS if self._others_missed == ["pressure"] else OPTIONAL_SECONDS
            if not self._others_missed or self._obstacle or self._next.seconds > affordable:
                return enough
            return Decision(False, f"the velocity meets its tolerance, but not yet {', '.join(self._others_missed)}")
        return self._when_inaccurate()

    def enough(self) -> Decision | None:
        """If the velocity meets its tolerance, so that more time would serve only the other outputs."""
        if len(self.results) < LEVELS_TO_ASSESS or self.results[-1].is_unsteady or amplified_error(self.results):
            return None
        if not self.excess <= 1:  # an unknown error is not enough
            return None
        missed = ", ".join(self._others_missed)
        return Decision(
            True,
            "the tolerance is met",
            warning=f"{missed}: less accurate than the velocity; see the error bars" if missed else None,
        )

    @cached_property
    def excess(self) -> float:
        """The velocity's error over its tolerance."""
        return self.tolerances.velocity_excess(self.solution.estimates["velocity"])

    @cached_property
    def _others_missed(self) -> list[str]:
        return self.tolerances.others_missed(self.solution)

    @cached_property
    def _next(self) -> Cost:
        return cost_of(self.refinement, self.refinement.level(self.state.index), self._rounds)

    @cached_property
    def _obstacle(self) -> str | None:
        if self._next.bytes > MOST_BYTES or self.state.index >= _MOST_LEVELS:
            return f"the next resolution would need too much memory ({self._next})"
        if self._next.seconds > MOST_SECONDS and not self.method.max_seconds:
            return f"the next resolution would take too long ({self._next}); max_seconds lifts that limit"
        return None

    def _short(self, why: str) -> Decision:
        doubt = too_fast(self.refinement, self.results[-1].cell_size)
        return Decision(True, why, f"{why}. {doubt.replace('the', 'The', 1)}" if doubt else why)

    def _without_steady_state(self) -> Decision:
        """Cells that are too coarse can swing by themselves, so a finer level has to confirm it."""
        needed, keeps_changing = (
            2 if self._next.seconds > CHEAP_SECONDS / 4 else LEVELS_TO_ASSESS,
            self.refinement.scales.keeps_changing,
        )
        is_confirmed = sum(each.is_unsteady for each in self.results[-needed:]) == needed
        if not (keeps_changing or is_confirmed or self._obstacle or self.refinement.is_out_of_reach):
            return Decision(False, "finer cells must confirm that there is no steady state")
        cause = "the walls or sources keep changing" if keeps_changing else "the flow keeps changing"
        return self._short(
            f"there is no steady state: {cause}. These values are from the last stretch of the run, and are not "
            "a long-time mean; give probes.times instead"
        )

    def _when_unstable(self) -> Decision:
        if not self._obstacle and (self._next.seconds < CHEAP_SECONDS or not amplified_error(self.results[:-1])):
            return Decision(False, "the levels drift apart as the flow evolves")
        why = "the flow is unstable: resolutions drift apart as it evolves, however fine"
        if not isinstance(self.problem.flow.pressure, str):
            why += '; a frozen pressure can cause this, so try pressure.type = "solve"'
        return self._short(why)

    def _when_inaccurate(self) -> Decision:
        why, miss = self._obstacle, self.tolerances.shortfall(self.solution.estimates["velocity"])
        if self._has_stalled():
            why = "refining has stopped helping"
        elif not why and self._next.seconds > OPTIONAL_SECONDS and not self.method.has_tolerance:
            why = "give a tolerance to refine further"
        elif not why and self._next.seconds > CHEAP_SECONDS and not self.method.max_seconds:
            why = self._beyond_reach()
        if why is None:
            return Decision(False, miss)
        if self.tolerances.is_acceptable(self.excess):
            return Decision(True, why, warning=f"{miss}: {why}")
        return self._short(f"{miss}: {why}")

    def _beyond_reach(self) -> str | None:
        """If even the best order would not meet the tolerance within the memory."""
        dimension = self.problem.flow.dimension
        finest = REFINEMENT * (MOST_BYTES / self._next.bytes) ** (1 / dimension)  # times finer than the last level
        if not self.excess > finest**_BEST_ORDER:
            return None
        cells = self.results[-1].cells * self.excess ** (dimension / _BEST_ORDER)
        reachable = self.excess / finest**2 * self.tolerances.allowed(self.solution.estimates["velocity"])
        return f"that needs over {cells:.1g} cells, too many for the memory; about {reachable:.1g} is within reach"

    def _has_stalled(self) -> bool:
        if len(self.results) < LEVELS_TO_ASSESS + 2 or self._next.seconds < CHEAP_SECONDS:
            return False
        earlier = extrapolated(self.results[:-2], list(self.problem.flow.scalars))["velocity"].map(np.concatenate)
        return self.excess > _STALLED * self.tolerances.velocity_excess(earlier)
