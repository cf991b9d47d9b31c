"""The solution that the levels run so far support, and what should be said of it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks import show_point
from ...model.flow import matching
from ...results.keys import is_map, is_sensitivity, is_statistic, is_total
from ...results.result import Estimate
from ...running.problem import Problem
from ...running.solution import Solution
from ...splines.field import SolvedField
from ..scheme.wall_maps import map_surface
from .alignment import aligned
from .error_estimate import amplified_error, differences, extrapolated, is_out_of_phase, observed_ratio
from .levels import LEVELS_TO_ASSESS
from .scales import Scales
from .state import StudyState

COARSER, ERROR_MODEL = "coarser{}/", "error_model"
_OVER_A_CYCLE = ("walls/tawss", "walls/osi")
_SHOWN_TOTALS = 6
_LARGEST_IMBALANCE, _LARGEST_DIVERGENCE, _LARGEST_BACKFLOW = 0.02, 0.2, 0.05


def report(problem: Problem, scales: Scales, state: StudyState) -> Solution:
    last, estimates = state.results[-1], extrapolated(state.results, list(problem.flow.scalars))
    stats = {key: getattr(last, key) for key in ("step", "cell_size", "cells", "layers", "replicas")}
    stats |= {"resolutions": state.index, "halvings": last.halvings} | (
        {"backflow": last.backflow} if last.backflow else {}
    )
    stats |= {"substeps": last.substeps} if last.substeps > 1 else {}
    if "mass_imbalance" in estimates:
        imbalance = np.abs(estimates.pop("mass_imbalance").value)
        stats["mass_imbalance"] = float(imbalance.max())
        estimates |= _with_lost_mass(imbalance, problem, estimates)
    for key, each in estimates.items() if last.is_unsteady else ():
        estimates[key] = each._replace(stderr=np.hypot(each.stderr, last.summaries[key].drift))
    if is_out_of_phase(state.results):
        stats["out_of_phase"] = True
    if stats.get("out_of_phase") and last.swings:
        estimates |= {
            key: _at_any_phase(each, last.swings.get(key))
            for key, each in estimates.items()
            if not is_statistic(key) and key not in _OVER_A_CYCLE
        }
    elif (amplified := amplified_error(state.results)) or last.is_unsteady:
        for key, each in estimates.items():
            estimates[key] = each._replace(
                error=each.error + (amplified if amplified and key == "velocity" else np.nan)
            )
    arrays = map_arrays(problem, {key: estimates.pop(key) for key in list(estimates) if is_map(key)})
    is_known = np.isfinite(estimates["velocity"].error).all() and not stats.get("out_of_phase")
    arrays |= _level_arrays(problem, state, bool(is_known and not amplified_error(state.results)))
    totals = {key: estimates.pop(key) for key in list(estimates) if is_total(key)}
    at_probes = {key: each.map(np.concatenate) for key, each in estimates.items()}
    warnings = list(_warnings(problem, scales, state, stats.get("mass_imbalance", 0.0)))
    samples = np.full(problem.count, last.runs)
    return Solution(at_probes, samples, stats, warnings, totals=totals, arrays=arrays)


def map_arrays(problem: Problem, maps: dict[str, Estimate]) -> dict[str, np.ndarray]:
    """Their bars include the error of the given velocities, since no tolerance applies to them."""
    if not maps:
        return {}
    facets, share = problem.built(map_surface).facets, problem.formulas(0).wall_error
    arrays = {"walls.vertices": facets.vertices, "walls.cells": facets.cells.astype(np.int32)}
    for key, (value, _, error) in maps.items():
        error = np.hypot(error, share * np.nanmean(np.abs(value)))
        arrays |= {key: value.astype(np.float32), key.replace("/", ".error/", 1): error.astype(np.float32)}
    return arrays


def _level_arrays(problem: Problem, state: StudyState, has_errors: bool) -> dict[str, np.ndarray]:
    """The fields that later questions need for their error bars, and a table of how the levels converged."""
    results, arrays = state.results, dict(state.field)
    for age, field in enumerate(state.coarser[::-1], 1):
        arrays |= {COARSER.format(age) + key: each for key, each in field.items()}
    if has_errors:
        floor = results[-1].residual + problem.formulas(0).wall_error
        arrays[ERROR_MODEL] = np.array([observed_ratio(results[-LEVELS_TO_ASSESS:], 0), floor])
    velocity = np.array([each.monitors[-1, 0] for each in results])
    changes = differences(velocity) / (np.linalg.norm(velocity[-1, :, :3], axis=-1).mean() or 1.0)
    keys = [key for key in results[-1].summaries if is_total(key) and not is_sensitivity(key)][:_SHOWN_TOTALS]
    totals = [[each.summaries[key].value[-1] for key in keys] for each in results]
    arrays["level_names"] = np.array(keys, str)
    arrays["levels"] = np.array(
        [
            [each.cell_size, each.cells, change, *(np.linalg.norm(v) if v.ndim else v for v in own)]
            for each, change, own in zip(results, [np.nan, *changes], totals, strict=True)
        ]
    )
    return arrays


def _at_any_phase(estimate: Estimate, swing: np.ndarray | None) -> Estimate:
    return estimate._replace(error=estimate.error + (np.nan if swing is None else swing))


def with_wall_error(problem: Problem, state: StudyState, solution: Solution) -> Solution:
    """No refinement removes the error of the given velocities, so it joins the bars only once that has ended."""
    share, summaries = problem.formulas(0).wall_error, state.results[-1].summaries

    def widened(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        return {
            key: each._replace(error=np.hypot(each.error, share * summaries[key].scale))
            for key, each in estimates.items()
        }

    return replace(solution, estimates=widened(solution.estimates), totals=widened(solution.totals))


def _with_lost_mass(imbalance: np.ndarray, problem: Problem, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """Lost mass is an error that is known, not estimated, so the flow rates through outlets must cover it."""
    laws, widened = dict(zip(problem.flow.domain.patches, problem.flow._laws, strict=True)), {}
    for pattern in problem.output.flow_rates:
        if any(laws[patch].gives_pressure for patch in matching(pattern, list(laws))):
            rate = estimates[key := f"flow_rates/{pattern}"]
            # The imbalance is relative to the mean of the inflow and the outflow.
            lost = rate.value * imbalance / np.maximum(1 - imbalance / 2, 0.1)
            widened[key] = rate._replace(error=np.hypot(rate.error, lost))
    return widened


def _warnings(problem: Problem, scales: Scales, state: StudyState, imbalance: float) -> Iterator[str]:
    yield from scales.notes
    frame = aligned(problem).frame
    if len(place := state.results[-1].unresolved):
        shown = show_point(frame.to_user(place))
        yield f"walls near {shown} are too close to resolve, and the fit may leak through them"
    if imbalance > _LARGEST_IMBALANCE and not scales.keeps_changing:
        yield f"mass is out of balance by {imbalance:.0%}: an opening or a passage spans too few cells"
    if (backflow := state.results[-1].backflow) > _LARGEST_BACKFLOW:
        yield (
            f"backflow: {backflow:.0%} as much fluid entered by an outlet as left by one. What it brings is not known, "
            "so move the outlet downstream if the flow near it matters"
        )
    if state.results[-1].swings and is_out_of_phase(state.results):
        yield "this flow's phase is not known, so bars at single times cover its whole swing; use the statistics"
    is_given = not isinstance(problem.flow.pressure, str) and problem.flow.dimension > 1
    if is_given and (share := SolvedField(state.field)._divergence(frame.to_user(scales.points))) > _LARGEST_DIVERGENCE:
        yield (
            f"the given pressure does not keep the flow incompressible: its divergence is {share:.0%} of its "
            "gradient. The pressure is wrong for these walls, or the flow is unstable with its pressure frozen"
            + ". If it is already divided by the density, set `kinematic`"
            * (problem.flow.rho != 1)
        )
