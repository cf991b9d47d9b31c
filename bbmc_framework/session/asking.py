"""New probes, totals and maps from the fields that a result holds."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..layers.estimate.questions import Questions
from ..layers.estimate.stored import stored_levels
from ..layers.observe.level import Level
from ..layers.plan.resolution import LEVELS_TO_ASSESS
from ..layers.state import STATE_KEY, StudyState
from ..model.output import Output
from ..model.probes import Probes
from ..registry import Components, Registry
from ..results.merging import first_difference, renewed_sums
from ..results.result import Result
from ..running.problem import Problem
from ..running.stored import from_stored
from ..scene.scene import Scene
from .session import Session

_NOT_THE_FLOW = ("solver.", "output.", "probes.", "the positions", "the content")
_VIEWS = ("walls", "volume", "streamline", "ends", "paths")


def answer(result: Result, scene: Scene, registry: Registry) -> Result:
    for name in ("sensitivities", "contributions", "paths", "statistics"):
        if getattr(scene.output, name):
            raise InputError(f"output.{name}: only a run can give it")
    if "laps" in result.stats and scene.probes.instants[0] == scene.flow.initial_time:
        raise InputError(
            "probes.times: the result is of a periodic state; ask for the end of its period, not the start"
        )
    _check_same_flow(result, scene, registry)
    session = Session(scene, registry, None)
    problem = session.assembly.problem
    frame = result.solved_field._frame
    levels = _levels(result, problem)
    questions = Questions(problem, frame, levels)
    solution = questions.solution()
    kept = {key: values for key, values in result.arrays.items() if not key.startswith(_VIEWS)}
    solution.arrays = kept | solution.arrays | questions.views()
    notes = ["this result does not hold what error bars need, so there are none"] * (len(levels) < LEVELS_TO_ASSESS)
    return session.assembly.result(
        solution,
        status=result.status,
        stats=result.stats,
        warnings=[*result.warnings, *notes],
        _describe=partial(dict, session.describe(), seeds=result.provenance["seeds"]),
        _writers=Components(registry, "writer"),
    )


def _levels(result: Result, problem: Problem) -> list[Level]:
    if STATE_KEY in (state := result._state or {}):
        levels: list[Level] = from_stored(StudyState, state[STATE_KEY]).shown.levels
        return levels
    return stored_levels(problem, result.arrays, result.stats["cell_size"])


def _check_same_flow(result: Result, scene: Scene, registry: Registry) -> None:
    """A flow's fields are compared at the result's own probes, so it is described again with those."""
    times = "steady" if np.isinf(result.instants[-1]) else result.instants
    points = result.positions[: len(result.times) // len(result.instants)]
    probes = Probes(points if len(points) else None, times, result.shape)
    again = replace(scene, probes=probes, output=Output(mean_velocity=not len(points)))
    described = Session(again, registry, None).describe()
    saved, now = result.provenance["identity"], described["identity"]
    comparable = (saved.keys() & now.keys()) - renewed_sums(result.provenance, described)
    shared = [key for key in comparable if not key.startswith(_NOT_THE_FLOW)]
    added = [key for key in saved.keys() ^ now.keys() if key.startswith("the values")]
    if change := first_difference(
        *({key: each.get(key) for key in sorted([*shared, *added])} for each in (saved, now))
    ):
        raise InputError(f"the result is of another flow: {change}")
