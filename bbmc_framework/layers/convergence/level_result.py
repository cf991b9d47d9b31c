"""What is kept of a finished level."""

import logging
from dataclasses import replace

import numpy as np

from ...results.keys import is_statistic
from .error_estimate import scale_of, summarise, with_coarser_noise
from .level_runs import Findings, LevelRuns
from .state import LevelResult

log = logging.getLogger("bbmc")


def level_result(runs: LevelRuns, findings: Findings, monitors: np.ndarray, has_requests: bool) -> LevelResult:
    level, state = runs.runs[0].level, runs.state
    count = len(findings.quantities["velocity"])
    if count > 1:
        summaries = {
            key: summarise(rows, findings.drift[key], findings.out_of_phase and not is_statistic(key))
            for key, rows in findings.quantities.items()
        }
    else:
        coarser = state.results[-1]
        summaries = {
            key: with_coarser_noise(rows[0], findings.drift[key], key, level.cell_size, coarser)
            for key, rows in findings.quantities.items()
        }
    for key, each in summaries.items():
        scale = scale_of(key, each.value, monitors, runs.job.problem.flow)
        # A component may be the same in two iterates by chance.
        summaries[key] = replace(each, scale=scale, drift=each.drift + findings.residual * scale)
    replicas, cells = count if count > 1 else state.results[-1].replicas, len(runs.cells.space.pieces)
    log.info("  %d cells, %d layers", cells, findings.layers)
    return LevelResult(
        summaries,
        monitors,
        level.cell_size,
        level.step,
        cells,
        findings.layers,
        1 if findings.out_of_phase else count,
        replicas,
        findings.is_unsteady,
        runs.cells.unresolved,
        level.grid.most_halvings,
        findings.backflow,
        findings.out_of_phase,
        findings.swings,
        any(each.is_unstable for each in state.steady),
        findings.residual,
        level.viscosities is not None,
        has_requests and bool(level.grid.marks),
        level.subcycling.substeps if level.subcycling else 1,
    )
