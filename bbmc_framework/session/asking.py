"""New probes, totals and maps from the fields that a result holds."""

import math
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..layers.estimate.questions import Questions, for_paths
from ..layers.estimate.stored import stored_levels
from ..layers.estimate.tolerances import DEFAULT_RTOL
from ..layers.observe.level import Level, top_speed
from ..layers.plan.alignment import aligned
from ..layers.plan.resolution import LEVELS_TO_ASSESS
from ..layers.state import STATE_KEY, StudyState
from ..model.frame import Frame
from ..model.output import Output
from ..model.probes import Probes
from ..registry import Components, Registry
from ..results.merging import first_difference, renewed_sums
from ..results.result import Result
from ..running.executors import Threads
from ..running.job import Job, Stopped
from ..running.method import Method, Solution
from ..running.problem import Problem
from ..running.stored import from_stored
from ..scene.scene import Scene
from ..tracing.solution import scalar_methods
from ..tracing.study import TracingStudy
from .session import Session
from .splitting import for_layers

_NOT_THE_FLOW = ("solver.", "output.", "probes.", "particles.", "the particles", "the positions", "the content")
_VIEWS = ("walls", "volume", "streamline", "ends", "paths", "particles.", "sections.")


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
    frame, whole = result.solved_field._frame, session.assembly.problem
    problem = for_layers(whole, registry, saved=tuple(result.solved_field._scalars))
    levels = _levels(result, problem)
    questions = Questions(problem, frame, levels)
    solution = questions.solution()
    kept = {key: values for key, values in result.arrays.items() if not key.startswith(_VIEWS)}
    solution.arrays = kept | solution.arrays | questions.views()
    if problem._whole:
        solution = _with_carried(session, problem, frame, _SavedVelocity(whole, levels, solution, session.method))
    notes = ["this result does not hold what error bars need, so there are none"] * (len(levels) < LEVELS_TO_ASSESS)
    return session.assembly.result(
        solution,
        status="short" if solution.shortfall else result.status,
        stats=result.stats | scalar_methods(whole),
        warnings=[*result.warnings, *notes, *solution.warnings, *filter(None, [solution.shortfall])],
        _describe=partial(dict, session.describe(), seeds=result.provenance["seeds"]),
        _writers=Components(registry, "writer"),
    )


class _SavedVelocity:
    refining_seconds = math.inf

    def __init__(self, problem: Problem, levels: list[Level], solution: Solution, method: Method) -> None:
        self.levels = for_paths(problem, levels)
        self.solution = solution
        speed = levels[-1].speed or top_speed(levels[-1].monitors)
        self.relative = method.rtol or (method.tolerance / speed if method.tolerance and speed else DEFAULT_RTOL)

    def refine(self) -> None:
        raise InputError("a saved flow cannot be refined")


def _with_carried(session: Session, problem: Problem, frame: Frame, velocity: _SavedVelocity) -> Solution:
    whole = session.assembly.problem
    if not np.array_equal(aligned(whole).frame.axes, frame.axes):  # type: ignore[arg-type]
        raise InputError("an earlier version solved this flow on other axes; run it again to send paths through it")
    with closing(Threads(problem)) as executor:
        job = Job(problem, executor, False)
        job.deadline = session.method.max_seconds or job.deadline
        tracing = TracingStudy(job, session.method, velocity)
        try:
            tracing.solve(lambda: velocity.solution.arrays.get("volume.vertices"))
        except Stopped:
            velocity.solution.shortfall = f"max_seconds = {job.deadline:g} ran out: this is the best estimate so far"
        return tracing.added_to(velocity.solution)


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
    # What has no field in the result was carried by paths, or is new. It is no part of the flow.
    carried = {*scene.flow.scalars, *result.solved_field._by_paths} - set(result.solved_field._scalars)
    prefixes = (*_NOT_THE_FLOW, *(f"{start}scalar.{name}." for name in carried for start in ("", "the values of ")))
    diffusivities = {f"the diffusivity of {name}" for name in carried}
    shared = [key for key in comparable - diffusivities if not key.startswith(prefixes)]
    added = [key for key in saved.keys() ^ now.keys() if key.startswith("the values") and not key.startswith(prefixes)]
    if change := first_difference(
        *({key: each.get(key) for key in sorted([*shared, *added])} for each in (saved, now))
    ):
        raise InputError(f"the result is of another flow: {change}")
