"""All the runs of a steady level, taken to their end."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...running.problem import Problem
from ..observe.instant import Instant, instant_of, mean_of
from ..observe.level import STORED_REPLICAS, Ending, Fields, Sightings, summarised, top_speed
from ..observe.quantities import WARMING, Observations, stacked
from ..plan.cost import LAYER_SECONDS, PATH_SECONDS
from . import steady
from .outcome import Reason, Replan, Solved, WarmStart
from .relaxation import Phase, Relaxation
from .run import Run
from .runs import Runs
from .workspace import workspace_of

log = logging.getLogger("bbmc")


@dataclass(frozen=True)
class Patience:
    """A run that takes over so many `seconds` of one core is taken not to settle.

    The level is given up once the flow is faster than `speed`. So it is when Newton's method fails, if there is
    a `failure` to give as the reason, and when it needs damping, unless it `may_damp`.
    """

    seconds: float
    speed: float = math.inf
    failure: Reason | None = None
    may_damp: bool = True


class Measured(NamedTuple):
    """One run's steady state, and then an iterate before it."""

    instants: list[Instant]
    observations: list[Observations]
    outlet_flows: np.ndarray
    excess_inflow: float


def measure(problem: Problem, run: Run, iterates: list[np.ndarray], warming: dict[str, float]) -> Measured:
    workspace = workspace_of(problem, run)
    time = workspace.scales.start + run.resolution.step
    with workspace.stepper(run) as stepper:
        stepper.check_viscosity(iterates[0], time)
        instants = []
        for fields in iterates:
            excess, states = stepper.steady_balance(fields[0], time) if stepper.backflow else (None, None)
            impulse = None if excess is None else stepper.operators.dt * excess
            instants.append(instant_of(stepper, time, fields, np.zeros_like(fields), impulse, states))
        velocity = iterates[0][0]
        inflow = float(stepper.backflow.excess_inflow(velocity).max()) if stepper.backflow else 0.0
        flows = stepper.outlet_flows(velocity, time)
    rates = {WARMING + name: np.array(rate) for name, rate in warming.items()}
    observations = [stacked([workspace.observe(run.member, instant) | rates]) for instant in instants]
    return Measured(instants if run.member == 0 else [], observations, flows, inflow)


def drive_steady(runs: Runs, start: WarmStart | None, patience: Patience) -> Solved | Replan:
    """The flow itself comes first. The other runs begin from its steady state, unless it has none."""
    states, leader = runs.progress.steady, runs.leader
    layer_seconds = runs.cells.paths * leader.rounds * PATH_SECONDS[runs.job.problem.flow.dimension] + LAYER_SECONDS
    most_layers = patience.seconds / layer_seconds
    _begin(runs, [leader], start)
    while not states[0].is_over:
        if replan := _objection(runs, states[0], patience):
            return replan
        _relax(runs, [leader], most_layers)
    measured = _measured(runs, [leader], states)
    wanted = [leader]
    if states[0].phase == Phase.STEADY:
        wanted = runs.all + (runs.resisted if measured[0].excess_inflow else [])
        _begin(runs, wanted, WarmStart(runs.cells.space, states[0].level.fields))
    while not all(state.is_over for state in states):
        _relax(runs, wanted, most_layers)
    return _solved(runs, measured + _measured(runs, wanted[1:], states[1:]))


def _objection(runs: Runs, state: Relaxation, patience: Patience) -> Replan | None:
    reached = WarmStart(runs.cells.space, state.level.fields)
    speed = top_speed(runs.monitors([Instant(0.0, reached.fields)]))
    if speed > patience.speed:
        return Replan(Reason.OTHER_SPEED, speed)
    if state.has_given_up and patience.failure is not None:
        return Replan(patience.failure)
    if state.was_damped and not patience.may_damp:
        return Replan(Reason.UNRESOLVED, speed, reached)
    return None


def _begin(runs: Runs, wanted: list[Run], start: WarmStart | None) -> None:
    states = runs.progress.steady
    for (run, _), state in runs.job.map(steady.begin, [(run, start) for run in wanted[len(states) :]]):
        states.append(state)
        _note(runs, run, state)


def _relax(runs: Runs, wanted: list[Run], most_layers: float) -> None:
    """One task of each run that is not over."""
    states = runs.progress.steady
    waiting = [index for index in range(len(wanted)) if not states[index].is_over]
    tasks = [(wanted[index], states[index], most_layers) for index in waiting]
    for index, (_, state) in zip(waiting, runs.job.map(steady.relax, tasks), strict=True):
        states[index] = state
        _note(runs, wanted[index], state)


def _note(runs: Runs, run: Run, state: Relaxation) -> None:
    runs.count(state.path_steps)
    if state.note and run.is_leader:
        log.info("  %s", state.note)


def _measured(runs: Runs, wanted: list[Run], states: list[Relaxation]) -> list[Measured]:
    tasks = [
        (run, [state.level.fields, state.earlier][: 1 if run.replica else 2], state.warming)
        for run, state in zip(wanted, states, strict=False)
    ]
    return [measured for _, measured in runs.job.map(measure, tasks)]


def _solved(runs: Runs, measured: list[Measured]) -> Solved:
    states, count = runs.progress.steady, len(runs.all)
    resisted = measured[-1] if len(measured) > count else None
    measured = (measured + measured[:1] * count)[:count]  # a flow that does not settle has run alone
    replicas = [run.instants[0] for run in measured[:: runs.members]]
    fields = Fields(
        runs.cells.space,
        mean=[mean_of(replicas)],
        replicas=[[instant] for instant in replicas[:STORED_REPLICAS]] if len(replicas) > 1 else [],
        earlier=[replace(measured[0].instants[1], rates=replicas[0].rates)],
        resisted=resisted.instants[:1] if resisted else [],
    )
    level = runs.level(fields, fields.mean, states[0].layers, measured[0].outlet_flows)
    level = replace(level, ending=_ending(states), residual=states[0].residual, excess_inflow=measured[0].excess_inflow)
    sightings = Sightings(
        runs.by_replica([run.observations[0] for run in measured]),
        partial(runs.response, level),
        earlier=runs.by_replica([run.observations[-1] for run in measured])[0],
        resisted=resisted.observations[0] if resisted else None,
    )
    level = replace(level, observed=summarised(level, runs.job.problem.flow, sightings))
    start = WarmStart(runs.cells.space, np.mean([state.level.fields for state in states[: count : runs.members]], 0))
    return Solved(level, start, states[0].was_damped)


def _ending(states: list[Relaxation]) -> Ending:
    if any(state.phase == Phase.UNSTEADY for state in states):
        return Ending.UNSTEADY
    if states[0].is_unstable:
        return Ending.UNSTABLE
    return Ending.CLEARED if states[0].was_disturbed else Ending.REACHED
