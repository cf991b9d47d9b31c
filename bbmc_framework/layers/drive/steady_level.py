"""All the runs of a steady level, taken to their end."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...running.problem import Problem
from ..observe.instant import Instant, instant_of, mean_of
from ..observe.level import STORED_REPLICAS, Fields, Sightings, summarised, top_speed
from ..observe.quantities import WARMING, Observations, stacked
from ..plan.cost import LAYER_SECONDS, PATH_SECONDS
from . import steady
from .outcome import Reason, Replan, Solved, WarmStart
from .relaxation import Phase, Relaxation, SteadyRun
from .run import Run
from .runs import Runs
from .workspace import workspace_of

log = logging.getLogger("bbmc")


@dataclass(frozen=True)
class Patience:
    """An iteration that takes over so many `seconds` of one core has failed, and that is called a `failure`.

    The level is also given up once the flow is faster than `speed`.
    """

    seconds: float
    speed: float = math.inf
    failure: Reason = Reason.NOT_CONVERGED


class Measured(NamedTuple):
    """One run's steady state, and then an iterate before it."""

    instants: list[Instant]
    observations: list[Observations]
    outlet_flows: np.ndarray
    excess_inflow: float


def measure(problem: Problem, run: Run, state: Relaxation) -> Measured:
    workspace, fields = workspace_of(problem, run), state.iterate.fields
    with workspace.equations(run) as equations:
        setting, stage, instants = equations.setting, SteadyRun(workspace, run, equations).stage, []
        for own in [fields] if run.replica else [fields, state.earlier]:
            missed = equations.missed(state.iterate._replace(fields=own), stage)
            instants.append(instant_of(setting, stage.time, own, states=state.iterate.states, missed=missed))
        flows, inflow = setting.outlet_flows(fields[0], stage.time), setting.excess_inflow(fields[0])
    rates = {WARMING + name: np.array(rate) for name, rate in state.warming.items()}
    observations = [stacked([workspace.observe(run.member, instant) | rates]) for instant in instants]
    return Measured(instants if run.member == 0 or problem._whole else [], observations, flows, inflow)


def drive_steady(runs: Runs, start: WarmStart | None, patience: Patience) -> Solved | Replan:
    """The flow itself comes first. The other runs begin from its steady state, unless it has none."""
    states, leader = runs.progress.steady, runs.leader
    layer_seconds = runs.cells.paths * leader.rounds * PATH_SECONDS[runs.job.problem.flow.dimension] + LAYER_SECONDS
    most_layers = patience.seconds / layer_seconds
    _begin(runs, [leader], start)
    while not states[0].is_over:
        _relax(runs, [leader], most_layers)
        if replan := _objection(runs, states[0], patience):
            return replan
    measured = _measured(runs, [leader], states)
    wanted = [leader]
    if states[0].phase == Phase.STEADY:
        wanted = runs.all + (runs.resisted if measured[0].excess_inflow else [])
        _begin(runs, wanted, WarmStart(runs.cells.space, states[0].iterate.fields))
    while not all(state.is_over for state in states):
        _relax(runs, wanted, most_layers)
    if any(state.phase == Phase.FAILED for state in states):
        return Replan(patience.failure)
    return _solved(runs, measured + _measured(runs, wanted[1:], states[1:]))


def _objection(runs: Runs, state: Relaxation, patience: Patience) -> Replan | None:
    has_failed = state.phase == Phase.FAILED
    if math.isfinite(patience.speed):  # on its way, a flow may be faster than at its end
        speed = top_speed(runs.monitors([Instant(0.0, state.iterate.fields)]))
        if speed > patience.speed * (1 if has_failed else 1.5):
            return Replan(Reason.OTHER_SPEED, speed)
    return Replan(patience.failure) if has_failed else None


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
    return [measured for _, measured in runs.job.map(measure, list(zip(wanted, states, strict=False)))]


def _solved(runs: Runs, measured: list[Measured]) -> Solved:
    states, count = runs.progress.steady, len(runs.all)
    resisted = measured[-1] if len(measured) > count else None
    measured = (measured + measured[:1] * count)[:count]  # a flow that does not settle has run alone
    replicas = [run.instants[0] for run in measured[:: runs.members]]
    fields = Fields(
        runs.cells.space,
        mean=[mean_of(replicas)],
        replicas=[[instant] for instant in replicas[:STORED_REPLICAS]] if len(replicas) > 1 else [],
        earlier=measured[0].instants[1:],
        resisted=resisted.instants[:1] if resisted else [],
        slopes=runs.slopes([run.instants[:1] for run in measured]),
    )
    level = runs.level(fields, fields.mean, states[0].layers, measured[0].outlet_flows)
    level = replace(
        level,
        is_balanced=True,
        is_unsteady=any(state.phase == Phase.UNSTEADY for state in states),
        growth=states[0].growth,
        residual=states[0].residual,
        excess_inflow=measured[0].excess_inflow,
    )
    sightings = Sightings(
        runs.by_replica([run.observations[0] for run in measured]),
        partial(runs.response, level),
        earlier=runs.by_replica([run.observations[-1] for run in measured])[0],
        resisted=resisted.observations[0] if resisted else None,
    )
    level = replace(level, observed=summarised(level, runs.job.problem.flow, sightings))
    start = WarmStart(runs.cells.space, np.mean([state.iterate.fields for state in states[: count : runs.members]], 0))
    return Solved(level, start)
