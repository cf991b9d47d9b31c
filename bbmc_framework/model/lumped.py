"""The equations of a lumped opening, checked, for solvers and for the record of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.callback import Callback
from ..fields.graph import ONE, TIME, Node, as_node
from ..fields.tracing import Fluid
from .components import LumpedOpening

_INSTANTS = np.geomspace(1e-7, 1e7, 57)


def equations(
    law: LumpedOpening, flow_rate: float, pressure: float, state: Sequence[float], t: float, fluid: Fluid
) -> np.ndarray:
    """The residual, then the rates of the state."""
    arguments = float(flow_rate), float(pressure), [float(each) for each in state], float(t), fluid
    rates = np.ravel(law.state_rates(*arguments))
    if len(rates) != len(state):
        raise InputError(f"state_rates gives {len(rates)} numbers for a state of {len(state)}")
    return np.array([law.residual(*arguments), *rates], float)


def sampled_law(law: LumpedOpening, start: float, fluid: Fluid) -> Node:
    """A sum of its equations at arbitrary arguments. It is a constant unless the law changes with time."""

    def at(t: float) -> float:
        state = np.add(law.initial_state, 0.29)
        return float(sum(equations(law, sign * 0.61, sign * 0.37, state.tolist(), t, fluid).sum() for sign in (1, -2)))

    def on_rows(_: Any, t: Any) -> list[Any]:
        times, index = np.unique(t, return_inverse=True)
        return [np.array([at(each) for each in times])[index].reshape(np.shape(t))]

    with np.errstate(all="ignore"):
        values = [at(start + each) for each in _INSTANTS]
    return as_node(values[0]) if len(set(values)) == 1 else Callback(on_rows, 1).nodes(ONE, TIME)[0]
