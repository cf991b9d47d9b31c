"""All the runs of a transient level, taken to their end."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...algebra.quads import PRESSURE
from ...running.problem import Problem
from ..observe.instant import Instant, mean_of
from ..observe.level import STORED_REPLICAS, Fields, Level, Rhythm, Sightings, summarised
from ..observe.quantities import Observations, stacked
from ..observe.wall_maps import cycle_maps
from ..parameters import LEFT_BY_SOLVES
from ..plan.scales import Scales
from ..plan.schedule import schedule_of
from . import transient
from .outcome import Reason, Replan, Solved
from .run import Run
from .runs import Runs
from .transient import Stretch

# Of the mean speed, by which replicas differ on average. Noise is far less, but a forced flow's coarse jets flicker.
_OUT_OF_PHASE = {Rhythm.NONE: 0.01, Rhythm.FREE: 0.01, Rhythm.FORCED: 0.1}


def drive_transient(runs: Runs, label: str) -> Solved | Replan:
    stretches, resolution = runs.progress.transient, runs.leader.resolution
    schedule = schedule_of(runs.job.problem, runs.scales, resolution)
    runs.job.begin_stage(label, schedule.layers * len(runs.all))
    runs.job.advance(sum(stretch.layers for stretch in stretches))
    if replan := _march(runs, runs.all, schedule.layers):
        return replan
    if stretches[0].excess_inflow:
        _march(runs, runs.all + runs.resisted, schedule.layers)
    return Solved(_observed(runs, _level(runs, np.isin(schedule.kept, schedule.common))))


def _march(runs: Runs, wanted: list[Run], layers: int) -> Replan | None:
    job, stretches = runs.job, runs.progress.transient
    for _, stretch in job.map(transient.begin, [(run,) for run in wanted[len(stretches) :]]):
        stretches.append(stretch)
        runs.count(0)
    while waiting := [index for index in range(len(wanted)) if stretches[index].layers < layers]:
        if not runs.leader.resistance and stretches[0].excess_inflow > runs.leader.resolution.speed:
            return Replan(Reason.NEEDS_RESISTANCE)
        tasks = [(wanted[index], stretches[index].level, stretches[index].layers) for index in waiting]
        for index, (_, later) in zip(waiting, job.map(transient.march, tasks), strict=True):
            job.advance(later.layers - stretches[index].layers)
            stretches[index] = stretches[index].then(later)
            runs.count(later.path_steps)
    return None


def _level(runs: Runs, is_common: np.ndarray) -> Level:
    def common(snapshots: list[Instant]) -> list[Instant]:
        return [snapshots[index] for index in np.flatnonzero(is_common)]

    stretches, rhythm = runs.progress.transient, _rhythm(runs.job.problem, runs.scales)
    leader = stretches[0]
    replicas = [stretch.snapshots for stretch in stretches[: len(runs.all) : runs.members]]
    out_of_phase = len(replicas) > 1 and _scatter(runs, list(map(common, replicas))) > _OUT_OF_PHASE[rhythm]
    fields = Fields(
        runs.cells.space,
        mean=replicas[0] if out_of_phase else [mean_of(list(instants)) for instants in zip(*replicas, strict=True)],
        replicas=list(map(common, replicas[:STORED_REPLICAS])) if len(replicas) > 1 else [],
        resisted=stretches[-1].snapshots if len(stretches) > len(runs.all) else [],
    )
    level = runs.level(fields, common(fields.mean), leader.layers, leader.outlet_volumes)
    residual = LEFT_BY_SOLVES * runs.leader.resolution.tolerance
    return replace(
        level, residual=residual, excess_inflow=leader.excess_inflow, rhythm=rhythm, out_of_phase=bool(out_of_phase)
    )


def _rhythm(problem: Problem, scales: Scales) -> Rhythm:
    if not problem.output.statistics:
        return Rhythm.NONE
    return Rhythm.FORCED if scales.timing.is_forced else Rhythm.FREE


def _scatter(runs: Runs, replicas: list[list[Instant]]) -> float:
    velocity = np.array([runs.monitors(snapshots)[:, 0, :, :PRESSURE] for snapshots in replicas])
    scatter = np.linalg.norm(velocity.std(axis=0), axis=-1).mean(axis=-1).max()
    return float(scatter / max(np.linalg.norm(velocity[0], axis=-1).mean(axis=-1).max(), 1e-300))


def _observed(runs: Runs, level: Level) -> Level:
    problem, stretches = runs.job.problem, runs.progress.transient
    response = cache(partial(runs.response, level))
    by_run = [stacked(stretch.observations) for stretch in stretches]
    doubts: Observations = {}
    if stretches[0].history:
        scales = summarised(level, problem.flow, Sightings(by_run[:1], response))
        sizes = {key: observed.scale for key, observed in scales.items()}
        for observations, stretch in zip(by_run[::-1], stretches[::-1], strict=True):  # the leader's doubts are last
            statistics, doubts = _statistics(problem, stretch, sizes)
            observations |= {key: np.array([value] * len(problem.times)) for key, value in statistics.items()}
    resisted = by_run[-1] if len(by_run) > len(runs.all) else None
    observed = summarised(level, problem.flow, Sightings(runs.by_replica(by_run), response, resisted=resisted))
    swings = stretches[0].history.swings if stretches[0].history else {}
    observed = {key: replace(one, doubt=doubts.get(key), swing=swings.get(key)) for key, one in observed.items()}
    return replace(level, observed=observed)


def _statistics(problem: Problem, stretch: Stretch, sizes: dict[str, float]) -> tuple[Observations, Observations]:
    assert problem.output.statistics is not None and stretch.history is not None
    start, end = problem.output.statistics
    statistics, doubts = stretch.history.statistics(start, end, sizes)
    if stretch.shear_integral.ndim > 1:
        statistics |= cycle_maps(stretch.shear_integral / (end - start))
    return statistics, doubts
