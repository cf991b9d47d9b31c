"""Openings whose pressure follows their flow rate.

A large resistance is unstable if it lags. But the pressure equation is linear in the openings' pressures P, so their
flow rates are Q = Q0 - C (P - P0), and the laws are solved together with that. States take steps of BDF2.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError, blaming
from ...model.components import LumpedOpening
from ...model.formulas import Formulas
from ...model.lumped import equations
from .operators import Operators
from .state import Diverged, Past, Step, TimeLevel

_ITERATIONS, _DIFFERENCE, _CONVERGED = 60, 1e-6, 1e-9
_ROUNDED = 1e-4  # of the reference, so that a difference and a last change both stay above its rounding
_LEAK = 1e-12  # of an opening's own weight, so that a shut valve has a pressure


class _Instant(NamedTuple):
    """The laws hold at `time`, where the pressure has gone `ahead` times as far as it does in the step.

    A state changes at `rate` times itself, less `past`.
    """

    time: float
    ahead: float = 1.0
    rate: float = 0.0
    past: np.ndarray | float = 0.0


class Openings:
    """Pressures are departures from the reference, divided by the density, except where a law sees them."""

    def __init__(self, formulas: Formulas, operators: Operators) -> None:
        assert operators.poisson is not None
        self._poisson, self._fluid, self._dt, on = operators.poisson, formulas.fluid, operators.dt, operators.on
        self.patches = self._poisson.lumped_patches
        self._names = [formulas.domain.patches[patch] for patch in self.patches]
        self._laws = [formulas.placed_condition(formulas.conditions[patch]) for patch in self.patches]
        self._reference = formulas.references.pressure
        self.initial_states = np.concatenate([*map(partial(_initial_state, formulas), self._names, self._laws)])
        self._starts = np.cumsum([0, *(len(law.initial_state) for law in self._laws)])
        self._points = np.flatnonzero(np.isin(on.wall.patch, self.patches))
        self._opening = np.searchsorted(self.patches, on.wall.patch[self._points])
        self._space, self._x, self._area = on.space, on.wall.x[:, self._points], on.wall.area[self._points]
        self._normal, self._weight = operators.wall_normal[self._points], self._poisson.outlet_weight[self._points]
        self._weights = np.bincount(self._opening, self._weight)
        cell = on.grid.finest
        speed = operators.speed or self._fluid.nu / cell
        self._usual_flow = speed * np.bincount(self._opening, self._area)
        # A law sees the whole pressure, and rounds it.
        self._usual_pressure = speed * (speed + self._fluid.nu / cell) + _ROUNDED * abs(
            self._reference / self._fluid.rho
        )

        loads, responses = self._poisson.lumped_loads, self._poisson.lumped_responses
        self._gram = loads[:-1] @ responses.T
        self._conductance = conductance(loads @ responses.T) + _LEAK * np.diag(self._weights)

    def increment(
        self, table: np.ndarray, outflow: np.ndarray, outlets: np.ndarray, old: TimeLevel, step: Step,
        moments: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
        """p' - p, the pressure of every outlet point, and the new states."""
        poisson, (mean, through) = self._poisson, self._means(table)
        unit, responses = poisson.lumped_loads[:-1], poisson.lumped_responses
        loads = poisson.loads(table, outflow, self._with(outlets, mean), step.dt, moments)
        states = np.array([self.initial_states] * 2) if old.states is None else old.states
        free = through + step.dt * responses @ loads[:, 0]
        pressures, new = self._solve(free, step.dt * self._conductance, mean, states[0], _instant(step, states))
        # The openings' share is taken out of the loose solve, so that their flow rates are exact.
        loads[:, 0] += (pressures - mean) @ unit
        wanted = responses @ loads[:, 0]
        loads[:, 0] -= np.linalg.solve(self._gram, wanted) @ unit
        increment = poisson.solve(loads, step.tolerance)
        increment += np.linalg.solve(self._gram, wanted - unit @ increment) @ responses
        return increment, self._with(outlets, pressures), np.array([new, states[0]])

    def steady_pressures(
        self, table: np.ndarray, outlets: np.ndarray, time: float, past: Past | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`outlets`, with the pressures that the laws give for a steady `table`, and the states."""
        _, pressures, states = self._steady(table, _relaxing(time, past))
        return self._with(outlets, pressures), states

    def by_patch(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._names, np.split(states, self._starts[1:-1]), strict=True))

    def slopes(self, table: np.ndarray, time: float, past: Past | None) -> np.ndarray:
        """The derivatives of each steady law by its flow rate, then by its pressure."""
        instant = _relaxing(time, past)
        flows, pressures, states = self._steady(table, instant)
        found = []
        for index in range(len(self._laws)):
            slopes = self._linearised(index, flows, pressures, states, instant)[1]
            found.append(slopes[0, :2] - slopes[0, 2:] @ np.linalg.pinv(slopes[1:, 2:]) @ slopes[1:, :2])
        return np.array(found).T

    def _steady(self, table: np.ndarray, instant: _Instant) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (mean, through), leak = self._means(table), self._dt * np.diag(self._weights)
        pressures, states = self._solve(through, leak, mean, self.initial_states, instant)
        return through - leak @ (pressures - mean), pressures, states

    def _means(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pressure of each opening, and its flow rate."""
        values = self._space.at(table, self._x)[:, 0]
        mean = np.bincount(self._opening, self._weight * values[:, PRESSURE]) / self._weights
        return mean, np.bincount(self._opening, self._area * (values * self._normal).sum(axis=1))

    def _with(self, outlets: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        outlets = outlets.copy()
        outlets[self._points] = pressures[self._opening]
        return outlets

    def _solve(
        self, free: np.ndarray, conductance: np.ndarray, mean: np.ndarray, states: np.ndarray, instant: _Instant
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method for the pressures and the states."""
        if not np.isfinite([free, mean]).all():
            raise Diverged
        count, unknowns = len(self._laws), np.concatenate([0 * mean, states])
        for iteration in range(_ITERATIONS):
            rise, states = unknowns[:count], unknowns[count:]
            flows, pressures = free - conductance @ rise, mean + instant.ahead * rise
            residual, matrix = np.zeros(len(unknowns)), np.zeros((len(unknowns),) * 2)
            for index in range(count):
                own = np.arange(*self._starts[index : index + 2]) + count
                rows = np.append(index, own)
                residual[rows], slopes = self._linearised(index, flows, pressures, states, instant)
                matrix[rows, :count] = -np.outer(slopes[:, 0], conductance[index])
                matrix[rows, index] += instant.ahead * slopes[:, 1]
                matrix[np.ix_(rows, own)] = slopes[:, 2:]
            try:
                change = np.linalg.solve(matrix, residual)
            except np.linalg.LinAlgError:
                break
            unknowns = unknowns - change * (1.0 if iteration < _ITERATIONS / 4 else 0.5)  # kinks can make it cycle
            sizes = np.append(np.abs(pressures) + self._usual_pressure, np.abs(states) + np.abs(states).max(initial=0))
            if (np.abs(change) <= _CONVERGED * sizes).all():
                return mean + unknowns[:count], unknowns[count:]
        when = f"at t = {instant.time:g}" if instant.rate else "in a steady state"
        raise InputError(f"boundary: no pressures and flow rates meet the laws of {', '.join(self._names)} {when}")

    def _linearised(
        self, index: int, flows: np.ndarray, pressures: np.ndarray, states: np.ndarray, instant: _Instant
    ) -> tuple[np.ndarray, np.ndarray]:
        """One law's equations, and their derivatives by its flow rate, its pressure and its state."""
        own, rho = slice(*self._starts[index : index + 2]), self._fluid.rho

        def at(x: np.ndarray) -> np.ndarray:
            return equations(
                self._laws[index], x[0], rho * x[1] + self._reference, x[2:].tolist(), instant.time, self._fluid
            )

        x = np.array([flows[index], pressures[index], *states[own]])
        with blaming(f"boundary.{self._names[index]}"):
            sizes = np.abs(x) + np.array([self._usual_flow[index], self._usual_pressure, *(x[2:] == 0)])
            values, slopes = _differences(at, x, _DIFFERENCE * sizes)
            if not np.isfinite(slopes).all():
                pressure = rho * x[1] + self._reference
                raise InputError(f"its law is not finite at a flow rate of {x[0]:g} and a pressure of {pressure:g}")
        values[1:] -= (instant.rate * states - instant.past)[own]
        slopes[1:, 2:] -= instant.rate * np.eye(len(x) - 2)
        return values, slopes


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


def _relaxing(time: float, past: Past | None) -> _Instant:
    if past is None or past.states is None:
        return _Instant(time)
    return _Instant(time, 1.0, 1 / past.time, past.states / past.time)


def _instant(step: Step, states: np.ndarray) -> _Instant:
    if step.is_steady:
        return _relaxing(step.time, step.past)
    ratio = step.ratio
    past = ((1 + ratio) * states[0] - ratio**2 / (1 + ratio) * states[1]) / step.dt
    return _Instant(step.time, 1.5 if ratio else 1.0, (1 + 2 * ratio) / (1 + ratio) / step.dt, past)


def _differences(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values = function(x)
    return values, np.column_stack([function(x + shift) - values for shift in np.diag(steps)]) / steps
