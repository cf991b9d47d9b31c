"""All that is given of one flow, on the cells of one level."""

from typing import NoReturn

import numpy as np

from ...algebra.quads import CHANNELS, as_quads
from ...fields.native import NOT_FINITE, raise_held_exception
from ...model.formulas import Formulas
from ...model.walls import PathAction
from ...sampling.quantities import scalar_of, velocity_of
from .backflow import Backflow
from .continuity import Continuity
from .discretisation import Discretisation
from .fit import Fit
from .given import GivenField, Recent
from .opening_laws import OpeningLaws
from .paths import FAILED_AT, FAILED_FIELD, Transport
from .robin import RobinWalls
from .seen import SeenFields
from .state import Diverged


class QuantityData:
    """Of the velocity, or of the `scalar` of that name. Paths end on the wall points at which it `is_held`.

    `wall_values` has its value at those, and its outward slope at the others.
    """

    def __init__(self, formulas: Formulas, on: Discretisation, scalar: str | None = None) -> None:
        self._on = on
        self.quantity = quantity = velocity_of(formulas) if scalar is None else scalar_of(formulas, scalar)
        self.robin = RobinWalls(formulas, on, scalar)
        self.source, self.initial, self._walls = (
            GivenField(terms, quantity.width, formulas.frame)
            for terms in (quantity.source, quantity.initial, quantity.walls)
        )
        self._fluxes = GivenField({} if scalar is None else formulas.scalar_walls(scalar, "flux"), 1, formulas.frame)
        self.actions = np.array(quantity.actions, np.uint8)[on.wall.patch]
        self.is_held = self.actions == PathAction.ABSORB
        self.wall_values = Recent(self._wall_values, self._walls.is_timed or self._fluxes.is_timed)
        addresses = np.array([self.source.addresses, self.initial.addresses], np.int64)
        self.transport = Transport(quantity.width, scalar is None, float(quantity.diffusivity), addresses, on.periods)

    def fitted_initial(self, fit: Fit, time: float) -> np.ndarray:
        """With zero at a singular point."""
        if self.initial.is_zero:
            return np.zeros((self._on.size, CHANNELS))
        values = (self.initial.native(list(rule.x), time) for rule in (self._on.fluid, self._on.boundary))
        return fit.of(*(np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in values))

    def explain(self, status: int, failure: np.ndarray, times: tuple[float, float]) -> NoReturn:
        """Why paths failed, which took the source and the initial field at these `times`."""
        if status != NOT_FINITE:
            raise_held_exception()
        field, x = int(failure[FAILED_FIELD]), failure[FAILED_AT:, None][: self._on.grid.dimension]
        if not np.isfinite(x).all():
            raise Diverged
        raise (self.source, self.initial)[field].blame(x, times[field])

    def _wall_values(self, time: float) -> np.ndarray:
        x, is_held = self._on.wall.x, self.is_held
        values = np.zeros((len(is_held), CHANNELS))
        values[is_held] = as_quads(self._walls.at(x[:, is_held], time))
        if not self._fluxes.is_zero:
            values[~is_held, 0] = self._fluxes.at(x[:, ~is_held], time)[0] / self.quantity.diffusivity
        return values


class Setting:
    """Its `formulas` read the solved fields from `seen`, so each run needs its own. It moves at about `speed`.

    It has `continuity` if the pressure is solved for, `backflow` if there are outlets too, and `laws` if some of those
    are lumped. `outlet_pressure` and `outflow` have a number for each wall point.
    """

    def __init__(self, formulas: Formulas, on: Discretisation, speed: float) -> None:
        self.on = on
        self.flow = flow = formulas.flow
        self.references = formulas.references
        self.seen = SeenFields(formulas, on.space)
        self.formulas = formulas = self.seen.formulas
        self.quantities = [QuantityData(formulas, on, name) for name in (None, *flow.scalars)]
        self.continuity = continuity = Continuity(on, formulas.laws) if flow.pressure == "solve" else None
        self.backflow: Backflow | None = None
        self.laws: OpeningLaws | None = None
        if continuity and continuity.is_outlet.any():
            admits = np.array([condition.admits_inflow for condition in formulas.conditions], bool)
            self.backflow = Backflow(on, continuity.is_outlet, admits, flow.nu)
        if continuity and len(continuity.lumped_patches):
            self.laws = OpeningLaws(formulas, on, continuity.lumped_patches, speed)
        self._outlets = GivenField(formulas.outlet_pressure, 1, formulas.frame)
        self.outlet_pressure = Recent(self._outlet_pressure, self._outlets.is_timed)
        self.outflow = Recent(self._given_outflow, self.quantities[0].wall_values.is_timed)

    def outlet_flows(self, table: np.ndarray, time: float) -> np.ndarray:
        """The flow rates of backflow, and of all that leaves by the outlets."""
        if self.backflow is None:
            return np.zeros(2)
        return self.backflow.flow_rates(table, bool((self.outflow(time) < 0).any()))

    def excess_inflow(self, table: np.ndarray) -> float:
        return float(self.backflow.excess_inflow(table).max()) if self.backflow else 0.0

    def _given_outflow(self, time: float) -> np.ndarray:
        assert self.continuity is not None
        return self.continuity.outflow(self.quantities[0].wall_values(time), time, self.formulas.frame)

    def _outlet_pressure(self, time: float) -> np.ndarray:
        pressure = np.zeros(len(self.on.wall.area))
        if self.continuity:
            is_outlet = self.continuity.is_outlet
            pressure[is_outlet] = self._outlets.at(self.on.wall.x[:, is_outlet], time)[0]
        return pressure / self.flow.rho
