"""From one layer to the next: paths, a fit, and the pressure."""

from dataclasses import replace

import numpy as np

from ...algebra.quads import PRESSURE, copy_of
from ...model.formulas import Formulas
from ...sampling.quantities import scalar_of, velocity_of
from ...splines.loads import add_field
from .backflow import Backflow
from .given import GivenField, Recent
from .openings import Openings
from .operators import Operators
from .paths import paths_per_round
from .residuals import Departure, Residuals
from .robin import RobinWalls
from .seen import SeenFields
from .state import Past, Step, TimeLevel
from .transported import Transported
from .viscosity import ViscosityField


class Stepper:
    """Holds scratch space, so each run needs its own."""

    def __init__(self, formulas: Formulas, operators: Operators, has_bridge: bool) -> None:
        self.flow, self.operators, self.on, self.poisson = formulas.flow, operators, operators.on, operators.poisson
        flow, on, self.frame = self.flow, self.on, formulas.frame
        self.seen = SeenFields(formulas, on.space)
        self.references = formulas.references
        formulas = self.seen.formulas
        self.quantities = [
            Transported(operators, 0, velocity_of(formulas), has_bridge, RobinWalls(formulas, operators), self.frame)
        ]
        for index, name in enumerate(flow.scalars, 1):
            walls = RobinWalls(formulas, operators, name), self.frame, formulas.scalar_walls(name, "flux")
            self.quantities.append(Transported(operators, index, scalar_of(formulas, name), has_bridge, *walls))
        self.viscosity = ViscosityField(formulas, on, operators.viscosities.bound) if operators.viscosities else None
        self.openings = Openings(formulas, operators) if self.poisson and len(self.poisson.lumped_patches) else None
        self._outlets = GivenField(formulas.outlet_pressure, 1, self.frame)
        self.outlet_pressure = Recent(self._outlet_pressure, self._outlets.is_timed)
        self._outflow = Recent(self._given_outflow, self.quantities[0].wall_values.is_timed)
        self.moments, self.backflow = on.loads.new_moments(), None
        self.residuals = Residuals(operators, self.quantities, self.moments)
        if self.poisson and self.poisson.is_outlet.any():
            admits = np.array([each.admits_inflow for each in formulas.conditions], bool)
            self.backflow = Backflow(operators, self.poisson.is_outlet, admits, flow.nu)

    @property
    def paths_per_layer(self) -> int:
        return len(self.quantities) * len(self.on.fluid.weight) * paths_per_round(self.flow.dimension)

    def initial_level(self) -> TimeLevel:
        return TimeLevel.at_rest(np.array([each.fitted_initial(self.flow.initial_time) for each in self.quantities]))

    def advance(self, old: TimeLevel, step: Step) -> tuple[TimeLevel, np.ndarray]:
        """One stochastic semi-Lagrangian step, with incremental pressure correction. Also gives the fits' loads.

        u' = fit E[(u - grad phi)(X) + dt/2 (F(x) + F(X))],  F = f - grad p
        laplacian(p' - p) = div u' / dt,  phi' = dt (p' - p)
        """
        fields, loads, pressure = copy_of(old.fields), np.empty_like(old.fields), old.fields[0, :, PRESSURE]
        self.seen.show(old.fields, old.earlier, step.ratio / 2)
        drag = self.backflow.drag(old.fields[0], step.resistance) if self.backflow and step.resistance else None
        for index in [*range(1, len(fields)), 0]:
            own = replace(step, dt=step.scalar_steps[index - 1]) if index and step.scalar_steps else step
            predictor = copy_of(fields[0]) if step.ratio else fields[0]
            if step.ratio:
                predictor += step.ratio / (2 if index else 1) * (predictor - old.earlier[0])
                predictor[:, PRESSURE] = pressure
            start = Departure(index, own, fields[index], old.earlier[index], fields[0], predictor, old.potential)
            if index == 0:
                self.seen.tables[1:, 0] = (fields[1:] + old.fields[1:]) / 2
                start = replace(start, backflow=None if drag is None else drag * self.on.wall.area)
            if index == 0 and self.viscosity:
                middle, time = (predictor + fields[0]) / 2 if step.ratio else fields[0], step.time - step.dt / 2
                start = replace(start, log_viscosity=self.viscosity.fitted(middle, time, self.moments))
            loads[index] = self.residuals.of(start)
            if step.past:
                lag = step.past.fields[index] - old.fields[index]
                lag[:, PRESSURE] = 0.0
                loads[index] += own.dt / step.past.time * self._moments_of(lag)
            fields[index] += self.quantities[index].fit.solver.solve(loads[index], step.tolerance)
            self.on.flatten_pockets(fields[index])
        return self._projected(fields, old, step), loads

    def _projected(self, fields: np.ndarray, old: TimeLevel, step: Step) -> TimeLevel:
        if self.poisson is None:
            return TimeLevel(fields, old.fields, old.potential)
        outflow, outlets, states = self._outflow(step.time), self.outlet_pressure(step.time - step.dt / 2), None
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

    def check_viscosity(self, fields: np.ndarray, time: float) -> None:
        if self.viscosity:
            self.seen.show(fields)
            self.viscosity.fitted(fields[0], time, self.moments)
            self.viscosity.check()

    def steady_balance(self, table: np.ndarray, time: float, past: Past | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The excess of pressure at each wall point, and the states of the lumped openings."""
        outlets, states = self.outlet_pressure(time), np.zeros(0)
        if self.openings:
            outlets, states = self.openings.steady_pressures(table, outlets, time, past)
        return self._excess(table, outlets), states

    def _excess(self, table: np.ndarray, outlets: np.ndarray) -> np.ndarray:
        """Of the pressure over that of the `outlets`, at each wall point."""
        assert self.poisson is not None
        is_outlet, excess = self.poisson.is_outlet, np.zeros(len(outlets))
        excess[is_outlet] = self.on.space.at(table, self.on.wall.x[:, is_outlet])[:, 0, PRESSURE] - outlets[is_outlet]
        return excess

    def outlet_flows(self, table: np.ndarray, time: float) -> np.ndarray:
        """The flow rates of backflow, and of all that leaves by the outlets."""
        if self.backflow is None:
            return np.zeros(2)
        return self.backflow.flow_rates(table, bool((self._outflow(time) < 0).any()))

    def _moments_of(self, table: np.ndarray) -> np.ndarray:
        on = self.on
        return on.loads.total(lambda *span: add_field(on.space, on.fluid, table, *span), self.moments)

    def _given_outflow(self, time: float) -> np.ndarray:
        assert self.poisson is not None
        return self.poisson.outflow(self.quantities[0].wall_values(time), time, self.frame)

    def _outlet_pressure(self, time: float) -> np.ndarray:
        assert self.poisson is not None
        pressure = np.zeros(len(self.on.wall.area))
        pressure[self.poisson.is_outlet] = self._outlets.at(self.on.wall.x[:, self.poisson.is_outlet], time)[0]
        return pressure / self.flow.rho
