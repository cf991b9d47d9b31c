"""The solution that the levels run so far support, and what should be said of it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...checks import show_point
from ...model.flow import matching
from ...results.keys import is_map, is_sensitivity, is_statistic, is_total
from ...results.result import Estimate
from ...running.problem import Problem
from ...running.solution import Solution
from ...splines.field import SolvedField
from ..observe.level import Level, Rhythm
from ..observe.quantities import IMBALANCE, WARMING
from ..observe.wall_maps import map_surface
from ..plan.alignment import aligned
from ..plan.scales import scales_of
from .error_model import assessed
from .phase import amplified_error, differences, is_out_of_phase
from .stored import stored_arrays

_OVER_A_CYCLE = ("walls/tawss", "walls/osi")
_SHOWN_TOTALS = 6
_LARGEST_IMBALANCE, _LARGEST_DIVERGENCE, _LARGEST_BACKFLOW = 0.02, 0.2, 0.05


def estimates_of(problem: Problem, levels: Sequence[Level]) -> dict[str, Estimate]:
    """The error model's estimates, widened or withdrawn where the flow does not let the levels be compared."""
    last = levels[-1]
    estimates = {key: assessment.estimate for key, assessment in assessed(levels, problem.formulas(0)).items()}
    if IMBALANCE in estimates:
        estimates |= _with_lost_mass(problem, estimates)
    if last.is_aperiodic:
        return {key: _widened(estimate, None) for key, estimate in estimates.items()}
    if last.rhythm != Rhythm.NONE and is_out_of_phase(levels):
        timed = [key for key in estimates if not is_statistic(key) and key not in _OVER_A_CYCLE]
        return estimates | {key: _widened(estimates[key], last.observed[key].swing) for key in timed}
    if last.is_unsteady:
        return {
            key: Estimate(value, np.hypot(stderr, last.observed[key].drift), error * np.nan)
            for key, (value, stderr, error) in estimates.items()
        }
    if amplified := amplified_error(levels):
        return {
            key: _widened(estimate, amplified if key == "velocity" else None) for key, estimate in estimates.items()
        }
    return estimates


def _widened(estimate: Estimate, margin: np.ndarray | float | None) -> Estimate:
    return estimate._replace(error=estimate.error + (np.nan if margin is None else margin))


def _with_lost_mass(problem: Problem, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Lost mass is an error that is known, not estimated, so the flow rates through outlets must cover it."""
    laws = dict(zip(problem.flow.domain.patches, problem.flow._laws, strict=True))
    imbalance = np.abs(estimates[IMBALANCE].value)
    share = imbalance / np.maximum(1 - imbalance / 2, 0.1)  # it is relative to the mean of the inflow and the outflow
    rates = {
        key: estimates[key]
        for pattern in problem.output.flow_rates
        if (key := f"flow_rates/{pattern}") in estimates
        and any(laws[patch].gives_pressure for patch in matching(pattern, list(laws)))
    }
    return {key: rate._replace(error=np.hypot(rate.error, share * rate.value)) for key, rate in rates.items()}


def solution_of(problem: Problem, levels: Sequence[Level]) -> Solution:
    """The values at probes, the totals and the wall maps. A run and a later question both come this way."""
    estimates = estimates_of(problem, levels)
    stats = _stats(levels)
    if imbalance := estimates.pop(IMBALANCE, None):
        stats[IMBALANCE] = float(np.abs(imbalance.value).max())
    return Solution(
        {key: one.map(np.concatenate) for key, one in estimates.items() if not (is_total(key) or is_map(key))},
        np.full(problem.count, levels[-1].observed["velocity"].runs),
        stats,
        totals={key: one for key, one in estimates.items() if is_total(key) and not key.startswith(WARMING)},
        arrays=_map_arrays(problem, {key: one for key, one in estimates.items() if is_map(key)}),
    )


def report(problem: Problem, levels: Sequence[Level]) -> Solution:
    """With the fields, and the warnings."""
    solution = solution_of(problem, levels)
    is_comparable = not (is_out_of_phase(levels) or amplified_error(levels))
    has_errors = is_comparable and bool(np.isfinite(solution.estimates["velocity"].error).all())
    solution.arrays |= stored_arrays(problem, levels, has_errors) | _level_table(levels)
    solution.warnings += _warnings(problem, levels, solution)
    return solution


def _stats(levels: Sequence[Level]) -> dict[str, Any]:
    last = levels[-1]
    replicas = [level.observed["velocity"].replicas for level in levels]
    stats = {
        "step": last.step,
        "cell_size": last.cell_size,
        "cells": last.cells,
        "layers": last.layers,
        "replicas": next((count for count in reversed(replicas) if count > 1), 1),
        "resolutions": last.index + 1,
        "halvings": last.grid.most_halvings,
    }
    unusual = {
        "backflow": last.backflow,
        "substeps": last.substeps if last.substeps > 1 else 0,
        "long_step": last.long_step,
        "laps": last.laps,
        "out_of_phase": is_out_of_phase(levels),
    }
    return stats | {name: value for name, value in unusual.items() if value}


def _map_arrays(problem: Problem, maps: dict[str, Estimate]) -> dict[str, np.ndarray]:
    if not maps:
        return {}
    facets = problem.built(map_surface).facets
    arrays = {"walls.vertices": facets.vertices, "walls.cells": facets.cells.astype(np.int32)}
    for key, (value, _, error) in maps.items():
        arrays[key] = value.astype(float if key == "walls/pressure" else np.float32)  # a pressure may have an offset
        arrays[key.replace("/", ".error/", 1)] = error.astype(np.float32)
    return arrays


def _level_table(levels: Sequence[Level]) -> dict[str, np.ndarray]:
    """How the velocity and the first totals converged."""
    velocity = np.array([level.monitors[-1, 0] for level in levels])
    changes = differences(velocity) / (np.linalg.norm(velocity[-1, :, :3], axis=-1).mean() or 1.0)
    keys = [
        key for key in levels[-1].observed if is_total(key) and not (is_sensitivity(key) or key.startswith(WARMING))
    ]
    keys = keys[:_SHOWN_TOTALS]
    rows = []
    for level, change in zip(levels, [np.nan, *changes], strict=True):
        totals = [level.observed[key].value[-1] for key in keys]
        rows.append([level.cell_size, level.cells, change, *(np.linalg.norm(v) if v.ndim else v for v in totals)])
    return {"level_names": np.array(keys, str), "levels": np.array(rows)}


def _warnings(problem: Problem, levels: Sequence[Level], solution: Solution) -> Iterator[str]:
    last, scales, frame = levels[-1], scales_of(problem), aligned(problem).frame
    yield from scales.notes
    if len(last.unresolved):
        place = show_point(frame.to_user(last.unresolved))
        yield f"walls near {place} are too close to resolve, and the fit may leak through them"
    if (imbalance := solution.stats.get(IMBALANCE, 0.0)) > _LARGEST_IMBALANCE:
        yield f"mass is out of balance by {imbalance:.0%}: an opening or a passage spans too few cells"
    if last.backflow > _LARGEST_BACKFLOW:
        yield (
            f"backflow: {last.backflow:.0%} as much fluid entered by an outlet as left by one. What it brings is not "
            "known, so move the outlet downstream if the flow near it matters"
        )
    if last.rhythm != Rhythm.NONE and is_out_of_phase(levels) and not last.is_aperiodic:
        yield "this flow's phase is not known, so bars at single times cover its whole swing; use the statistics"
    if isinstance(problem.flow.pressure, str) or problem.flow.dimension == 1:
        return
    if (share := SolvedField(solution.arrays)._divergence(frame.to_user(scales.points))) > _LARGEST_DIVERGENCE:
        yield (
            f"the given pressure does not keep the flow incompressible: its divergence is {share:.0%} of its "
            "gradient. The pressure is wrong for these walls, or the flow is unstable with its pressure frozen"
            + ". If it is already divided by the density, set `kinematic`"
            * (problem.flow.rho != 1)
        )
