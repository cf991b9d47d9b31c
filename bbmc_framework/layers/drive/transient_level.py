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
from ..plan.scales import Scales, walls_give_values
from ..plan.schedule import Schedule, schedule_of
from . import laps, transient
from .outcome import Reason, Replan, Solved, WarmStart
from .run import Run
from .runs import Runs
from .transient import Stretch

# Of the mean speed, by which replicas differ on average. Noise is far less, but a forced flow's coarse jets flicker.
_OUT_OF_PHASE = {Rhythm.NONE: 0.01, Rhythm.FREE: 0.01, Rhythm.FORCED: 0.1}


def drive_transient(runs: Runs, label: str, start: WarmStart | None) -> Solved | Replan:
    stretches, resolution = runs.progress.transient, runs.leader.resolution
    schedule = schedule_of(runs.job.problem, runs.scales, resolution)
    if runs.job.problem.output.repeat:
        return _drive_periodic(runs, label, schedule, start)
    runs.job.begin_stage(label, schedule.layers * len(runs.all))
    runs.job.advance(sum(stretch.layers for stretch in stretches))
    if replan := _march(runs, runs.all, schedule.layers):
        return replan
    if stretches[0].excess_inflow:
        _march(runs, runs.all + runs.resisted, schedule.layers)
    return Solved(_observed(runs, stretches, _level(runs, stretches, schedule)))


def _drive_periodic(runs: Runs, label: str, schedule: Schedule, start: WarmStart | None) -> Solved | Replan:
    """The leader finds the periodic state, and the other runs begin from it."""
    if replan := _go_round(runs, [runs.leader], label, schedule.layers, start):
        return replan
    leader = runs.progress.transient[0]
    found = WarmStart(runs.cells.space, leader.level.fields, leader.level.states, runs.progress.laps[0].memory)
    wanted = runs.all + runs.resisted * bool(leader.excess_inflow)
    if replan := _go_round(runs, wanted, label, schedule.layers, found):
        return replan
    level = _periodic_level(runs, schedule)
    # What a flow never forgets must come from the initial fields on every level, or its error would not show.
    is_handed_on = walls_give_values(runs.job.problem.flow) and not level.is_aperiodic
    return Solved(level, found if is_handed_on else None)


def _go_round(runs: Runs, wanted: list[Run], label: str, layers: int, start: WarmStart | None) -> Replan | None:
    job, stretches, courses = runs.job, runs.progress.transient, runs.progress.laps
    tolerance = runs.leader.resolution.tolerance
    for _, course in job.map(laps.begin, [(run, start) for run in wanted[len(courses) :]]):
        courses.append(course)
        stretches.append(Stretch(course.start, 0))
        runs.count(0)
    while going := [index for index in range(len(wanted)) if not courses[index].is_done]:
        job.begin_stage(f"{label}, lap {courses[going[0]].count + 1}", layers * len(going))
        job.advance(sum(stretches[index].layers for index in going))
        if replan := _march(runs, [replace(run, onset=courses[k].onset) for k, run in enumerate(wanted)], layers):
            return replan
        sizes = laps.sizes_of(stretches[0].snapshots, courses[0].shares, runs.scales, job.problem)
        is_futile = courses[0].is_done and not courses[0].left < tolerance
        for index in going:
            courses[index] = laps.after(courses[index], stretches[index], sizes, tolerance, is_futile)
            if not courses[index].is_done:
                stretches[index] = Stretch(courses[index].start, 0)
            runs.count(0)
    return None


def _periodic_level(runs: Runs, schedule: Schedule) -> Level:
    problem, courses = runs.job.problem, runs.progress.laps
    last = [laps.closed(lap, problem) for lap in runs.progress.transient]
    before = [laps.closed(course.before, problem) for course in courses if course.before]
    level = _level(runs, last, schedule)
    assert level.fields is not None
    left = max(course.left for course in courses)
    level = replace(
        level,
        fields=replace(level.fields, earlier=before[0].snapshots),
        residual=level.residual + laps.MARGIN * min(left, 1.0),
        earlier_share=max(course.share_left for course in courses[: runs.members]),
        laps=courses[0].count,
        is_aperiodic=not left < runs.leader.resolution.tolerance,
    )
    return _observed(runs, last, level, before)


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


def _level(runs: Runs, stretches: list[Stretch], schedule: Schedule) -> Level:
    def common(snapshots: list[Instant]) -> list[Instant]:
        return [snapshots[index] for index in np.flatnonzero(np.isin(schedule.kept, schedule.common))]

    rhythm = _rhythm(runs.job.problem, runs.scales)
    leader = stretches[0]
    replicas = [stretch.snapshots for stretch in stretches[: len(runs.all) : runs.members]]
    out_of_phase = len(replicas) > 1 and _scatter(runs, list(map(common, replicas))) > _OUT_OF_PHASE[rhythm]
    fields = Fields(
        runs.cells.space,
        mean=replicas[0] if out_of_phase else [mean_of(list(instants)) for instants in zip(*replicas, strict=True)],
        replicas=list(map(common, replicas[:STORED_REPLICAS])) if len(replicas) > 1 else [],
        resisted=stretches[-1].snapshots if len(stretches) > len(runs.all) else [],
        slopes=runs.slopes([stretch.snapshots for stretch in stretches]),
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


def _observed(runs: Runs, stretches: list[Stretch], level: Level, laps_before: list[Stretch] | None = None) -> Level:
    problem = runs.job.problem
    response = cache(partial(runs.response, level))
    seen = stretches + (laps_before or [])
    rows = [stacked(stretch.observations) for stretch in seen]
    doubts: Observations = {}
    if stretches[0].history:
        scales = summarised(level, problem.flow, Sightings(rows[:1], response))
        sizes = {key: observed.scale for key, observed in scales.items()}
        for observations, stretch in zip(rows[::-1], seen[::-1], strict=True):  # the leader's doubts are last
            statistics, doubts = _statistics(problem, stretch, sizes)
            observations |= {key: np.array([value] * len(problem.times)) for key, value in statistics.items()}
    by_run = rows[: len(stretches)]
    earlier = runs.by_replica(rows[len(stretches) :])[0] if laps_before else None
    resisted = by_run[-1] if len(by_run) > len(runs.all) else None
    observed = summarised(level, problem.flow, Sightings(runs.by_replica(by_run), response, earlier, resisted))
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
