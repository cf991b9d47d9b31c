"""The stopping criterion: whether to refine again, and if not, what the result falls short of."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from ...results.keys import group_of, is_statistic, is_total, split_statistic
from ...running.method import Method
from ..observe.level import Level
from ..observe.quantities import IMBALANCE, WARMING
from ..plan.cost import MOST_BYTES, MOST_SECONDS, Cost, cost_of
from ..plan.planner import Planner
from ..plan.resolution import LEVELS_TO_ASSESS, REFINEMENT
from .error_model import assessed
from .phase import amplified_error, is_out_of_phase
from .tolerances import ACCEPTABLE_EXCESS, Tolerances

# The cost of the next level, in seconds of one core, beyond which it is not run:
OPTIONAL_SECONDS = 60.0  # for the default tolerance
CHEAP_SECONDS = 10.0  # when refining has not been helping, or cannot help enough
_FOR_STATISTICS = 2.0  # times the first, since they take many periods
_PRESSURE_LEVELS = 4.0  # times the last level, for the one that would bring the pressure within a given tolerance
_MOST_LEVELS = 24
_TARGETS_ON_A_PATCH = 100
_STALLED = 0.8  # of the error two levels ago
_COARSE_REYNOLDS = 20.0  # of one cell
_SURE_REYNOLDS = 100.0  # of one cell, above which a jet may break up for want of cells
_BEST_ORDER = 4.0  # that the error could fall at


@dataclass(frozen=True)
class Decision:
    """The `reason` of a final decision may be a `shortfall`. `warnings` go with the result."""

    is_final: bool
    reason: str
    shortfall: str | None = None
    warnings: tuple[str, ...] = ()


def too_fast(planner: Planner, cell_size: float) -> str | None:
    if planner.speed * cell_size / planner.problem.flow.nu <= _COARSE_REYNOLDS:
        return None
    return f"the Reynolds number, about {planner.reynolds:.2g}, is too high to resolve"


class StoppingCriterion:
    """Of the `levels` so far. The `planner` would make the next."""

    def __init__(self, method: Method, planner: Planner, levels: list[Level]) -> None:
        self.method = method
        self.planner = planner
        self.problem = planner.problem
        self.levels = levels
        self.tolerances = Tolerances(method, self.problem.original, levels)

    def decide(self) -> Decision:
        last, has_given_cells = self.levels[-1], self.planner.choices.cell_size
        if last.is_unsteady:
            return self._without_steady_state()
        if last.is_aperiodic:
            return self._without_periodic_state()
        if len(self.levels) < LEVELS_TO_ASSESS:
            if self._obstacle and not has_given_cells and last.index + 1 >= LEVELS_TO_ASSESS:
                return self._short(f"the error could not be assessed: {self._obstacle}")
            return Decision(False, f"an error bar needs {LEVELS_TO_ASSESS} levels")
        if self._is_suspect:
            return self._without_steady_state()
        if self._is_unstable:
            return self._when_unstable()
        if fault := self._fault:
            return Decision(True, fault, fault)
        if has_given_cells and not self.method.has_tolerance:
            return Decision(True, "the given cell_size is reached")
        if enough := self.enough():
            if not self.missed or self._obstacle or self._next.seconds > self.affordable_seconds:
                return enough
            return Decision(False, f"the tolerance is met, but not yet by {', '.join(self.missed)}")
        return self._when_inaccurate()

    def enough(self) -> Decision | None:
        """If all that must meet the tolerance does, so that more time would serve only the rest."""
        is_settled = not (self.levels[-1].is_unsteady or self._is_suspect or self._is_unstable)
        if len(self.levels) < LEVELS_TO_ASSESS or not is_settled or self._fault or self.excess > 1:
            return None
        warnings = []
        if self.missed:
            warnings.append(f"{', '.join(self.missed)}: less accurate than the velocity; see the error bars")
        bounded = filter(self.tolerances.is_beyond_refining, self._excesses)
        if above := list(filter(self.tolerances.is_above_tolerance, bounded)):
            warnings.append(
                f"{', '.join(above)}: above the tolerance, by an error that finer cells do not remove: that of an "
                "inlet's profile, of the drag against backflow at an outlet, or of a frequency in a short window"
            )
        return Decision(True, "the tolerance is met", warnings=tuple(warnings))

    @cached_property
    def _fault(self) -> str | None:
        """What no further level would mend."""
        if name := self.tolerances.warming_scalar():
            return (
                f"there is no steady state: what enters the scalar {name} does not balance what leaves, and no wall "
                "holds it. These values leave out its even rise; give probes.times instead"
            )
        floating = [key.removeprefix(WARMING) for key in self.levels[-1].observed if key.startswith(WARMING)]
        if floating and self.planner.scales.start > self.problem.flow.initial_time:
            return (
                f"no wall holds the scalar {floating[0]}, so its mean depends on what the data did before they "
                "settled, which these values leave out; give a late time instead"
            )
        unknown = [key for key, excess in self._excesses.items() if math.isinf(excess)]
        return f"{', '.join(unknown)}: the value or its error is not a number" if unknown else None

    @property
    def excess(self) -> float:
        """The largest error over its tolerance, of all that must meet it."""
        return self._excesses[self._worst]

    @property
    def refining_seconds(self) -> float:
        """Of one more level, for an output that is not judged here. They are infinite if it is beyond reach."""
        is_affordable = self.method.has_tolerance or self._next.seconds < OPTIONAL_SECONDS
        return (
            self._next.seconds if is_affordable and not (self._obstacle or self.planner.choices.cell_size) else math.inf
        )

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
        spent = cost_of(self.planner, self.levels[-1].index).seconds
        return math.inf if to_reach < CHEAP_SECONDS + _PRESSURE_LEVELS * spent else CHEAP_SECONDS / 2

    @cached_property
    def missed(self) -> dict[str, float]:
        """All that is short of its aim, with its error over that."""
        return {key: excess for key, excess in self._excesses.items() if not excess <= 1}

    def targets(self) -> np.ndarray:
        """The places of all that is missed, of shape (dimension, n). There are none if one of them has no place."""
        problem, wall, places = self.problem, self.planner.scales.wall, []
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
        keys = [*self.tolerances.allowed, IMBALANCE]
        if self.problem.output.statistics:
            has_phase = not is_out_of_phase(self.levels)
            keys = [key for key in keys if is_statistic(key) or (has_phase and not is_total(key))]
        return {key: self.tolerances.excess(key) for key in keys}

    @cached_property
    def _worst(self) -> str:
        """A given tolerance binds all that was asked for. The default binds the velocity, drops, means and extremes."""

        def is_bound(key: str) -> bool:
            if self.method.has_tolerance or not self.problem._has_probes:
                return key != "pressure"
            return group_of(key) in ("velocity", "drops") or split_statistic(key)[1] in ("mean", "min", "max")

        return max(filter(is_bound, self._excesses), key=self._excesses.__getitem__)

    @cached_property
    def _is_unstable(self) -> bool:
        return not self.problem.output.statistics and bool(amplified_error(self.levels))

    @cached_property
    def _next(self) -> Cost:
        return cost_of(self.planner, self.levels[-1].index + 1)

    @cached_property
    def _obstacle(self) -> str | None:
        if self._next.bytes > MOST_BYTES or self.levels[-1].index + 1 >= _MOST_LEVELS:
            return f"the next resolution would need too much memory ({self._next})"
        if self._next.seconds > MOST_SECONDS and not self.method.max_seconds:
            return f"the next resolution would take too long ({self._next}); max_seconds lifts that limit"
        return None

    def _short(self, why: str) -> Decision:
        doubt = too_fast(self.planner, self._smallest_cell)
        return Decision(True, why, f"{why}. {doubt.replace('the', 'The', 1)}" if doubt else why)

    def _without_steady_state(self) -> Decision:
        """Cells that are too coarse can swing by themselves, so a finer level has to confirm it."""
        before = self.levels[-2:-1]
        is_repeated = self.levels[-1].is_unsteady and any(
            level.is_unsteady or (level.growth or 0) > 0 for level in before
        )
        advice = "give probes.times instead, and output.statistics for the mean and swing of its totals"
        if is_repeated and (self._is_resolved or self._obstacle or self._next.seconds > OPTIONAL_SECONDS):
            why = "a disturbance grows" if self.levels[-1].growth else "the flow keeps changing"
            return self._short(
                f"there is no steady state: {why}, on two sizes of cell. These values are of a state that the flow "
                f"leaves, and are not a long-time mean; {advice}"
            )
        if self._obstacle:
            return self._short(f"the flow seems to leave this state, but finer cells could not confirm that; {advice}")
        return Decision(False, "finer cells must confirm that there is no steady state")

    def _without_periodic_state(self) -> Decision:
        """Coarse cells can flicker by themselves, so a finer level has to confirm it."""
        if not (any(level.is_aperiodic for level in self.levels[:-1]) or self._obstacle):
            return Decision(False, "finer cells must confirm that the flow does not repeat")
        return self._short(
            "the flow does not repeat with the period of its data: it may shed at its own frequency or double its "
            "period, or a scalar may warm for ever. These values are of the last lap, and have no bars; ask for "
            "statistics over a long window, without repeat"
        )

    @property
    def _is_suspect(self) -> bool:
        """Whether a mode of the last steady state grows, which no paths have yet tried."""
        return (self.levels[-1].growth or 0) > 0

    @property
    def _smallest_cell(self) -> float:
        return float(self.levels[-1].cell_size / 2 ** self.levels[-1].grid.most_halvings)

    @property
    def _is_resolved(self) -> bool:
        return self.planner.speed * self._smallest_cell < _SURE_REYNOLDS * self.problem.flow.nu

    def _when_unstable(self) -> Decision:
        if not self._obstacle and (self._next.seconds < CHEAP_SECONDS or not amplified_error(self.levels[:-1])):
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
            return Decision(True, why, warnings=(f"{miss}: {why}",))
        return self._short(f"{miss}: {why}")

    def _beyond_reach(self) -> str | None:
        """If even the best order would not meet the tolerance within the memory."""
        dimension = self.problem.flow.dimension
        finest = REFINEMENT * (MOST_BYTES / self._next.bytes) ** (1 / dimension)  # times finer than the last level
        if not self.excess > finest**_BEST_ORDER:
            return None
        cells = self.levels[-1].cells * self.excess ** (dimension / _BEST_ORDER)
        reachable = self.excess / finest**2 * self.tolerances.allowed.get(self._worst, self.tolerances.relative)
        return f"that needs over {cells:.1g} cells, too many for the memory; about {reachable:.1g} is within reach"

    def _has_stalled(self) -> bool:
        if len(self.levels) < LEVELS_TO_ASSESS + 2 or self._next.seconds < CHEAP_SECONDS:
            return False
        earlier = assessed(self.levels[:-2], self.problem.original.formulas(0))[self._worst].estimate.error
        now = self.tolerances.assessments[self._worst].estimate.error
        return bool(np.nan_to_num(now).max() > _STALLED * np.nan_to_num(earlier).max())
