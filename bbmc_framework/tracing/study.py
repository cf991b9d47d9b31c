"""Rounds of whole paths, until each output meets its tolerance or nothing more would help."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..layers.estimate.error_model import velocity_change
from ..layers.estimate.stopping import CHEAP_SECONDS, OPTIONAL_SECONDS
from ..layers.estimate.tolerances import ACCEPTABLE_EXCESS
from ..layers.observe.level import Level
from ..layers.plan.cost import MOST_SECONDS
from ..layers.plan.resolution import LEVELS_TO_ASSESS
from ..results.keys import is_sensitivity
from ..results.result import Estimate
from ..running.job import Job
from ..running.method import Method
from ..running.solution import Solution
from ..running.stored import from_stored, to_stored
from . import tasks
from .assessment import as_shown, assessed
from .parameters import REPLICAS
from .questions.listing import questions_of
from .questions.question import Question
from .solution import with_estimates
from .survey import Remedy, Survey, Verdict, begun, verdict
from .tasks import Asked
from .walker import Carrier

STATE_KEY = "paths"
STEP_SECONDS = 1.8e-7  # of one core, in 3D
_SHORTEST_STEP = 2.0**-7
_INSURANCE = 0.1  # of the paths' cost, which a finer velocity may take before it is known to be needed
_PATIENT, _HELPING = 6.0, 0.9  # beyond this horizon, longer paths must leave at most this share of the truncation
_CAUSES = {
    Remedy.NONE: "the error of an inlet's profile or of a flow rate is too large",
    Remedy.SHORTER_STEPS: "shorter steps have stopped helping",
    Remedy.FINER_VELOCITY: "it needs a finer velocity",
    Remedy.LONGER_PATHS: "paths outlast their limit or the run, as in a closed eddy or at rest on a wall",
}
log = logging.getLogger("bbmc")


class Velocity(Protocol):
    """A solved velocity. `relative` is the tolerance that it was solved to."""

    @property
    def levels(self) -> Sequence[Level]: ...

    @property
    def solution(self) -> Solution: ...

    @property
    def relative(self) -> float: ...

    @property
    def refining_seconds(self) -> float:
        """Of one core, for one more level. They are infinite if there can be none."""

    def refine(self) -> None:
        """By one level, if that can be solved."""


@dataclass
class TracingState:
    """All the progress of the paths. They go through the level with so many `cells`, which may be `too_coarse`."""

    surveys: list[Survey] = field(default_factory=list)
    cells: int = 0
    too_coarse: int = 0
    steps: float = 0.0


class TracingStudy:
    def __init__(self, job: Job, method: Method, velocity: Velocity) -> None:
        self.job = job
        self.method = method
        self.velocity = velocity
        self.problem = job.problem._whole or job.problem
        self.state = from_stored(TracingState, job.state[STATE_KEY]) if STATE_KEY in job.state else TracingState()
        self._asked = [Asked(index) for index in range(len(self.problem.built(questions_of)))]
        self._views: dict[str, np.ndarray] = {}

    def solve(self, volume_nodes: Callable[[], np.ndarray | None]) -> None:
        """The nodes of the volume are known once the velocity is final."""
        self._reopen()
        self._survey()
        if self.problem._by_paths and (nodes := volume_nodes()) is not None:
            self._asked += [Asked(index, nodes) for index in range(tasks.count_in_volume(self.problem, nodes))]
            self._survey()
        carrier = self._carriers()[0]
        work = [
            (asked, carrier, survey.design, survey.prior, (self.method.seed, "views", question.label))
            for asked, survey in zip(self._asked, self.state.surveys, strict=False)
            if (question := asked.of(self.problem)).label.startswith("particles/")
        ]
        for _, arrays in self.job.map(tasks.views, work):
            self._views |= arrays

    def added_to(self, solution: Solution) -> Solution:
        """With all that the paths have given so far."""
        pairs = [
            (asked.of(self.problem), survey) for asked, survey in zip(self._asked, self.state.surveys, strict=False)
        ]
        solution = with_estimates(self.problem, solution, [(question, survey.estimates) for question, survey in pairs])
        solution.arrays |= self._views
        solution.warnings += dict.fromkeys(doubt for _, survey in pairs for doubt in survey.doubts)
        missed = sorted((survey for _, survey in pairs if survey.complaint), key=lambda survey: -survey.excess)
        if missed and (self.method.has_tolerance or missed[0].excess >= ACCEPTABLE_EXCESS) and not solution.shortfall:
            solution.shortfall = missed.pop(0).complaint
        solution.warnings += [survey.complaint for survey in missed[:3]]
        return solution

    @property
    def _aim(self) -> list[float]:
        """The relative tolerance and the absolute one. Without probes, `tolerance` is in the totals' own units."""
        if self.problem._has_probes:
            return [self.velocity.relative, 0.0]
        return [
            self.method.rtol or (0.0 if self.method.tolerance else self.velocity.relative),
            self.method.tolerance or 0.0,
        ]

    def _reopen(self) -> None:
        """A run that is resumed may have a tighter tolerance."""
        for index, (asked, survey) in enumerate(zip(self._asked, self.state.surveys, strict=False)):
            question = asked.of(self.problem)
            is_tighter = self.method.has_tolerance and any(np.less(self._aim, 0.9 * np.array(survey.aim or self._aim)))
            if question.is_bound and not survey.tasks and is_tighter:
                self.state.surveys[index] = replace(survey, spent=[]).restarted(question, survey.design)

    def _carriers(self) -> list[Carrier]:
        return [Carrier.of(level) for level in reversed(self.velocity.levels[-LEVELS_TO_ASSESS:])]

    def _survey(self) -> None:
        surveys = self.state.surveys
        while len(surveys) < len(self._asked) or any(survey.tasks for survey in surveys[: len(self._asked)]):
            self._follow_velocity()
            carriers = self._carriers()
            work = [(asked, carriers[0]) for asked in self._asked[len(surveys) :]]
            self.job.begin_set_up("placing the paths")
            for (asked, _), prior in self.job.map(tasks.prior, work):
                surveys.append(begun(asked.of(self.problem), prior))
                self._save()
            # The one with the fewest rounds goes first, so that a run that is stopped has some estimate of each.
            while going := [index for index in range(len(self._asked)) if self._is_going(surveys[index])]:
                index = min(going, key=lambda index: surveys[index].rounds)
                self._run_round(index, carriers)
                surveys[index] = self._after_round(self._asked[index].of(self.problem), surveys[index])
                self._save()

    def _is_going(self, survey: Survey) -> bool:
        """Once one waits for a finer velocity, so do all that already have an estimate."""
        is_waiting = any(other.waits_for_velocity for other in self.state.surveys)
        return bool(survey.tasks) and not (is_waiting and survey.estimates)

    def _follow_velocity(self) -> None:
        """Paths through one velocity cannot be pooled with those through another."""
        state = self.state
        if any(survey.waits_for_velocity for survey in state.surveys) and self.velocity.levels[-1].cells == state.cells:
            self.velocity.refine()
        is_new = self.velocity.levels[-1].cells != state.cells
        for index, (asked, survey) in enumerate(zip(self._asked, state.surveys, strict=False)):
            if survey.tasks and (is_new or survey.waits_for_velocity):
                spent = survey.spent + [Remedy.FINER_VELOCITY] * (not is_new)
                state.surveys[index] = replace(survey, spent=spent).restarted(asked.of(self.problem), survey.design)
        state.cells = self.velocity.levels[-1].cells
        self._save()

    def _save(self) -> None:
        self.job.state[STATE_KEY] = to_stored(self.state)

    def _run_round(self, index: int, carriers: list[Carrier]) -> None:
        asked, survey = self._asked[index], self.state.surveys[index]
        question, design = asked.of(self.problem), survey.design
        stream = self.method.seed, question.label, repr(question.place), survey.generation
        numbers = range(survey.done, survey.tasks)
        self.job.begin_stage(f"paths for {question.label}", len(numbers))
        work = ((asked, carriers, design, survey.draws, (*stream, survey.begun + number)) for number in numbers)
        for _, batch in self.job.map(tasks.tally, work):
            if survey.sums is None or survey.activity is None or survey.visits is None:
                survey.sums = np.zeros((REPLICAS, *batch.sums.shape))
                survey.activity = np.zeros_like(batch.activity)
                survey.visits = np.zeros_like(survey.prior)
            survey.sums[survey.done % REPLICAS] += batch.sums
            survey.activity += batch.activity
            survey.visits += survey.draws * design.density
            survey.steps += batch.path_steps
            survey.done += 1
            self.state.steps += batch.path_steps
            self.job.count_steps(np.array([batch.path_steps, 0.0, 0.0, 0.0, 0.0]))
            self.job.advance(1)
            self._save()

    def _after_round(self, question: Question, survey: Survey) -> Survey:
        assert survey.sums is not None
        levels = self.velocity.levels[-LEVELS_TO_ASSESS:]
        assessments = assessed(question, survey.design, survey.sums, levels, self.velocity.solution.totals)
        values = {key: one.estimate.value for key, one in assessments.items() if not is_sensitivity(key)}
        estimates = {
            key: as_shown(one.estimate, partial(question.shown, key)) if key in values else one.estimate
            for key, one in assessments.items()
        }
        doubts = question.doubts(survey.sums.sum(axis=0)[0, 0])
        doubts += [f"{key}: too few end within the run to give it" for key in values if np.isnan(values[key]).all()]
        survey = replace(survey, estimates=estimates, doubts=doubts, aim=self._aim, rounds=survey.rounds + 1)
        if not question.is_bound or len(levels) < LEVELS_TO_ASSESS:
            return survey.ended()
        allowed = {key: question.allowed(key, value, *self._aim) for key, value in values.items()}
        judged = partial(verdict, assessments, allowed, is_strict=self.method.has_tolerance)
        survey.spent = self._spent(survey, judged(survey.spent))
        return self._remedied(question, survey, judged(survey.spent), values)

    def _spent(self, survey: Survey, decided: Verdict) -> list[Remedy]:
        is_spent = {
            Remedy.FINER_VELOCITY: math.isinf(self.velocity.refining_seconds),
            Remedy.SHORTER_STEPS: survey.design.step <= _SHORTEST_STEP,
            Remedy.LONGER_PATHS: decided.remedy == Remedy.LONGER_PATHS
            and survey.design.horizon > _PATIENT
            and not decided.truncation < _HELPING * survey.truncation,
        }
        return sorted({*survey.spent, *(remedy for remedy, holds in is_spent.items() if holds)})

    def _remedied(self, question: Question, survey: Survey, decided: Verdict, values: dict[str, np.ndarray]) -> Survey:
        assert survey.activity is not None and survey.visits is not None
        survey.excess, design = decided.excess, survey.design
        state = f"{survey.visits.sum():.0f} draws, step {design.step:g}, {survey.steps:.2g} steps"
        log.info("%s: %s; %.2g of the tolerance: %s", decided.key, state, decided.excess, decided.remedy.name.lower())
        miss = f"the error of {decided.key} is {_largest(survey.estimates[decided.key]):.2g}, above the tolerance"
        if decided.remedy == Remedy.NONE:
            return survey.ended(f"{miss}: {_CAUSES[decided.cause]}" if decided.excess > 1 else "")
        if why := self._too_dear(survey, decided):
            return survey.ended(f"{miss}: {why}")
        density = question.density(survey.prior, survey.activity, survey.visits, decided.needs)
        anew = replace(design, density=question.fresh_density(survey.prior, density))
        match Remedy.FINER_VELOCITY if self._is_cheap_to_refine(question, survey, decided) else decided.remedy:
            case Remedy.SHORTER_STEPS:
                return survey.restarted(question, replace(anew, step=design.step / 2))
            case Remedy.LONGER_PATHS:
                longer = replace(anew, horizon=design.horizon * question.lengthening)
                return replace(survey, truncation=decided.truncation).restarted(question, longer)
            case Remedy.FINER_VELOCITY:
                return replace(survey, design=anew, waits_for_velocity=True)
        if (fellows := question.fellows(values)) > 2 * design.fellows:
            return survey.restarted(question, replace(anew, fellows=fellows))
        return survey.continued(replace(design, density=density), decided.growth)

    def _is_cheap_to_refine(self, question: Question, survey: Survey, decided: Verdict) -> bool:
        """The velocity's error shows only after many paths, which a finer level would then waste."""
        if decided.remedy != Remedy.MORE_PATHS or not question.needs_flow or Remedy.FINER_VELOCITY in survey.spent:
            return False
        next_round = STEP_SECONDS * survey.steps * (decided.growth - 1)
        if decided.suspects_velocity and self.velocity.refining_seconds < next_round:
            return True
        is_early = decided.mean_need > 1 / _INSURANCE
        is_cheap = self.velocity.refining_seconds < _INSURANCE * STEP_SECONDS * survey.steps * decided.mean_need
        return is_early and is_cheap and velocity_change(self.velocity.levels) > _INSURANCE * self.velocity.relative

    def _too_dear(self, survey: Survey, decided: Verdict) -> str | None:
        needed = STEP_SECONDS * survey.steps * (decided.mean_need if decided.remedy == Remedy.MORE_PATHS else 2)
        if not self.method.has_tolerance:
            next_round = STEP_SECONDS * survey.steps * (decided.growth - 1)
            return (
                "give a tolerance to send more paths"
                if STEP_SECONDS * self.state.steps + next_round > OPTIONAL_SECONDS
                else None
            )
        if self.method.max_seconds or needed < MOST_SECONDS or STEP_SECONDS * survey.steps < CHEAP_SECONDS:
            return None
        return f"that would take about {needed / 3600:.2g} hours of one core; max_seconds lifts this limit"


def _largest(estimate: Estimate) -> float:
    return float(np.nanmax(estimate.error, initial=0.0)) if not np.isnan(estimate.error).all() else math.nan
