"""From one layer to the next: paths, a fit, and the pressure."""

from dataclasses import replace

import numpy as np

from ...algebra.quads import PRESSURE, copy_of
from .openings import Openings
from .operators import Operators
from .paths import paths_per_round
from .residuals import Departure, Residuals
from .setting import Setting
from .state import Step, TimeLevel
from .transported import Transported
from .viscosity import ViscosityField

_BACKFLOW_COURANT = 0.2  # of that drag, which acts on the layer before; a cell's edge responds nine times as fast


class Stepper:
    """Holds scratch space, so each run needs its own."""

    def __init__(self, setting: Setting, operators: Operators, has_bridge: bool) -> None:
        self.setting = setting
        self.operators = operators
        self.on = on = operators.on
        self.poisson = operators.poisson
        self.quantities = [Transported(operators, *data, has_bridge) for data in enumerate(setting.quantities)]
        self.viscosity = operators.viscosities and ViscosityField(setting.formulas, on, operators.viscosities.bound)
        self.openings = Openings(setting.laws, self.poisson) if setting.laws and self.poisson else None
        self.moments = on.loads.new_moments()
        self.residuals = Residuals(operators, self.quantities, self.moments)
        steps = operators.dt * operators.shares[on.layout.halvings[on.wall_piece]]
        self._most_drag = _BACKFLOW_COURANT * on.wall_cell_size / steps

    @property
    def paths_per_layer(self) -> int:
        return len(self.quantities) * len(self.on.fluid.weight) * paths_per_round(self.on.grid.dimension)

    def initial_level(self) -> TimeLevel:
        time = self.setting.flow.initial_time
        return TimeLevel.at_rest(np.array([each.data.fitted_initial(each.fit, time) for each in self.quantities]))

    def advance(self, old: TimeLevel, step: Step) -> TimeLevel:
        """One stochastic semi-Lagrangian step, with incremental pressure correction.

        u' = fit E[(u - grad phi)(X) + dt/2 (F(x) + F(X))],  F = f - grad p
        laplacian(p' - p) = div u' / dt,  phi' = dt (p' - p)
        """
        fields, pressure = copy_of(old.fields), old.fields[0, :, PRESSURE]
        seen, backflow = self.setting.seen, self.setting.backflow
        seen.show(old.fields, old.earlier, step.ratio / 2)
        drag = backflow.drag(old.fields[0], step.resistance, self._most_drag) if backflow and step.resistance else None
        for index in [*range(1, len(fields)), 0]:
            predictor = copy_of(fields[0]) if step.ratio else fields[0]
            if step.ratio:
                predictor += step.ratio / (2 if index else 1) * (predictor - old.earlier[0])
                predictor[:, PRESSURE] = pressure
            start = Departure(index, step, fields[index], old.earlier[index], fields[0], predictor, old.potential)
            if index == 0:
                seen.tables[1:, 0] = (fields[1:] + old.fields[1:]) / 2
                start = replace(start, backflow=None if drag is None else drag * self.on.wall.area)
            if index == 0 and self.viscosity:
                middle, time = (predictor + fields[0]) / 2 if step.ratio else fields[0], step.time - step.dt / 2
                start = replace(start, log_viscosity=self.viscosity.fitted(middle, time, self.moments))
            fields[index] += self.quantities[index].fit.solver.solve(self.residuals.of(start), step.tolerance)
            self.on.flatten_pockets(fields[index])
        return self._projected(fields, old, step)

    def _projected(self, fields: np.ndarray, old: TimeLevel, step: Step) -> TimeLevel:
        if self.poisson is None:
            return TimeLevel(fields, old.fields, old.potential)
        outflow, states = self.setting.outflow(step.time), None
        outlets = self.setting.outlet_pressure(step.time - step.dt / 2)
        if self.openings:
            increment, outlets, states = self.openings.increment(fields[0], outflow, outlets, old, step, self.moments)
        else:
            loads = self.poisson.loads(fields[0], outflow, outlets, step.dt, self.moments)
            increment = self.poisson.solve(loads, step.tolerance)
        self.on.flatten_pockets(increment)
        # The first increment holds the impulse that starts the flow, which must not act again.
        fields[0, :, PRESSURE] += 0.0 if step.is_first else increment
        excess = self._excess(fields[0], outlets) if step.balances and not step.is_first else None
        return TimeLevel(fields, old.fields, step.dt * increment, excess, states)

    def _excess(self, table: np.ndarray, outlets: np.ndarray) -> np.ndarray:
        """Of the pressure over that of the `outlets`, at each wall point."""
        assert self.setting.continuity is not None
        is_outlet, excess = self.setting.continuity.is_outlet, np.zeros(len(outlets))
        excess[is_outlet] = self.on.space.at(table, self.on.wall.x[:, is_outlet])[:, 0, PRESSURE] - outlets[is_outlet]
        return excess
