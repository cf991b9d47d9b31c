"""A flow that begins where a saved one was."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..model.components import LumpedOpening
from ..model.flow import Flow, assign
from ..results.result import Result
from ..splines.field import PREFIX, STATES


def restarted(flow: Flow, saved: Result, document: Mapping[str, Any]) -> Flow:
    """With the saved velocity, scalars and states of openings, at the flow's initial time.

    A scalar keeps its own `initial` if the saved run has no such scalar, or if the scene `document` gives another
    than that run's did.
    """
    field = saved.solved_field
    scalars = dict(flow.scalars)
    for name in scalars.keys() & {*field._scalars, *field._by_paths}:
        given, before = (scene.get("scalar", {}).get(name, {}) for scene in (document, saved.provenance["scene"]))
        if "initial" not in given or given["initial"] == before.get("initial"):
            scalars[name] = replace(scalars[name], initial=partial(field.scalar, name))
    return replace(flow, initial=field.velocity, scalars=scalars, initial_states=_states(flow, saved))


def _states(flow: Flow, saved: Result) -> dict[str, list[float]]:
    times, states = saved.solved_field.times, {}
    for patch, condition in zip(flow.domain.patches, assign(flow.boundaries, flow.domain.patches), strict=True):
        rows = saved.arrays.get(PREFIX + STATES + patch)
        if isinstance(condition, LumpedOpening) and rows is not None and rows.shape[1] == len(condition.initial_state):
            states[patch] = [float(np.interp(flow.initial_time, times, column)) for column in rows.T]
    return states
