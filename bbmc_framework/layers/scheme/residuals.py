"""The loads that one step's paths leave for the fit of one quantity, whichever steps the cells take."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...sampling.streams import stream_key
from ...splines.loads import Span
from ...splines.polynomials import Polynomials
from .operators import NO_DRAG, Operators
from .paths import Layer, paths_per_round
from .state import Step
from .transported import Transported


@dataclass(frozen=True)
class Departure:
    """What a `step` of the quantity number `index` starts from.

    `previous` is its last layer, and `earlier` the one before. `velocity` is the last with the pressure, and
    `predictor` is as in a `Layer`. The velocity has yet to lose the gradient of `potential`.
    `backflow` has the drag of each wall point times its area, if there is any.
    """

    index: int
    step: Step
    previous: np.ndarray
    earlier: np.ndarray
    velocity: np.ndarray
    predictor: np.ndarray
    potential: Any
    backflow: np.ndarray | None = None
    log_viscosity: np.ndarray = field(default_factory=lambda: np.zeros((0, CHANNELS)))


class Residuals:
    """Holds scratch space, so each run needs its own. It counts its `path_steps`."""

    def __init__(self, operators: Operators, quantities: list[Transported], moments: np.ndarray) -> None:
        self._operators, self._on, self._quantities, self._moments = operators, operators.on, quantities, moments
        self._region, self.path_steps = operators.fine_region, 0
        self._polynomials = Polynomials(self._on.space, self._on.loads.spans)
        self._fine_polynomials = Polynomials(self._on.space, self._region.spans) if self._region else None

    def of(self, start: Departure) -> np.ndarray:
        """For the change from `start.previous`."""
        on, pieces = self._on, self._on.loads.spans
        if self._region and (count := math.ceil(self._region.substeps * start.step.dt / self._operators.dt - 1e-6)) > 1:
            self._subcycle(start, count)
            pieces = self._region.large
        self._send(start, pieces, self._polynomials, start.previous)
        self._count(start, len(on.fluid.weight))
        return self._quantities[start.index].loads(start.previous, self._moments)

    def _subcycle(self, whole: Departure, count: int) -> None:
        """Leaves the moments of the small cells, for their change over the whole step."""
        region, polynomials, step = self._region, self._fine_polynomials, whole.step
        assert region is not None
        assert polynomials is not None
        quantity, dt, table = self._quantities[whole.index], step.dt / count, whole.previous
        change, acceleration = step.ratio / count * (table - whole.earlier), (whole.predictor - whole.velocity) / count
        change[:, PRESSURE] = 0.0
        for number in range(count):
            time, is_first = step.time - (count - 1 - number) * dt, step.is_first and not number
            expected = table + change
            start = replace(
                whole,
                step=replace(step, time=time, dt=dt, stream=(step.stream, number), ratio=1.0, is_first=is_first),
                previous=table,
                earlier=table - change if len(quantity.robin.points) else table,
                predictor=whole.velocity + (2 * number + 1) * acceleration if whole.index else expected,
                potential=0.0 if number else whole.potential,
            )
            if number == count - 1:
                return self._send(start, region.small, polynomials, whole.previous)
            self._send(start, region.spans, polynomials, expected)
            self._count(start, region.points)
            table = expected + quantity.change_in(region, expected, self._moments, step.tolerance)
            self._on.flatten_pockets(table)
        return None

    def _send(self, start: Departure, pieces: list[Span], polynomials: Polynomials, base: np.ndarray) -> None:
        """Set the moments of these pieces, for the change from `base`."""
        index, step, quantity, carried = start.index, start.step, self._quantities[start.index], start.previous
        if index == 0:
            carried = carried.copy()
            carried[:, PRESSURE] = start.potential + step.dt / 2 * start.velocity[:, PRESSURE]
        walls = quantity.walls(start.previous, start.earlier, step)
        pull = None if start.backflow is None else step.dt * start.backflow
        layer = Layer(
            predictor=start.predictor,
            previous=start.previous,
            polynomials=polynomials.table,
            is_visited=polynomials.is_visited,
            time=float(step.time),
            dt=float(step.dt),
            is_first=step.is_first,
            key=stream_key(step.stream, index),
            rounds=step.rounds,
            log_viscosity=start.log_viscosity,
            drag=NO_DRAG if index else self._operators.drag,
        )

        def sweep() -> None:
            polynomials.expand(carried)
            quantity.sweep(layer, walls, pieces, self._moments, pull, base)

        with self._on.loads.ranks.agreeing():
            sweep()
            if polynomials.hold_visited():
                sweep()

    def _count(self, start: Departure, points: int) -> None:
        self.path_steps += points * paths_per_round(self._on.grid.dimension) * start.step.rounds
