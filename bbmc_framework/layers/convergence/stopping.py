"""The stopping criterion: whether to refine again, and if not, what the result falls short of."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from ...results.keys import group_of, is_statistic, is_total, split_statistic
from ...running.method import Method
from ...running.solution import Solution
from .cost import MOST_BYTES, MOST_SECONDS, Cost, cost_of
from .error_estimate import amplified_error, extrapolated, is_out_of_phase
from .levels import LEVELS_TO_ASSESS, REFINEMENT, Refinement
from .state import StudyState
from .tolerances import ACCEPTABLE_EXCESS, Tolerances

# The cost of the next level, in seconds of one core, beyond which it is not run:
OPTIONAL_SECONDS = 60.0  # for the default tolerance
CHEAP_SECONDS = 10.0  # when refining has not been helping, or cannot help enough
_FOR_STATISTICS = 2.0  # times the first, since they take many periods
_PRESSURE_SECONDS = 200.0  # of the level that would bring the pressure within a given tolerance
_MOST_LEVELS = 24
_TARGETS_ON_A_PATCH = 100
_STALLED = 0.8  # of the error two levels ago
_COARSE_REYNOLDS = 20.0  # of one cell
_SURE_REYNOLDS = 100.0  # of one cell, above which a jet may break up for want of cells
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
        self.tolerances = Tolerances(
            method, self.problem.original, self.results[-1].monitors, refinement.scales, solution
        )

    def decide(self) -> Decision:
        if self.results[-1].is_unsteady:
            return self._without_steady_state()
        if len(self.results) < LEVELS_TO_ASSESS:
            if self._obstacle and not self.refinement.cell_size and self.state.index >= LEVELS_TO_ASSESS:
                return self._short(f"the error could not be assessed: {self._obstacle}")
            return Decision(False, f"an error bar needs {LEVELS_TO_ASSESS} levels")
        if self.results[-1].is_unstable:
            return self._with_unstable_state()
        if self._is_unstable:
            return self._when_unstable()
        if self.refinement.cell_size and not self.method.has_tolerance:
            return Decision(True, "the given cell_size is reached")
        if enough := self.enough():
            if not self.missed or self._obstacle or self._next.seconds > self.affordable_seconds:
                return enough
            return Decision(False, f"the tolerance is met, but not yet by {', '.join(self.missed)}")
        return self._when_inaccurate()

    def enough(self) -> Decision | None:
        """If all that must meet the tolerance does, so that more time would serve only the rest."""
        if (
            len(self.results) < LEVELS_TO_ASSESS
            or self.results[-1].is_unsteady
            or self.results[-1].is_unstable
            or self._is_unstable
        ):
            return None
        if not self.excess <= 1:  # an unknown error is not enough
            return None
        warning = f"{', '.join(self.missed)}: less accurate than the velocity; see the error bars"
        return Decision(True, "the tolerance is met", warning=warning if self.missed else None)

    @property
    def excess(self) -> float:
        """The largest error over its tolerance, of all that must meet it."""
        return self._excesses[self._worst]

    @property
    def affordable_seconds(self) -> float:
        """For one more level."""
        if self.excess > 1 and self.method.has_tolerance:
            return math.inf
        if list(self.missed) != ["pressure"] or self.excess > 1:
            return OPTIONAL_SECONDS * (_FOR_STATISTICS if self.problem.output.statistics else 1)
        # The pressure at probes comes with every run, wanted or not, and converges slowly behind a sharp rim.
        to_reach = self._next.seconds * self.missed["pressure"] ** (self.problem.flow.dimension / 2)
        if not self.method.has_tolerance:
            return CHEAP_SECONDS
        return math.inf if to_reach < _PRESSURE_SECONDS else CHEAP_SECONDS / 2

    @cached_property
    def missed(self) -> dict[str, float]:
        """All that is short of its aim, with its error over that."""
        return {key: excess for key, excess in self._excesses.items() if not excess <= 1}

    def targets(self) -> np.ndarray:
        """The places of all that is missed, of shape (dimension, n). There are none if one of them has no place."""
        problem, wall, places = self.problem, self.refinement.scales.wall, []
        for key in self.missed:
            if not is_total(key):
                is_missed = ~(self.tolerances.errors(key) <= self.tolerances.allowed[key])
                places.append(problem.points[is_missed.reshape(len(problem.times), -1).any(axis=0)].T)
                continue
            patches = problem.flow.domain.patches
            is_named = np.array([fnmatchcase(name, key.rpartition("/")[2]) for name in patches])[wall.patch]
            if group_of(key).startswith("flow_rates") or not is_named.any():
                return wall.x[:, :0]
            places.append(wall.x[:, is_named][:, :: 1 + is_named.sum() // _TARGETS_ON_A_PATCH])
        return np.hstack(places)

    @cached_property
    def _excesses(self) -> dict[str, float]:
        """With statistics, totals at single times are not judged, and out of phase nothing else is."""
        keys = [*self.tolerances.allowed, "mass_imbalance"]
        if self.problem.output.statistics:
            has_phase = not is_out_of_phase(self.results)
            keys = [key for key in keys if is_statistic(key) or (has_phase and not is_total(key))]
        return {key: self.tolerances.excess(key) for key in keys}

    @cached_property
    def _worst(self) -> str:
        """A given tolerance binds all that was asked for. The default one binds the velocity, means and extremes."""

        def is_bound(key: str) -> bool:
            return (
                key != "pressure"
                if self.method.has_tolerance or not self.problem._has_probes
                else key == "velocity" or split_statistic(key)[1] in ("mean", "min", "max")
            )

        bound = [key for key in self._excesses if is_bound(key)]
        return bound[int(np.argmax([self._excesses[key] for key in bound]))]

    @cached_property
    def _is_unstable(self) -> bool:
        return not self.problem.output.statistics and bool(amplified_error(self.results))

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
        doubt = too_fast(self.refinement, self.results[-1].cell_size / 2 ** self.results[-1].halvings)
        return Decision(True, why, f"{why}. {doubt.replace('the', 'The', 1)}" if doubt else why)

    def _without_steady_state(self) -> Decision:
        """Cells that are too coarse can swing by themselves, so a finer level has to confirm it."""
        needed, keeps_changing = (
            2 if self._next.seconds > CHEAP_SECONDS / 4 else LEVELS_TO_ASSESS,
            self.refinement.scales.keeps_changing,
        )
        is_confirmed = sum(each.is_unsteady for each in self.results[-needed:]) == needed
        is_confirmed &= self._is_resolved or self._next.seconds > OPTIONAL_SECONDS
        if not (keeps_changing or is_confirmed or self._obstacle or self.refinement.is_out_of_reach):
            return Decision(False, "finer cells must confirm that there is no steady state")
        cause = "the walls or sources keep changing" if keeps_changing else "the flow keeps changing"
        return self._short(
            f"there is no steady state: {cause}. These values are from the last stretch of the run, and are not "
            "a long-time mean; give probes.times instead, and output.statistics for the mean and swing of its totals"
        )

    @property
    def _is_resolved(self) -> bool:
        last = self.results[-1]
        return bool(self.refinement.speed * last.cell_size / 2**last.halvings < _SURE_REYNOLDS * self.problem.flow.nu)

    def _with_unstable_state(self) -> Decision:
        is_dear = self._next.seconds > (MOST_SECONDS / 3 if self.method.has_tolerance else OPTIONAL_SECONDS)
        if not (self._obstacle or is_dear or (self._is_resolved and self.results[-2].is_unstable)):
            return Decision(False, "finer cells must tell whether this steady state is stable")
        return self._short(
            "these values are of a steady state that a disturbance leaves, at least on these cells; give "
            "probes.times instead, and output.statistics for the mean and swing of its totals"
        )

    def _when_unstable(self) -> Decision:
        if not self._obstacle and (self._next.seconds < CHEAP_SECONDS or not amplified_error(self.results[:-1])):
            return Decision(False, "the levels drift apart as the flow evolves")
        why = "the flow is unstable: resolutions drift apart as it evolves, however fine"
        if not isinstance(self.problem.flow.pressure, str):
            why += '; a frozen pressure can cause this, so try pressure.type = "solve"'
        else:
            why += "; if it oscillates, ask for output.statistics"
        return self._short(why)

    def _when_inaccurate(self) -> Decision:
        why, miss = self._obstacle, self.tolerances.shortfall(self._worst)
        if self._has_stalled():
            why = "refining has stopped helping"
        elif not why and self._next.seconds > self.affordable_seconds:
            why = "give a tolerance to refine further"
        elif not why and self._next.seconds > CHEAP_SECONDS and not self.method.max_seconds:
            why = self._beyond_reach()
        if why is None:
            return Decision(False, miss)
        if not self.method.has_tolerance and self.excess < ACCEPTABLE_EXCESS:
            return Decision(True, why, warning=f"{miss}: {why}")
        return self._short(f"{miss}: {why}")

    def _beyond_reach(self) -> str | None:
        """If even the best order would not meet the tolerance within the memory."""
        dimension = self.problem.flow.dimension
        finest = REFINEMENT * (MOST_BYTES / self._next.bytes) ** (1 / dimension)  # times finer than the last level
        if not self.excess > finest**_BEST_ORDER:
            return None
        cells = self.results[-1].cells * self.excess ** (dimension / _BEST_ORDER)
        reachable = self.excess / finest**2 * self.tolerances.allowed.get(self._worst, self.tolerances.relative)
        return f"that needs over {cells:.1g} cells, too many for the memory; about {reachable:.1g} is within reach"

    def _has_stalled(self) -> bool:
        if len(self.results) < LEVELS_TO_ASSESS + 2 or self._next.seconds < CHEAP_SECONDS:
            return False
        scalars = list(self.problem.flow.scalars)
        earlier, now = (extrapolated(each, scalars)[self._worst].error for each in (self.results[:-2], self.results))
        return bool(np.nan_to_num(now).max() > _STALLED * np.nan_to_num(earlier).max())
