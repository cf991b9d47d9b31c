"""Ever finer levels, until the error is small enough or refining is of no use."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ...model.refine import Refine
from ...running.job import Job
from ...running.method import Method
from ...running.solution import Solution, no_estimate
from ...running.stored import from_stored, to_stored
from ...splines.field import PREFIX, field_arrays
from ...splines.space import Space
from ..scheme.operators import diffusivities
from ..scheme.state import Diverged
from ..scheme.viscosity import TooViscous
from .adaptation import plan, worst_cells_halved
from .alignment import aligned
from .cost import LAYER_SECONDS, MOST_SECONDS, PATH_SECONDS, cost_of, refuse_beyond_reach
from .indicators import error_indicators
from .level_result import level_result
from .level_runs import Findings, LevelRuns, Misadapted, Misjudged, Unresolved, top_speed
from .levels import LEVELS_TO_ASSESS, Level, Refinement
from .migration import FIRST_KEY, migrated
from .report import report, with_wall_error
from .runs import Run, prepare_ahead, scales_of
from .scales import Scales
from .state import StudyState, Superseded, WarmStart
from .stopping import CHEAP_SECONDS, OPTIONAL_SECONDS, Decision, StoppingCriterion, too_fast

STATE_KEY = "study"
REPLICAS = 4
_MOST_FAILURES, _MOST_RESTARTS = 4, 4
_WORTH_PLANNING = 1.0  # seconds of the next level
_INDICATED_SNAPSHOTS = 5
_RUNAWAY = 1e3  # times the expected speed
_SLOWEST, _FASTEST = 0.4, 1.5  # times the expected speed, for a level's cells and step to stand
log = logging.getLogger("bbmc")


@dataclass(frozen=True)
class Choices:
    """What the user fixed. `cell_size` is that of the third level, the first with an error bar."""

    cell_size: float | None = None
    replicas: int | None = None
    rounds: int = 1
    requests: tuple[Refine, ...] = ()


class ConvergenceStudy:
    def __init__(self, job: Job, method: Method, choices: Choices) -> None:
        self.job, self.method, self.choices, self.problem = job, method, choices, job.problem
        job.begin_set_up("measuring the flow")
        self.scales: Scales = job.call(scales_of)
        self.notes: list[str] = []
        self._refinement: Refinement | None = None
        if STATE_KEY in job.state:
            self.state: StudyState = from_stored(StudyState, job.state[STATE_KEY])
        else:
            self.state = migrated(job.state[FIRST_KEY]) if FIRST_KEY in job.state else self._new_state()
        log.info(
            "the fluid is %.3g wide, and moves at about %.3g: Re %.2g",
            self.scales.width,
            self.state.speed,
            self.refinement.reynolds,
        )
        refuse_beyond_reach(self.refinement, bool(method.max_seconds))

    @property
    def refinement(self) -> Refinement:
        state, choices, known = self.state, self.choices, self._refinement
        found = state.marks, state.is_marched, state.most_viscous
        if known is None or (known.speed, known.marks, known.is_marched, known.most_viscous) != (state.speed, *found):
            given = choices.cell_size, self.method.step, choices.requests
            self._refinement = known = Refinement(aligned(self.problem), self.scales, state.speed, *given, *found)
        return known

    def solve(self) -> Solution:
        while self.state.failures < _MOST_FAILURES:
            if self.state.is_between_levels and not self.state.superseded and (solution := self.best()):
                decision = (criterion := self._criterion(solution)).decide()
                log.info("%s: %s", "stopping" if decision.is_final else "refining", decision.reason)
                if decision.is_final:
                    return self._decided(solution, decision)
                self._adapt(criterion)
            if self.state.is_migrated:
                self._start_over()
            self._run_level()
            self._save()
        why = f"the run diverges at every resolution tried; the Reynolds number is about {self.refinement.reynolds:.2g}"
        return no_estimate(self.problem, why)

    def best(self) -> Solution | None:
        if not self.state.shown.results:
            return None
        solution = report(self.problem, self.scales, self.state.shown)
        solution.warnings += self.notes
        return solution

    def so_far(self) -> Solution | None:
        """What a run that is stopped can show, with the Reynolds number if that is what holds it up."""
        doubt = too_fast(
            self.refinement,
            (level := self.refinement.level(self.state.index + 2)).cell_size / 2**level.grid.most_halvings,
        )
        if best := self.best():
            best = with_wall_error(self.problem, self.state.shown, best)
        if doubt is None:
            return best
        solution = best or no_estimate(self.problem)
        solution.warnings.append(f"{doubt} so soon")
        return solution

    def good_enough(self) -> Solution | None:
        """The last finished level, if it meets the tolerance."""
        if (solution := self.best()) is None or self.choices.cell_size:
            return None
        decision = self._criterion(solution).enough()
        return self._decided(solution, decision) if decision else None

    def _new_state(self) -> StudyState:
        speed = self.scales.speed
        return StudyState(
            speed, Refinement(aligned(self.problem), self.scales, speed, self.choices.cell_size).first_index
        )

    def _criterion(self, solution: Solution) -> StoppingCriterion:
        return StoppingCriterion(self.method, self.refinement, self.state.shown, solution, self.choices.rounds)

    def _decided(self, solution: Solution, decision: Decision) -> Solution:
        final = with_wall_error(self.problem, self.state.shown, solution)
        warnings = [*solution.warnings, *filter(None, [decision.warning])]
        if self._criterion(solution).excess <= 1 < self._criterion(final).excess:
            share = self.problem.formulas(0).wall_error
            warnings.append(f"an inlet's profile is known only to {share:.2%}, so the error is above the tolerance")
        return replace(final, shortfall=decision.shortfall, warnings=warnings)

    def _save(self) -> None:
        self.job.state[STATE_KEY] = to_stored(self.state)

    def _start_over(self) -> None:
        """Levels of two schemes would not extrapolate."""
        self.notes.append("the saved run used an earlier scheme of layers, so it was solved again from the start")
        self.state = self._new_state()
        del self.job.state[FIRST_KEY]
        self._save()

    def _run_level(self) -> None:
        state, refinement = self.state, self.refinement
        level = refinement.level(state.index)
        try:
            runs, findings = self._findings(level)
        except Misjudged as error:
            return self._restart(error.args[0])
        except TooViscous as error:
            log.info("  the viscosity reaches %.3g; taking shorter steps", *error.args)
            state.most_viscous, state.steady, state.transient = error.args[0], [], []
            return None
        except Misadapted:
            return self._undo_adaptation()
        except Unresolved as error:
            return self._resolve(level, *error.args)
        except Diverged:
            if level.is_marched and not state.failures:  # a jet's changes can hide a corner from a loose solve
                log.info("  the run diverged; trying tighter solves")
                state.failures, state.steady = 1, []
                return None
            log.info("  the run diverged; trying finer cells and shorter steps")
            failures = _MOST_FAILURES if refinement.is_out_of_reach else state.failures + 1
            self.state = StudyState(
                1.5 * state.speed,
                state.index + 1,
                state.restarts,
                failures,
                marks=state.marks,
                superseded=state.superseded,
                most_viscous=state.most_viscous,
            )
            return None
        monitors = np.array([runs.monitors(snapshot) for snapshot in findings.snapshots])
        if findings.is_unsteady and level.is_marched and self._may_resolve(level):
            return self._resolve(level, runs.cells.space, findings.snapshots[0], state.speed)
        if refinement.is_steady:
            state.warm_start = WarmStart(runs.cells.space, findings.snapshots[0])
        speed = top_speed(monitors[1:] if len(monitors) > 1 else monitors)
        lowest = _SLOWEST * state.speed if self.scales.is_whole else 0.0
        if self._may_restart and not findings.is_unsteady and not lowest <= speed <= _FASTEST * state.speed:
            other = replace(refinement, speed=speed).level(level.index)
            if (other.grid, other.step) != (level.grid, level.step):
                return self._restart(speed)
            state.speed = speed
        if speed > _FASTEST * state.speed and not findings.is_unsteady:  # as after leaving an unstable rest
            state.speed = speed
        if level.index < 0:
            state.steady, state.index = [], min(state.index + 2, 0)
            return None
        result = level_result(runs, findings, monitors, bool(self.choices.requests))
        state.results = [*state.results[-LEVELS_TO_ASSESS - 1 :], result]
        state.coarser = [*state.coarser[-1:], state.field][: 2 if len(state.results) > 1 else 0]
        state.field = field_arrays(
            self.problem.flow, self.refinement.problem.frame, runs.cells.space, findings.times, findings.snapshots
        )
        if state.steady and not findings.is_unsteady:
            state.is_cleared |= state.steady[0].was_disturbed and not state.steady[0].is_unstable
            state.is_marched |= state.steady[0].was_damped
        state.superseded = state.superseded if len(state.results) < LEVELS_TO_ASSESS else None
        state.transient, state.steady, state.index = [], [], state.index + 1
        return None

    @property
    def _may_restart(self) -> bool:
        state = self.state
        return not (state.shown.results or state.failures or state.is_marched) and state.restarts < _MOST_RESTARTS

    def _may_resolve(self, level: Level) -> bool:
        is_fixed = self.choices.cell_size or self.state.shown.results or self.refinement.is_out_of_reach
        return not is_fixed and cost_of(self.refinement, level).seconds < 1.5 * OPTIONAL_SECONDS

    def _resolve(self, level: Level, space: Space, fields: np.ndarray, speed: float) -> None:
        """Run the first level again with damping, and with its worst cells halved."""
        state, marks = self.state, self.state.marks
        if self._may_resolve(level):
            log.info("  halving the cells that cannot follow the flow")
            targets = self.problem.points[:0].T
            indicators = self.job.call(error_indicators, self._first_run(level), fields[None], targets)
            marks = worst_cells_halved(self.refinement, level.index, indicators)
        state.speed, state.marks, state.is_marched = max(speed, state.speed), marks, True
        state.steady, state.warm_start = [], WarmStart(space, fields)

    def _undo_adaptation(self) -> None:
        log.info("  going back to the earlier cells")
        state, earlier = self.state, self.state.superseded
        assert earlier is not None
        state.results, state.field, state.marks, state.index = (
            earlier.results,
            earlier.field,
            earlier.marks,
            earlier.index,
        )
        state.superseded, state.steady, state.may_adapt, state.coarser = None, [], False, earlier.coarser

    def _restart(self, speed: float) -> None:
        """The first level shows the true speed. If that was misjudged, so were the step and the cells."""
        log.info("  the speed is %.3g, not %.3g; starting again", speed, self.state.speed)
        self.state = StudyState(speed, self.state.index, self.state.restarts + 1, warm_start=self.state.warm_start)

    @property
    def _viscous_speed(self) -> float:
        return 10 * max(diffusivities(self.problem.flow)) / self.scales.length

    def _first_run(self, level: Level) -> Run:
        limit = _RUNAWAY * max(self.state.speed, self.scales.speed, self._viscous_speed)
        settings = self.method.wall == "bridge", self.choices.rounds, self.method.seed, limit
        return Run(level, *settings, is_cleared=self.state.is_cleared, has_diverged=self.state.failures > 0)

    def _adapt(self, criterion: StoppingCriterion) -> None:
        """Begin new levels, if cells that follow the error would reach the tolerance much sooner."""
        state, refinement = self.state, self.refinement
        if len(state.results) < LEVELS_TO_ASSESS or state.is_migrated or self.choices.cell_size or not state.may_adapt:
            return
        excess, last = max(criterion.missed.values(), default=0.0), refinement.level(state.index - 1)
        is_cheap = cost_of(refinement, refinement.level(state.index)).seconds < _WORTH_PLANNING
        if is_cheap or not 1 < excess < math.inf or last.step != state.results[-1].step:
            return
        self.job.begin_set_up("choosing the cells")
        snapshots = state.field[PREFIX + "tables"].swapaxes(0, 1)[::-3][:_INDICATED_SNAPSHOTS]
        indicators = self.job.call(error_indicators, self._first_run(last), snapshots, criterion.targets())
        if chosen := plan(refinement, last.index, indicators, excess, criterion.affordable_seconds):
            log.info("  beginning again on cells that follow the error, at %.2g of the cost", chosen.saving)
            state.superseded, state.results = (
                Superseded(state.results, state.field, state.marks, state.index, state.coarser),
                [],
            )
            state.marks, state.index = chosen.marks, chosen.index
            self._save()

    def _findings(self, level: Level) -> tuple[LevelRuns, Findings]:
        state, flow, refinement, first = self.state, self.problem.flow, self.refinement, self._first_run(level)
        has_noise = bool(state.results) and not state.results[-1].is_unsteady
        replicas = 1 if level.index < 0 else self.choices.replicas or (1 if has_noise else REPLICAS)
        cost, label = cost_of(refinement, level, first.rounds), self._label(level)
        log.info(
            "%s: cells of %.3g on a grid of %s, halved up to %d times, step %.3g, %d run(s)",
            _name(level),
            level.cell_size,
            " x ".join(map(str, level.grid.shape)),
            level.grid.most_halvings,
            level.step,
            replicas * len(self.problem.members),
        )
        self.job.begin_set_up(f"{label}: setting up")
        runs = LevelRuns(self.job, self.scales, state, first, replicas, self._save)
        if level.index >= 0 and len(state.results) < LEVELS_TO_ASSESS - 1:
            self.job.hint(prepare_ahead, refinement.level(level.index + 1))
        if not refinement.is_steady:
            return runs, runs.march_in_time(label)
        self.job.begin_stage(label, None, cost.seconds * len(runs.runs))
        patience = MOST_SECONDS * (0.5 if state.results else 0.1)
        if self.method.max_seconds:
            patience = math.inf
        elif not self.choices.cell_size and refinement.is_out_of_reach:
            patience = CHEAP_SECONDS
        most_layers = patience / (runs.cells.paths * first.rounds * PATH_SECONDS[flow.dimension] + LAYER_SECONDS)
        return runs, runs.relax(
            most_layers, 2 * _FASTEST * max(state.speed, self._viscous_speed) if self._may_restart else math.inf
        )

    def _label(self, level: Level) -> str:
        label, solution = f"{_name(level)}, cells of {level.cell_size:.3g}", self.best()
        errors = np.array([np.nan]) if solution is None else solution.estimates["velocity"].error
        return (
            f"{label}, error so far {errors.max():.2g}"
            if np.isfinite(errors).all() and self.problem._has_probes
            else label
        )


def _name(level: Level) -> str:
    return f"level {level.index + 1}" if level.index >= 0 else "a first guess"
