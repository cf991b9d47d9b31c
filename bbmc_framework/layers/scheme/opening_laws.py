"""The laws of openings whose pressure follows their flow rate.

A large resistance is unstable if it lags. But a solver's flow rates are linear in the openings' pressures P,
Q = Q0 - C (P - P0), and the laws are solved together with that.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError, blaming
from ...model.components import LumpedOpening
from ...model.formulas import Formulas
from ...model.lumped import equations
from .discretisation import Discretisation
from .state import Diverged

_ITERATIONS, _DIFFERENCE, _CONVERGED = 60, 1e-6, 1e-9
_ROUNDED = 1e-4  # of the reference, so that a difference and a last change both stay above its rounding


class Moment(NamedTuple):
    """The laws hold at `time`, where the pressure has gone `ahead` times as far as it does in the step.

    A state changes at `rate` times itself, less `past`.
    """

    time: float
    ahead: float = 1.0
    rate: float = 0.0
    past: np.ndarray | float = 0.0


class OpeningLaws:
    """Of these `patches`. Pressures are departures from the reference, divided by the density, except to a law."""

    def __init__(self, formulas: Formulas, on: Discretisation, patches: np.ndarray, speed: float) -> None:
        self._on = on
        self._fluid = formulas.fluid
        self._names = [formulas.domain.patches[patch] for patch in patches]
        self._laws = [formulas.placed_condition(formulas.conditions[patch]) for patch in patches]
        self._reference = formulas.references.pressure
        self.initial_states = np.concatenate([*map(partial(_initial_state, formulas), self._names, self._laws)])
        self._starts = np.cumsum([0, *(len(law.initial_state) for law in self._laws)])
        # Of each law among all the equations: its residual's, then its states'.
        self._rows = [np.r_[index, slice(*ends)] for index, ends in enumerate(pairwise(len(patches) + self._starts))]
        self._points = np.flatnonzero(np.isin(on.wall.patch, patches))
        self._opening = np.searchsorted(patches, on.wall.patch[self._points])
        self._area = on.wall.area[self._points]
        viscous_speed = self._fluid.nu / on.grid.finest
        speed = speed or viscous_speed
        self._usual_flow = speed * self.sums(on.wall.area)
        # A law sees the whole pressure, and rounds it.
        self._usual_pressure = speed * (speed + viscous_speed) + _ROUNDED * abs(self._reference / self._fluid.rho)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each opening, of a value at every wall point."""
        return np.bincount(self._opening, values[self._points])

    def measured(self, table: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pressure of each opening, as a mean with these weights of all wall points, and its flow rate."""
        values = self._on.space.at(table, self._on.wall.x[:, self._points])[:, 0]
        mean = np.bincount(self._opening, weights[self._points] * values[:, PRESSURE]) / self.sums(weights)
        outflow = (values * self._on.wall_normal[self._points]).sum(axis=1)
        return mean, np.bincount(self._opening, self._area * outflow)

    def imposed(self, outlets: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """`outlets`, which has a pressure for every wall point, with those of the openings."""
        outlets = outlets.copy()
        outlets[self._points] = pressures[self._opening]
        return outlets

    def by_patch(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._names, np.split(states, self._starts[1:-1]), strict=True))

    def solve(
        self, free: np.ndarray, conductance: np.ndarray, mean: np.ndarray, states: np.ndarray, moment: Moment
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method for the pressures and the states. The flow rates are `free` at the pressures `mean`."""
        if not np.isfinite([free, mean]).all():
            raise Diverged
        count, unknowns = len(self._laws), np.concatenate([0 * mean, states])
        matrix = np.zeros((len(unknowns),) * 2)
        for iteration in range(_ITERATIONS):
            rise, states = unknowns[:count], unknowns[count:]
            flows, pressures = free - conductance @ rise, mean + moment.ahead * rise
            residual = np.zeros(len(unknowns))
            for index, rows in enumerate(self._rows):
                x = np.array([flows[index], pressures[index], *unknowns[rows[1:]]])
                with blaming(f"boundary.{self._names[index]}"):
                    residual[rows] = values = self._equations(index, x, moment.time)
                    if iteration != 1:  # most laws are linear, and the second only confirms the first
                        slopes = self._slopes(index, x, values, moment)
                        matrix[rows, :count] = -np.outer(slopes[:, 0], conductance[index])
                        matrix[rows, index] += moment.ahead * slopes[:, 1]
                        matrix[rows[:, None], rows[1:]] = slopes[:, 2:]
            residual[count:] -= moment.rate * states - moment.past
            try:
                change = np.linalg.solve(matrix, residual)
            except np.linalg.LinAlgError:
                break
            unknowns = unknowns - change * (1.0 if iteration < _ITERATIONS / 4 else 0.5)  # kinks can make it cycle
            sizes = np.append(np.abs(pressures) + self._usual_pressure, np.abs(states) + np.abs(states).max(initial=0))
            if (np.abs(change) <= _CONVERGED * sizes).all():
                return mean + unknowns[:count], unknowns[count:]
        when = f"at t = {moment.time:g}" if moment.rate else "in a steady state"
        raise InputError(f"boundary: no pressures and flow rates meet the laws of {', '.join(self._names)} {when}")

    def _equations(self, index: int, x: np.ndarray, time: float) -> np.ndarray:
        """Of one law. `x` has its flow rate, its pressure and its state."""
        flow, pressure, *state = x.tolist()
        pressure = self._fluid.rho * pressure + self._reference
        values = equations(self._laws[index], flow, pressure, state, time, self._fluid)
        if not math.isfinite(values.sum()):
            raise InputError(f"its law is not finite at a flow rate of {flow:g} and a pressure of {pressure:g}")
        return values

    def _slopes(self, index: int, x: np.ndarray, values: np.ndarray, moment: Moment) -> np.ndarray:
        """By each of `x`, where the equations have these `values`."""
        steps = _DIFFERENCE * (np.abs(x) + np.array([self._usual_flow[index], self._usual_pressure, *(x[2:] == 0)]))
        nudged = np.array([self._equations(index, x + shift, moment.time) for shift in np.diag(steps)])
        slopes = (nudged - values).T / steps
        slopes[1:, 2:] -= moment.rate * np.eye(len(x) - 2)
        return np.asarray(slopes)


def _initial_state(formulas: Formulas, patch: str, law: LumpedOpening) -> np.ndarray:
    state = np.array(formulas.flow.initial_states.get(patch, law.initial_state), float)
    if len(state) != len(law.initial_state):
        raise InputError(f"boundary.{patch}: its state has {len(law.initial_state)} numbers, not {len(state)}")
    return state


def conductance(flows: np.ndarray) -> np.ndarray:
    """From the flow out of each opening, then out of all plain outlets, when the one of a column is raised.

    An opening's own entry is a difference of large numbers, so it is taken from the balance of mass.
    """
    others = flows * (1 - np.eye(*flows.shape))
    return np.asarray(np.diag(others.sum(axis=0)) - others[:-1])
