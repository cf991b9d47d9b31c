"""Where a layered velocity comes from: whole paths, traced back from the probes through the solved field."""

import math
from dataclasses import replace

import numpy as np

from ..layers.study import ConvergenceStudy
from ..results.result import Z95, Estimate
from ..running import moments
from ..running.job import Job
from ..running.method import Method, Solution
from ..splines.field import SolvedField
from .channels import channels, part_keys, split
from .forest import Rules
from .path_recorder import keep_ends, keep_trees
from .series import Series
from .trees import Shape, measure_cost

_LIFETIMES, _LIFETIME_SAMPLES = 16, 64  # mean lifetimes, which few paths outlive, and the paths that measure them
_FEWEST_STEPS, _MOST_STEPS, _DRAWN_STEPS, _DRAWN_BRANCHES = 16, 50_000, 400, 6
_SHARE_OF_WORK = 0.08
_FEWEST_SAMPLES, _MOST_SAMPLES = 512, 1_000_000
_SAFETY = 1.5


def trace_origins(job: Job, method: Method, study: ConvergenceStudy, solution: Solution) -> None:
    """Add the contributions and the paths to `solution`."""
    problem, stream = job.problem, (method.seed, "origins", solution.stats["resolutions"])
    rules = Rules(method.wall, field=SolvedField(solution.arrays), follows_layers=True)
    # The halved cells' short steps would cut long paths short. Two step sizes show the bias of longer ones.
    step = solution.stats["step"] / solution.stats.get("substeps", 1) * 3 ** solution.stats["halvings"]
    shapes = []
    for time in problem.times:
        start, end = problem.flow.initial_time, time
        if study.planner.is_steady:
            start, end = (
                study.scales.start,
                study.scales.start + _steady_span(job, rules, study, step),
            )
        steps = 2 * math.ceil(np.clip((end - start) / step, _FEWEST_STEPS, _MOST_STEPS) / 2)
        shapes.append(Shape(steps if end > start else 0, 1, span=(float(start), float(end))))
    if problem.output.contributions:
        samples = _add_contributions(job, rules, shapes, stream, solution)
        solution.arrays |= keep_ends(job, rules, shapes, (stream, "fine"), samples)
    if problem.output.paths:
        lives = [job.call(measure_cost, rules, shape, instant, None, 16) for instant, shape in enumerate(shapes)]
        thinning = [max(life / _DRAWN_STEPS, 1) for life in lives]
        drawn = [
            replace(
                shape,
                steps=math.ceil(shape.steps / thin),
                depth=3,
                branch_every=math.ceil(life / thin / _DRAWN_BRANCHES) or 1,
            )
            for shape, life, thin in zip(shapes, lives, thinning, strict=True)
        ]
        solution.arrays |= keep_trees(job, rules, drawn, stream)


def _steady_span(job: Job, rules: Rules, study: ConvergenceStudy, step: float) -> float:
    """How far back paths are traced through a steady field."""
    start = study.scales.start
    longest = Shape(_MOST_STEPS, 1, span=(start, start + _MOST_STEPS * step))
    steps = job.call(measure_cost, rules, longest, 0, None, _LIFETIME_SAMPLES)
    return float(min(_LIFETIMES * max(steps, _FEWEST_STEPS), _MOST_STEPS) * step)


def _add_contributions(job: Job, rules: Rules, shapes: list[Shape], stream: object, solution: Solution) -> int:
    problem, name = job.problem, f"origins{solution.stats['resolutions']}"
    costs = [max(job.call(measure_cost, rules, shape, instant, None, 32), 1) for instant, shape in enumerate(shapes)]
    affordable = _SHARE_OF_WORK * job.state["tally"][0] / (1 + len(problem.twins)) / (sum(costs) * len(problem.points))
    samples = job.state.setdefault(f"{name}_samples", int(np.clip(affordable, _FEWEST_SAMPLES, _MOST_SAMPLES)))
    halved = [replace(shape, steps=shape.steps // 2) for shape in shapes]
    both = [
        Series(job, name + kind, rules, each, costs, stream) for kind, each in (("fine", shapes), ("coarse", halved))
    ]
    targets = np.full(problem.count, samples)
    job.begin_stage("contributions", sum(series.work_to(targets) for series in both))
    for series in both:
        series.extend(targets)
    fine, coarse = (_matched(job, series, solution.estimates["velocity"]) for series in both)
    for key, estimate in fine.items():
        bias = _SAFETY * np.abs(estimate.value - coarse[key].value)
        solution.estimates[key] = estimate._replace(error=estimate.error + bias)
    return int(samples)


def _matched(job: Job, series: Series, velocity: Estimate) -> dict[str, Estimate]:
    """The parts, with their sum as a control variate whose mean the layers know. They then add up to it."""
    mean, stderr = moments.mean_and_stderr(series.moments)
    found, keys = split(channels(job.problem, True), Estimate(mean, stderr, stderr)), part_keys(job.problem)
    whole = found["velocity"]
    variances = np.array([found[key].stderr ** 2 for key in keys])
    covariances = (np.array([found[f"with_whole/{key}"].stderr ** 2 for key in keys]) - variances - whole.stderr**2) / 2
    covariances[variances == 0] = 0  # not the rounding of the line above
    sizes = np.array([np.abs(found[key].value) for key in keys])
    sizes[-3] += sizes.sum(axis=0) == 0  # with nothing to go by, the initial field takes the correction
    # Where the sum hardly varies, regression is no guide, and parts are corrected in proportion to their size.
    varies = whole.stderr**2 > 1e-2 * variances.sum(axis=0) + (1e-9 * whole.value) ** 2
    slopes = np.where(varies, covariances / np.where(varies, whole.stderr**2, 1), sizes / sizes.sum(axis=0))
    slopes += (1 - slopes.sum(axis=0)) * sizes / sizes.sum(axis=0)
    left = np.maximum(variances - 2 * slopes * covariances + (slopes * whole.stderr) ** 2, 0)
    return {
        key: Estimate(
            found[key].value + slope * (velocity.value - whole.value),
            np.hypot(np.sqrt(variance), slope * velocity.stderr),
            Z95 * np.sqrt(variance) + np.abs(slope) * velocity.error,
        )
        for key, slope, variance in zip(keys, slopes, left, strict=True)
    }
