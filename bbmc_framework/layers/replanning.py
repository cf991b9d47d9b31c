"""From what came of a level to the next state of the study."""

import logging
import math
from dataclasses import replace

import numpy as np

from .drive.outcome import Reason, Replan, Solved
from .drive.runs import Progress
from .drive.steady_level import Patience
from .estimate.phase import amplified_error
from .estimate.stopping import CHEAP_SECONDS, OPTIONAL_SECONDS
from .observe.level import Level, Rhythm, pruned, top_speed
from .plan.cost import MOST_SECONDS, cost_of
from .plan.planner import Planner, first_plan
from .plan.resolution import LEVELS_TO_ASSESS, Outlets
from .state import Ladder, StudyState

MOST_FAILURES = 4
_MOST_RESTARTS = 4
_SLOWEST, _FASTEST = 0.4, 1.5  # times the expected speed, for a level's cells and step to stand
_TRUSTED_CELL_REYNOLDS = 50.0  # cells are then no larger than an obstacle that can shed
log = logging.getLogger("bbmc")


def patience_of(state: StudyState, planner: Planner, is_patient: bool) -> Patience:
    """For a steady level. `is_patient` means that max_seconds is given."""
    seconds = MOST_SECONDS * (0.5 if state.ladder.levels else 0.1)
    if is_patient:
        seconds = math.inf
    elif not planner.choices.cell_size and planner.is_out_of_reach:
        seconds = CHEAP_SECONDS
    speed = _FASTEST * max(planner.speed, planner.viscous_speed) if _may_restart(state) else math.inf
    failure = Reason.MISADAPTED if state.superseded else Reason.NOT_CONVERGED
    return Patience(seconds, speed, Reason.NEEDS_RESISTANCE if planner.plan.outlets == Outlets.FREE else failure)


def objection(state: StudyState, planner: Planner, solved: Solved) -> Replan | None:
    """Why a level that came to its end cannot stand."""
    level, plan = solved.level, planner.plan
    if level.is_unsteady:
        return Replan(Reason.NEEDS_RESISTANCE) if plan.outlets == Outlets.FREE else None
    if _is_misjudged(state, planner, level):
        other = planner.with_plan(replace(plan, speed=_speed(level))).resolution(level.index)
        if (other.grid, other.step) != (level.grid, level.step):
            return Replan(Reason.OTHER_SPEED, _speed(level), solved.start)
    if not level.excess_inflow or level.index < 0:
        return None
    if plan.outlets == Outlets.RESIST_ON_THE_WAY:
        return Replan(Reason.NEEDS_FREE_OUTLETS, start=solved.start)
    is_unstable = level.rhythm == Rhythm.NONE and amplified_error([*state.ladder.levels, level])
    return Replan(Reason.NEEDS_RESISTANCE) if plan.outlets == Outlets.FREE and is_unstable else None


def advanced(state: StudyState, planner: Planner, solved: Solved) -> StudyState:
    level, plan = solved.level, planner.plan
    # A flow may also speed up later, as after leaving an unstable rest.
    if not level.is_unsteady and (_is_misjudged(state, planner, level) or _speed(level) > _FASTEST * plan.speed):
        plan = replace(plan, speed=_speed(level))
    if level.index < 0:  # only a first guess
        ladder = Ladder(plan, min(level.index + 2, 0))
    else:
        ladder = Ladder(plan, level.index + 1, pruned([*state.ladder.levels, level]))
    superseded = state.superseded if len(ladder.levels) < LEVELS_TO_ASSESS else None
    growths = state.growths + ([] if level.growth is None else [(level.growth, level.cell_size)])
    return StudyState(ladder, superseded, solved.start, state.setbacks, growths)


def replanned(state: StudyState, planner: Planner, replan: Replan) -> StudyState:
    reason = replan.reason
    has_outlets = any(law.gives_pressure for law in planner.problem.flow._laws)
    if reason == Reason.DIVERGED and planner.plan.outlets == Outlets.FREE and has_outlets:
        reason = Reason.NEEDS_RESISTANCE
    state = replace(state, start=replan.start or state.start, setbacks=[*state.setbacks, reason], progress=Progress())
    ladder, plan = state.ladder, planner.plan
    match reason:
        case Reason.OTHER_SPEED:
            log.info("  the speed is %.3g, not %.3g; starting again", replan.value, plan.speed)
            ladder = Ladder(first_plan(planner.problem, replan.value), ladder.index)
        case Reason.TOO_VISCOUS:
            log.info("  the viscosity reaches %.3g; taking shorter steps", replan.value)
            ladder = replace(ladder, plan=replace(plan, most_viscous=replan.value))
        case Reason.NOT_CONVERGED:
            log.info("  the iteration has not converged; trying finer cells")
            ladder = Ladder(plan, ladder.index + 1)
        case Reason.LONG_STEP_FAILED if state.setbacks.count(reason) == 1 and not (
            ladder.levels or planner.choices.cell_size
        ):
            log.info("  a long step does not converge; trying finer cells")
            ladder = Ladder(plan, ladder.index + 1)
        case Reason.LONG_STEP_FAILED | Reason.STEP_TOO_LONG:
            log.info("  long steps cannot follow this flow; taking every layer")
            ladder = Ladder(replace(plan, may_step_long=False), _first_compared(ladder))
        case Reason.MISADAPTED:
            log.info("  going back to the earlier cells")
            return replace(state, ladder=state.shown, superseded=None)
        case Reason.NEEDS_FREE_OUTLETS:
            log.info("  the outlets still resist backflow; letting it in")
            ladder = replace(ladder, plan=replace(plan, outlets=Outlets.FREE))
        case Reason.NEEDS_RESISTANCE:
            log.info("  the outlets must resist backflow")
            ladder = _with_resistance(ladder)
        case Reason.DIVERGED:
            return _after_divergence(state, planner)
    return replace(state, ladder=ladder)


def _with_resistance(ladder: Ladder) -> Ladder:
    """Levels in which the drag would have acted are of another flow."""
    plan = replace(ladder.plan, outlets=Outlets.RESIST)
    if ladder.plan.outlets == Outlets.FREE and any(level.excess_inflow for level in ladder.levels):
        return Ladder(plan, _first_compared(ladder))
    return replace(ladder, plan=plan)


def _first_compared(ladder: Ladder) -> int:
    return ladder.index - len(ladder.levels[1 - LEVELS_TO_ASSESS :])


def _after_divergence(state: StudyState, planner: Planner) -> StudyState:
    plan = planner.plan
    log.info("  the run diverged; trying finer cells and shorter steps")
    ladder = Ladder(replace(plan, speed=1.5 * plan.speed), state.ladder.index + 1)
    hopeless = [Reason.DIVERGED] * MOST_FAILURES * planner.is_out_of_reach
    return StudyState(ladder, state.superseded, None, state.setbacks + hopeless)


def is_hopeless(state: StudyState, planner: Planner) -> bool:
    """Whether a steady iteration that has just failed is given up. Before an error bar, finer cells may help."""
    is_dear = cost_of(planner, state.ladder.index + 1).seconds > OPTIONAL_SECONDS
    is_last = len(state.ladder.levels) >= LEVELS_TO_ASSESS or planner.is_out_of_reach or is_dear
    return is_last or state.setbacks.count(Reason.NOT_CONVERGED) + 1 >= MOST_FAILURES


def is_judged(state: StudyState, planner: Planner) -> bool:
    """Whether the next level must be tried for stability. Coarse cells may damp a mode that grows."""
    if not planner.is_steady:
        return 0 < len(state.shown.levels) < LEVELS_TO_ASSESS
    if len(state.growths) < 2 or any(level.is_unsteady for level in state.shown.levels[-1:]):
        return True
    (before, _), (rate, cell_size) = state.growths[-2:]
    is_resolved = planner.speed * cell_size < _TRUSTED_CELL_REYNOLDS * planner.problem.flow.nu
    # What finer cells may yet add is about the last change, unless these were too coarse to tell.
    return max(rate, before) > 0 or rate + max(rate - before, 0) * (1 if is_resolved else 3) > 0


def _may_restart(state: StudyState) -> bool:
    is_begun = state.shown.levels or Reason.DIVERGED in state.setbacks
    return not is_begun and state.setbacks.count(Reason.OTHER_SPEED) < _MOST_RESTARTS


def _is_misjudged(state: StudyState, planner: Planner, level: Level) -> bool:
    """The first level shows the true speed. If that was misjudged, so were the step and the cells."""
    lowest = _SLOWEST * planner.speed if planner.scales.is_whole else 0.0
    return _may_restart(state) and not lowest <= _speed(level) <= _FASTEST * planner.speed


def _speed(level: Level) -> float:
    return top_speed(np.asarray(level.monitors[1:] if len(level.monitors) > 1 else level.monitors))
