"""One layer, as plugins see it."""

from functools import cached_property

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError, unknown
from ...fields.native import Native
from ...fields.program import compile_formulas
from ...model.components import PressureField
from ...model.formulas import Formulas, total
from ...model.totals import Snapshot
from ...splines.loads import Rule
from .stepper import Stepper
from .viscosity import shear_rates
from .wall_residuals import WallResiduals


class Observer:
    """What the snapshots of one run share."""

    def __init__(self, formulas: Formulas, stepper: Stepper) -> None:
        self.formulas, self.stepper, flow, patch = formulas, stepper, formulas.flow, stepper.on.wall.patch
        self.wall_velocity = compile_formulas(total(formulas.walls, flow.dimension))
        self.is_absorbing = np.array([law.absorbs for law in formulas.laws], bool)[patch]
        self.is_sealed = np.array([law.gives_normal_flux for law in formulas.laws], bool)[patch]
        self.is_periodic = np.array([law.is_periodic for law in formulas.laws], bool)[patch]
        self._residuals: dict[int, WallResiduals] = {}
        self._fluxes: dict[str, Native] = {}

    @cached_property
    def given_pressure(self) -> Native | None:
        flow = self.formulas.flow
        if isinstance(flow.pressure, str):
            return None
        if not isinstance(pressure := self.formulas.placed(flow.pressure), PressureField):
            raise InputError('it needs the pressure, not only its gradient; use pressure.type = "solve" or "field"')
        return compile_formulas(self.formulas.of(lambda x, t: pressure.pressure(x, t, flow.fluid), None))

    def residuals(self, index: int) -> WallResiduals:
        if index not in self._residuals:
            self._residuals[index] = WallResiduals(self.stepper, index)
        return self._residuals[index]

    def given_flux(self, name: str) -> Native:
        if name not in self._fluxes:
            self._fluxes[name] = compile_formulas(total(self.formulas.scalar_walls(name, "flux"), 1))
        return self._fluxes[name]


class LayerSnapshot(Snapshot):
    """`fields` has the coefficients of the velocity with the pressure, then those of each scalar.

    `rates` are their derivatives in time. Without them it is the first layer, where a solved pressure is not known.
    The `leak` is the step times the excess of the pressure at the outlets.
    """

    def __init__(
        self, observer: Observer, fields: np.ndarray, time: float, rates: np.ndarray | None, leak: np.ndarray | None
    ) -> None:
        self._observer, self._stepper, self._on = observer, observer.stepper, observer.stepper.on
        self._fields, self._rates, self._leak = fields, rates, leak
        self.flow, self.time, self.wall = observer.formulas.flow, time, self._on.wall
        fluid: Rule = self._on.fluid
        self.points, self.weights = fluid.x[: self.flow.dimension], fluid.weight

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self._at(0, x)[:, 0, : len(x)].T

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._at(0, x)[:, 1 : 1 + len(x), : len(x)].T

    def pressure(self, x: np.ndarray) -> np.ndarray:
        if given := self._observer.given_pressure:
            return np.asarray(given(list(x), self.time)[0])
        is_unknown = self._rates is None and self.flow.pressure == "solve"
        return np.asarray(self._at(0, x)[:, 0, PRESSURE] * (np.nan if is_unknown else self.flow.rho))

    def scalar(self, name: str, x: np.ndarray) -> np.ndarray:
        return self._at(self._index(name), x)[:, 0, 0]

    def viscosity(self, x: np.ndarray) -> np.ndarray:
        if self._stepper.viscosity is None:
            return np.full(np.shape(x)[1], float(self.flow.nu))
        self._stepper.see(self._fields)
        return self._stepper.viscosity.law.at(np.asarray(x), shear_rates(self._at(0, x)[:, 1:]), self.time)

    def traction(self) -> np.ndarray:
        return self._traction.copy()

    def outflow(self) -> np.ndarray:
        return self._outflow.copy()

    def flux(self, name: str) -> np.ndarray:
        wall, index = self.wall, self._index(name)
        values, diffusivity = self._at(index, wall.x)[:, :, 0].T, self.flow.scalars[name].diffusivity
        diffusive = -diffusivity * (values[1 : 1 + len(wall.x)] * wall.normal).sum(axis=0) + self._missed(index)[0]
        is_free = self._stepper.quantities[index].fit.is_held | self._observer.is_periodic
        given = self._observer.given_flux(name)(list(wall.x), self.time)[0]
        return np.asarray(values[0] * self._outflow + np.where(is_free, diffusive, -given))

    @cached_property
    def _traction(self) -> np.ndarray:
        x, normal, nu = self.wall.x, self.wall.normal, self.flow.nu
        if self._log_viscosity is not None:
            nu = np.exp(self._on.space.at(self._log_viscosity, x)[:, 0, 0])
        gradient = self.gradient(x)
        viscous = -nu * np.einsum("ijn,jn->in", gradient + gradient.swapaxes(0, 1), normal)
        return np.asarray(self.pressure(x) * normal + self.flow.rho * (viscous + self._missed(0)))

    @cached_property
    def _outflow(self) -> np.ndarray:
        wall, observer, velocity = self.wall, self._observer, self.velocity(self.wall.x)
        is_given = observer.is_absorbing
        velocity[:, is_given] = observer.wall_velocity(list(wall.x[:, is_given]), self.time)
        outflow = (velocity * wall.normal).sum(axis=0) * (is_given | ~observer.is_sealed)
        if (
            self._stepper.poisson and self._leak is not None
        ):  # the pressure equation's own balance, which conserves mass
            outflow += self._stepper.poisson.outlet_weight / wall.area * self._leak
        return np.asarray(outflow)

    @cached_property
    def _log_viscosity(self) -> np.ndarray | None:
        return self._stepper.log_viscosity(self._fields, self.time)

    def _missed(self, index: int) -> np.ndarray:
        if self._rates is None:
            return np.zeros((1, 1))
        log_viscosity = None if index else self._log_viscosity
        return self._observer.residuals(index).of(self._fields, self._rates, self.time, log_viscosity)

    def _index(self, name: str) -> int:
        if name not in self.flow.scalars:
            raise unknown("scalar", name, self.flow.scalars)
        return 1 + list(self.flow.scalars).index(name)

    def _at(self, index: int, x: np.ndarray) -> np.ndarray:
        if np.ndim(x) != 2 or len(x) != self.flow.dimension:
            raise InputError(f"points must have the shape ({self.flow.dimension}, n), not {np.shape(x)}")
        return self._on.space.at(self._fields[index], np.asarray(x))
