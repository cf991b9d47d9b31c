"""Lumped openings in the pressure equation of a layer. Their states take steps of BDF2."""

import numpy as np

from .opening_laws import Moment, OpeningLaws, conductance
from .pressure import Poisson
from .state import Step, TimeLevel

_LEAK = 1e-12  # of an opening's own weight, so that a shut valve has a pressure


class Openings:
    def __init__(self, laws: OpeningLaws, poisson: Poisson) -> None:
        self._laws = laws
        self._poisson = poisson
        loads, responses = poisson.lumped_loads, poisson.lumped_responses
        self._gram = loads[:-1] @ responses.T
        self._conductance = conductance(loads @ responses.T) + _LEAK * np.diag(laws.sums(poisson.outlet_weight))

    def increment(
        self, table: np.ndarray, outflow: np.ndarray, outlets: np.ndarray, old: TimeLevel, step: Step,
        moments: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
        """p' - p, the pressure of every outlet point, and the new states."""
        poisson, laws = self._poisson, self._laws
        mean, through = laws.measured(table, poisson.outlet_weight)
        unit, responses = poisson.lumped_loads[:-1], poisson.lumped_responses
        loads = poisson.loads(table, outflow, laws.imposed(outlets, mean), step.dt, moments)
        states = np.array([laws.initial_states] * 2) if old.states is None else old.states
        free = through + step.dt * responses @ loads[:, 0]
        pressures, new = laws.solve(free, step.dt * self._conductance, mean, states[0], _moment(step, states))
        # The openings' share is taken out of the loose solve, so that their flow rates are exact.
        loads[:, 0] += (pressures - mean) @ unit
        wanted = responses @ loads[:, 0]
        loads[:, 0] -= np.linalg.solve(self._gram, wanted) @ unit
        increment = poisson.solve(loads, step.tolerance)
        increment += np.linalg.solve(self._gram, wanted - unit @ increment) @ responses
        return increment, laws.imposed(outlets, pressures), np.array([new, states[0]])


def _moment(step: Step, states: np.ndarray) -> Moment:
    ratio = step.ratio
    past = ((1 + ratio) * states[0] - ratio**2 / (1 + ratio) * states[1]) / step.dt
    return Moment(step.time, 1.5 if ratio else 1.0, (1 + 2 * ratio) / (1 + ratio) / step.dt, past)
