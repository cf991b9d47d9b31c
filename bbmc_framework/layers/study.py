"""Ever finer levels, until the error is small enough or refining is of no use."""

import logging
import math
from dataclasses import replace

import numpy as np

from ..running.job import Job
from ..running.method import Method
from ..running.solution import Solution, no_estimate
from ..running.stored import from_stored, to_stored
from .drive.driver import drive
from .drive.indicators import error_indicators
from .drive.outcome import Reason, Replan, Solved
from .drive.run import Run
from .drive.runs import Runs
from .drive.workspace import prepare_ahead
from .estimate.report import report, solution_of
from .estimate.stopping import Decision, StoppingCriterion, too_fast
from .plan.adaptation import adaptation
from .plan.alignment import aligned
from .plan.cost import cost_of, refuse_beyond_reach
from .plan.planner import Planner, first_plan
from .plan.resolution import LEVELS_TO_ASSESS, REPLICAS, Choices, Outlets
from .plan.scales import Scales, scales_of
from .replanning import MOST_FAILURES, advanced, is_hopeless, is_judged, objection, patience_of, replanned
from .state import EARLIER_KEYS, STATE_KEY, Ladder, StudyState

_WORTH_PLANNING = 1.0  # seconds of the next level
_INDICATED_SNAPSHOTS = 5
_RUNAWAY = 1e3  # times the expected speed
log = logging.getLogger("bbmc")


class ConvergenceStudy:
    def __init__(self, job: Job, method: Method, choices: Choices) -> None:
        self.job = job
        self.method = method
        self.problem = job.problem
        job.begin_set_up("measuring the flow")
        self.scales: Scales = job.call(scales_of)
        problem = aligned(job.problem)
        self._planner = Planner(problem, self.scales, choices, first_plan(problem, self.scales.speed))
        self.state = StudyState(Ladder(self._planner.plan, self._planner.first_index))
        if STATE_KEY in job.state:
            self.state = from_stored(StudyState, job.state[STATE_KEY])
        self.notes: list[str] = []
        if [job.state.pop(key) for key in EARLIER_KEYS if key in job.state]:
            self.notes.append("the saved run used an earlier scheme of layers, so it was solved again from the start")
        sizes = self.scales.width, self.planner.speed, self.planner.reynolds
        log.info("the fluid is %.3g wide, and moves at about %.3g: Re %.2g", *sizes)
        refuse_beyond_reach(self.planner, bool(method.max_seconds))

    def solve(self, beyond: int = 0) -> Solution:
        """It goes on at least until the last level has more cells than `beyond`."""
        while self.state.setbacks.count(Reason.DIVERGED) < MOST_FAILURES:
            if self.state.ladder.levels and not (self.state.progress or self.state.superseded):
                criterion = self.criterion()
                decision = criterion.decide()
                if decision.is_final and self.state.shown.levels[-1].cells <= beyond:
                    decision = Decision(False, "what the flow carries needs a finer velocity")
                log.info("%s: %s", "stopping" if decision.is_final else "refining", decision.reason)
                if decision.is_final:
                    return self._decided(decision)
                self._enter(self._adapted(criterion))
            match self._driven():
                case Solved() as solved:
                    self._enter(advanced(self.state, self.planner, solved))
                case Replan(Reason.NOT_CONVERGED) if is_hopeless(self.state, self.planner):
                    return self._not_converged()
                case Replan() as replan:
                    self._enter(replanned(self.state, self.planner, replan))
        why = f"the run diverges at every resolution tried; the Reynolds number is about {self.planner.reynolds:.2g}"
        return no_estimate(self.problem, why)

    @property
    def planner(self) -> Planner:
        self._planner = self._planner.with_plan(self.state.ladder.plan)
        return self._planner

    def so_far(self) -> Solution | None:
        """What a run that is stopped can show, with the Reynolds number if that is what holds it up."""
        solution = self._report() if self.state.shown.levels else None
        ahead = self.planner.resolution(self.state.ladder.index + 2)
        if doubt := too_fast(self.planner, ahead.cell_size / 2**ahead.grid.most_halvings):
            solution = solution or no_estimate(self.problem)
            solution.warnings.append(f"{doubt} so soon")
        return solution

    def good_enough(self) -> Solution | None:
        """The last finished level, if it meets the tolerance."""
        if not self.state.shown.levels or self.planner.choices.cell_size:
            return None
        decision = self.criterion().enough()
        return self._decided(decision) if decision else None

    def _not_converged(self) -> Solution:
        size = self.planner.resolution(self.state.ladder.index).cell_size
        why = f"the solver failed: its steady iteration did not converge on cells of {size:.3g}"
        if doubt := too_fast(self.planner, size):
            why += f"; {doubt}. If the flow is not steady, give probes.times"
        return replace(self._report(), shortfall=why) if self.state.shown.levels else no_estimate(self.problem, why)

    def _report(self) -> Solution:
        solution = report(self.problem, self.state.shown.levels)
        solution.warnings += self.notes
        return solution

    def criterion(self) -> StoppingCriterion:
        return StoppingCriterion(self.method, self.planner.with_plan(self.state.shown.plan), self.state.shown.levels)

    def _decided(self, decision: Decision) -> Solution:
        solution = self._report()
        return replace(solution, shortfall=decision.shortfall, warnings=[*solution.warnings, *decision.warnings])

    def _enter(self, state: StudyState) -> None:
        self.state = state
        self._save()

    def _save(self) -> None:
        self.job.state[STATE_KEY] = to_stored(self.state)

    def _driven(self) -> Solved | Replan:
        state, planner = self.state, self.planner
        index, levels = state.ladder.index, state.ladder.levels
        has_noise = bool(levels) and not levels[-1].is_unsteady
        replicas = 1 if index < 0 else planner.choices.replicas or (1 if has_noise else REPLICAS)
        is_known = any(level.observed["velocity"].resisted is not None for level in levels[1 - LEVELS_TO_ASSESS :])
        tries_resistance = planner.plan.outlets == Outlets.RESIST and not is_known
        label = self._announced(replicas)
        runs = Runs(self.job, self.scales, self._leader(index), replicas, tries_resistance, state.progress, self._save)
        if index >= 0 and len(levels) < LEVELS_TO_ASSESS - 1:
            self.job.hint(prepare_ahead, planner.resolution(index + 1))
        patience = patience_of(state, planner, bool(self.method.max_seconds)) if planner.is_steady else None
        outcome = drive(runs, label, cost_of(planner, index).seconds, state.start, patience)
        if isinstance(outcome, Replan):
            return outcome
        log.info("  %d cells, %d layers", outcome.level.cells, outcome.level.layers)
        return objection(state, planner, outcome) or outcome

    def _leader(self, index: int) -> Run:
        state, planner = self.state, self.planner
        return Run(
            planner.resolution(index),
            has_bridge=self.method.wall == "bridge",
            rounds=planner.choices.rounds,
            seed=self.method.seed,
            limit=_RUNAWAY * max(planner.speed, self.scales.speed, planner.viscous_speed),
            resistance=float(planner.plan.outlets != Outlets.FREE),
            is_judged=index >= 0 and is_judged(state, planner),
            is_suspect=any((level.growth or 0) > 0 for level in state.shown.levels[-1:]),
        )

    def _announced(self, replicas: int) -> str:
        """The label of the next level's progress bar."""
        resolution = self.planner.resolution(self.state.ladder.index)
        name = f"level {resolution.index + 1}" if resolution.index >= 0 else "a first guess"
        grid = f"{' x '.join(map(str, resolution.grid.shape))}, halved up to {resolution.grid.most_halvings} times"
        sizes = resolution.cell_size, grid, resolution.step, replicas * len(self.problem.members)
        log.info("%s: cells of %.3g on a grid of %s, step %.3g, %d run(s)", name, *sizes)
        label = f"{name}, cells of {resolution.cell_size:.3g}"
        if len(levels := self.state.shown.levels) >= LEVELS_TO_ASSESS and self.problem._has_probes:
            error = solution_of(self.problem, levels).estimates["velocity"].error.max()
            label += f", error so far {error:.2g}" if np.isfinite(error) else ""
        self.job.begin_set_up(f"{label}: setting up")
        return label

    def _adapted(self, criterion: StoppingCriterion) -> StudyState:
        """With a new ladder, if cells that follow the error would reach the tolerance much sooner."""
        state, planner, last = self.state, self.planner, self.state.ladder.levels[-1]
        has_fixed_cells = planner.choices.cell_size or Reason.MISADAPTED in state.setbacks
        # The error of long steps looks like that of cells, and smaller cells would not shorten them.
        if has_fixed_cells or last.long_step or len(state.ladder.levels) < LEVELS_TO_ASSESS:
            return state
        excess = max(criterion.missed.values(), default=0.0)
        is_cheap = cost_of(planner, last.index + 1).seconds < _WORTH_PLANNING
        planned = planner.resolution(last.index)
        is_replanned = (planned.grid, planned.step) != (last.grid, last.step)
        if is_cheap or is_replanned or not 1 < excess < math.inf or not last.fields:
            return state
        self.job.begin_set_up("choosing the cells")
        snapshots = np.array([instant.fields for instant in last.fields.mean[::-3][:_INDICATED_SNAPSHOTS]])
        indicators = self.job.call(error_indicators, self._leader(last.index), snapshots, criterion.targets())
        if not (chosen := adaptation(planner, last.index, indicators, excess, criterion.affordable_seconds)):
            return state
        log.info("  beginning again on cells that follow the error, at %.2g of the cost", chosen.saving)
        ladder = Ladder(replace(planner.plan, marks=chosen.marks), chosen.index)
        return replace(state, ladder=ladder, superseded=state.ladder)
