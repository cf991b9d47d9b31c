"""One layer, as plugins see it."""

from functools import cached_property

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError, unknown
from ...fields.native import Native
from ...fields.program import compile_formulas
from ...model.formulas import Formulas, total
from ...model.frame import Frame
from ...model.totals import Snapshot
from ...splines.field import in_user_frame
from ...splines.space import Space
from .stepper import Stepper
from .viscosity import shear_rates
from .wall_residuals import WallResiduals


class SplineSnapshot(Snapshot):
    """`fields` has the coefficients of the velocity with the pressure, then those of each scalar.

    They and `space` are in `frame`. All that it takes and gives is in the user's.
    """

    def __init__(self, formulas: Formulas, space: Space, frame: Frame, fields: np.ndarray, time: float) -> None:
        self._frame = frame
        self.flow, self.time, self._formulas, self._space, self._fields = formulas.flow, time, formulas, space, fields

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self._at(0, x)[:, 0, : len(x)].T

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._at(0, x)[:, 1 : 1 + len(x), : len(x)].T

    def pressure(self, x: np.ndarray) -> np.ndarray:
        if not isinstance(self.flow.pressure, str):
            return np.asarray(self._formulas.given_pressure(list(x), self.time)[0])
        is_unknown = self.time == self.flow.initial_time and self.flow.pressure == "solve"
        return np.asarray(self._at(0, x)[:, 0, PRESSURE] * (np.nan if is_unknown else self.flow.rho))

    def scalar(self, name: str, x: np.ndarray) -> np.ndarray:
        return self._at(self._index(name), x)[:, 0, 0]

    def scalar_gradient(self, name: str, x: np.ndarray) -> np.ndarray:
        return self._at(self._index(name), x)[:, 1 : 1 + len(x), 0].T

    def _outflow_of_fields(self) -> np.ndarray:
        wall, velocity = self.wall, self.velocity(self.wall.x)
        is_given, is_open = (
            np.array([[law.absorbs, not law.gives_normal_flux] for law in self._formulas.laws], bool)
            .reshape(-1, 2)[wall.patch]
            .T
        )
        velocity[:, is_given] = self._formulas.wall_velocity(list(wall.x[:, is_given]), self.time)
        return np.asarray((velocity * wall.normal).sum(axis=0) * (is_given | is_open))

    def _index(self, name: str) -> int:
        if name not in self.flow.scalars:
            raise unknown("scalar", name, self.flow.scalars)
        return 1 + list(self.flow.scalars).index(name)

    def _at(self, index: int, x: np.ndarray) -> np.ndarray:
        if np.ndim(x) != 2 or len(x) != self.flow.dimension:
            raise InputError(f"points must have the shape ({self.flow.dimension}, n), not {np.shape(x)}")
        return in_user_frame(self._space, self._frame, self._fields[index], np.asarray(x), is_vector=index == 0)


class Observer:
    """What the snapshots of one run share."""

    def __init__(self, formulas: Formulas, stepper: Stepper) -> None:
        self.formulas, self.stepper, wall, frame = formulas, stepper, stepper.on.wall, stepper.frame
        self.wall = wall._replace(x=frame.to_user(wall.x), normal=frame.to_user(wall.normal))
        self.is_periodic = np.array([law.is_periodic for law in formulas.laws], bool)[stepper.on.wall.patch]
        self._residuals: dict[int, WallResiduals] = {}
        self._fluxes: dict[str, Native] = {}

    def residuals(self, index: int) -> WallResiduals:
        if index not in self._residuals:
            self._residuals[index] = WallResiduals(self.stepper, index)
        return self._residuals[index]

    def given_flux(self, name: str) -> Native:
        if name not in self._fluxes:
            self._fluxes[name] = compile_formulas(total(self.formulas.scalar_walls(name, "flux"), 1))
        return self._fluxes[name]


class LayerSnapshot(SplineSnapshot):
    """`rates` are the derivatives in time, if known. The `leak` is the step times the outlets' excess of pressure."""

    def __init__(
        self, observer: Observer, fields: np.ndarray, time: float, rates: np.ndarray | None, leak: np.ndarray | None
    ) -> None:
        self._observer, self._stepper, self._on = observer, observer.stepper, observer.stepper.on
        super().__init__(observer.formulas, self._on.space, self._stepper.frame, fields, time)
        self._rates, self._leak, self.wall, self.weights = rates, leak, observer.wall, self._on.fluid.weight

    @property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._frame.to_user(self._on.fluid.x[: self.flow.dimension]))

    def viscosity(self, x: np.ndarray) -> np.ndarray:
        if self._stepper.viscosity is None:
            return np.full(np.shape(x)[1], float(self.flow.nu))
        self._stepper.see(self._fields)
        rates = shear_rates(self._at(0, x)[:, 1:])
        return self._stepper.viscosity.law.at(self._frame.to_cells(np.asarray(x)), rates, self.time)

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
            nu = np.exp(self._on.space.at(self._log_viscosity, self._on.wall.x)[:, 0, 0])
        viscous = nu * self._strain(x, normal)
        return np.asarray(self.pressure(x) * normal + self.flow.rho * (viscous + self._missed(0)))

    @cached_property
    def _outflow(self) -> np.ndarray:
        outflow, poisson = self._outflow_of_fields(), self._stepper.poisson
        if poisson and self._leak is not None:  # the pressure equation's own balance, which conserves mass
            outflow += poisson.outlet_weight / self.wall.area * self._leak
        return outflow

    @cached_property
    def _log_viscosity(self) -> np.ndarray | None:
        return self._stepper.log_viscosity(self._fields, self.time)

    def _missed(self, index: int) -> np.ndarray:
        if self._rates is None:
            return np.zeros((1, 1))
        log_viscosity = None if index else self._log_viscosity
        missed = self._observer.residuals(index).of(self._fields, self._rates, self.time, log_viscosity)
        return missed if index else np.asarray(self._frame.to_user(missed))
