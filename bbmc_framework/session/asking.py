"""New probes, totals and maps from the fields that a result holds."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..layers.convergence.report import map_arrays
from ..layers.scheme.quantities import measured
from ..layers.views.requests import view_arrays
from ..layers.views.stored_levels import StoredLevels
from ..model.output import Output
from ..model.probes import Probes
from ..registry import Components, Registry
from ..results.keys import is_map, is_total
from ..results.merging import first_difference
from ..results.result import Result
from ..running.solution import Solution
from ..scene.scene import Scene
from .session import Session

_NOT_THE_FLOW = ("solver.", "output.", "probes.", "the positions", "the content")
_VIEWS = ("walls", "volume", "streamline", "ends", "paths")


def answer(result: Result, scene: Scene, registry: Registry) -> Result:
    for name in ("sensitivities", "contributions", "paths", "statistics"):
        if getattr(scene.output, name):
            raise InputError(f"output.{name}: only a run can give it")
    _check_same_flow(result, scene, registry)
    session = Session(scene, registry, None)
    problem = session.assembly.problem
    levels = StoredLevels(result.arrays, problem.formulas(0))
    low, high = levels.fields[-1].bounds
    if (np.abs(np.subtract([low, high], problem.flow.domain.bounds)) > 0.05 * (high - low)).any():
        raise InputError("the result covers only the surroundings of its own probes; run the scene again")
    by_time = [[measured(problem, 0, each) for each in levels.snapshots(time)] for time in problem.times]
    estimates = {
        key: levels.estimate(key, [np.array([row[key] for row in rows]) for rows in zip(*by_time, strict=True)])
        for key in by_time[0][0]
    }
    arrays = {key: each for key, each in result.arrays.items() if not key.startswith(_VIEWS)}
    arrays |= map_arrays(problem, {key: estimates.pop(key) for key in list(estimates) if is_map(key)})
    arrays |= view_arrays(problem, arrays, result.stats["cell_size"], result.stats["cells"])
    totals = {key: estimates.pop(key) for key in list(estimates) if is_total(key)}
    at_probes = {key: each.map(np.concatenate) for key, each in estimates.items()}
    solution = Solution(at_probes, np.ones(problem.count, int), totals=totals, arrays=arrays)
    notes = [] if levels.has_errors else ["this result does not hold what error bars need, so there are none"]
    return session.assembly.result(
        solution,
        status=result.status,
        stats=result.stats,
        warnings=[*result.warnings, *notes],
        _describe=partial(dict, session.describe(), seeds=result.provenance["seeds"]),
        _writers=Components(registry, "writer"),
    )


def _check_same_flow(result: Result, scene: Scene, registry: Registry) -> None:
    """A flow's fields are compared at the result's own probes, so it is described again with those."""
    times = "steady" if np.isinf(result.instants[-1]) else result.instants
    points = result.positions[: len(result.times) // len(result.instants)]
    probes = Probes(points if len(points) else None, times, result.shape)
    again = replace(scene, probes=probes, output=Output(mean_velocity=not len(points)))
    saved, now = result.provenance["identity"], Session(again, registry, None).describe()["identity"]
    shared = [key for key in saved.keys() & now.keys() if not key.startswith(_NOT_THE_FLOW)]
    added = [key for key in saved.keys() ^ now.keys() if key.startswith("the values")]
    if change := first_difference(
        *({key: each.get(key) for key in sorted([*shared, *added])} for each in (saved, now))
    ):
        raise InputError(f"the result is of another flow: {change}")
