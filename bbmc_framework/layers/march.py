"""From one layer to the next: paths, a fit, and the pressure."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..fields.native import new_rows
from ..fields.program import compile_formulas
from ..model.flow import Flow
from ..model.formulas import Formulas, Terms, depends_on_time, total
from ..running.executors import stop_flag
from ..sampling import layout as at
from ..sampling.physics import Transport, explaining_failures
from ..sampling.quantities import scalar_of, velocity_of
from ..sampling.streams import stream_key
from ..splines.field import sample
from ..splines.quads import CHANNELS, PRESSURE
from .discretisation import Discretisation
from .projection import Projection
from .sweep import Known, new_starts, sweep


def new_state(flow: Flow, size: int) -> np.ndarray:
    """Coefficients by age (now, the layer before), quantity (velocity, then scalars), function and channel.

    The velocity's last channel holds the pressure now, and in the layer before the potential that the
    present velocity still has to lose.
    """
    return np.zeros((2, 1 + len(flow.scalars), size, CHANNELS))


def _steady_or_timed(terms: Terms, function: Callable[[float], Any]) -> Callable[[float], Any]:
    """`function` of time, computed once if the terms do not change."""
    if depends_on_time(terms):
        return function
    held: list[Any] = []

    def once(time: float) -> Any:
        if not held:
            held.append(function(time))
        return held[0]

    return once


class Marcher:
    """Holds scratch space, so each thread needs its own."""

    def __init__(self, formulas: Formulas, on: Discretisation, projection: Projection | None, wall_rule: str) -> None:
        flow = formulas.flow
        self.flow, self.on, self.projection = flow, on, projection
        # What sources see of the scalars: tables that `step` overwrites in place.
        self._seen = np.zeros((len(flow.scalars), 1, on.size, CHANNELS))
        formulas = formulas.seeing({name: partial(self._scalar, index) for index, name in enumerate(flow.scalars)})
        quantities = [velocity_of(formulas), *(scalar_of(formulas, name) for name in flow.scalars)]
        self.transports = [
            Transport(flow.domain, each, wall_rule, at.TRAPEZOID, label=n) for n, each in enumerate(quantities)
        ]
        held = [[kind == "velocity" for kind in flow.kinds]]
        held += [[each.type == "value" for each in flow.scalar_conditions(name)] for name in flow.scalars]
        self.fits = [on.fit(np.array(patches, bool)[on.wall.patch]) for patches in held]
        self._wall_loads = [
            _steady_or_timed(each.walls, partial(self._loads_of_walls, n)) for n, each in enumerate(quantities)
        ]
        if projection:
            outlets = compile_formulas(total(formulas.outlet_pressure, 1))
            self._outflow = _steady_or_timed(formulas.walls, self._flow_through_walls)
            self._outlet_loads = _steady_or_timed(
                formulas.outlet_pressure,
                lambda time: projection.outlet_loads(outlets(list(projection.outlet.x), time) / flow.rho),
            )
        self.work = at.new_workspace(3)
        self._path, self._starts = new_rows(max(each.rows for each in self.transports)), new_starts()

    def step(
        self, state: np.ndarray, layer: int, time: float, dt: float, lead: float, stream: Any, rounds: int
    ) -> None:
        """Advance `state` to `time`. The drift is extrapolated by `lead` times the last change."""
        now, before = state
        pressure = now[0, :, PRESSURE].copy()
        guide = now[0] + lead * (now[0] - before[0])
        guide[:, PRESSURE] = pressure
        carried = now[0].copy()
        carried[:, PRESSURE] = before[0, :, PRESSURE] + dt / 2 * pressure
        if layer == 0:
            self._seen[:, 0] = self.initial_snapshot[1:] if self.flow.scalars else 0.0
        else:
            self._seen[:, 0] = now[1:] + lead / 2 * (now[1:] - before[1:])
        before[:] = now

        for quantity in range(1, len(now)):
            now[quantity] = self._fitted(
                quantity, Known(guide, before[quantity], layer == 0), time, dt, (stream, layer), rounds
            )
        self._seen[:, 0] = (now[1:] + (before[1:] if layer else self._seen[:, 0])) / 2
        now[0] = self._fitted(0, Known(guide, carried, layer == 0), time, dt, (stream, layer), rounds)

        before[0, :, PRESSURE] = 0.0
        if self.projection:
            solved = self.projection.solve(now[0], pressure, self._outflow(time), self._outlet_loads(time - dt / 2), dt)
            before[0, :, PRESSURE] = dt * (solved - pressure)
            # The first layer's pressure holds the impulse that starts the flow, which must not act again.
            now[0, :, PRESSURE] = solved if layer else 0.0

    def compile(self) -> None:
        """So that the time of sampling is that of sampling alone."""
        table, physics = np.zeros((self.on.size, CHANNELS)), self.transports[0].physics
        scratch, stopped = (self.work, self._path, self._starts), np.ones(1, np.uint8)
        known = Known(table, table, True)
        sweep(
            physics, physics, self.on.space, self.on.points, known, *scratch, 0.0, 1.0, stream_key(), 1, table, stopped
        )

    @cached_property
    def initial_snapshot(self) -> np.ndarray:
        """The fit of the initial fields, with zero at a singular point. Paths end on the fields themselves."""
        tables = []
        for transport, fit in zip(self.transports, self.fits, strict=True):
            values = (transport.natives[at.INITIAL](list(x), self.flow.initial_time) for x in (self.on.cover.x, fit.x))
            tables.append(fit.of(*(np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in values)))
        return np.array(tables)

    def _fitted(self, quantity: int, known: Known, time: float, dt: float, stream: Any, rounds: int) -> np.ndarray:
        loads, on = self._wall_loads[quantity](time).copy(), self.on
        physics = self.transports[quantity].physics, self.transports[0].physics
        scratch = self.work, self._path, self._starts
        with explaining_failures(self.work, *self.transports):
            sweep(
                *physics,
                on.space,
                on.points,
                known,
                *scratch,
                time,
                dt,
                stream_key(stream, quantity),
                rounds,
                loads,
                stop_flag(),
            )
        return self.fits[quantity].system.solve(loads)

    def _scalar(self, index: int, x: Any, t: Any) -> Any:
        return sample(self.on.space, np.zeros(1), self._seen[index], x, 0.0)[0]

    def _loads_of_walls(self, quantity: int, time: float) -> np.ndarray:
        fit = self.fits[quantity]
        return fit.wall_loads(self.transports[quantity].evaluate(at.WALL_VALUE, fit.x, time))

    def _flow_through_walls(self, time: float) -> np.ndarray:
        assert self.projection is not None
        return self.projection.outflow(self.transports[0].evaluate(at.WALL_VALUE, self.projection.sealed.x, time), time)
