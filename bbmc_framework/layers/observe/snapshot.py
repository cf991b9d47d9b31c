"""One instant of a level, as plugins see it."""

from functools import cached_property

import numpy as np

from ...algebra.quads import PRESSURE
from ...errors import InputError, unknown
from ...model.surface import WallPoints
from ...model.totals import Snapshot
from ...splines.field import in_user_frame
from ..scheme.viscosity import shear_rates
from .instant import Instant
from .observer import Observer

_SLIDING = 0.01  # of the integral of a wall's speed: a smaller flow through it is that of its facets


class LayerSnapshot(Snapshot):
    """All that it takes and gives is in the user's frame."""

    def __init__(self, observer: Observer, instant: Instant) -> None:
        self.flow = observer.formulas.flow
        self.time = instant.time
        self._observer = observer
        self._formulas = observer.formulas
        self._frame = observer.frame
        self._instant = instant

    @property
    def wall(self) -> WallPoints:  # type: ignore[override]
        return self._observer.wall

    @property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._frame.to_user(self._observer.on.fluid.x[: self.flow.dimension]))

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self._observer.on.fluid.weight

    def cell_size(self, x: np.ndarray) -> np.ndarray:
        space = self._observer.space
        sides = space.sizes(space.piece_at(self._frame.to_cells(self._wrapped(x))))
        return np.asarray(np.sort(sides, axis=0)[(len(sides) - 1) // 2])  # a cell is long or thin along one axis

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

    def viscosity(self, x: np.ndarray) -> np.ndarray:
        if self.flow.viscosity is None:
            return np.full(np.shape(x)[1], float(self.flow.nu))
        self._observer.seen.show(self._instant.fields)
        rates = shear_rates(self._at(0, x)[:, 1:])
        return self._observer.viscosity_law.at(self._frame.to_cells(self._wrapped(x)), rates, self.time)

    def shear(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """With what the slopes miss, if that is known. It is most of their error in a thin boundary layer."""
        stress = super().shear(x, normal)
        if self._instant.missed is None:
            return stress
        table = self._instant.missed[0].astype(float)
        missed = in_user_frame(self._observer.space, self._frame, table, self._wrapped(x), is_vector=True)
        missed = missed[:, 0, : len(x)].T
        return np.asarray(stress + self.flow.rho * (missed - normal * (missed * normal).sum(axis=0)))

    def traction(self) -> np.ndarray:
        return self._traction.copy()

    def outflow(self) -> np.ndarray:
        return self._outflow.copy()

    def flux(self, name: str) -> np.ndarray:
        wall, observer = self.wall, self._observer
        index = self._index(name)
        value, slopes = self.scalar(name, wall.x), self.scalar_gradient(name, wall.x)
        diffusive = -self.flow.scalars[name].diffusivity * (slopes * wall.normal).sum(axis=0) + self._missed(index)[0]
        is_periodic = np.array([law.is_periodic for law in self._formulas.laws], bool)[wall.patch]
        is_free = observer.is_held(index) | is_periodic
        given = observer.given_flux(name)(list(wall.x), self.time)[0]
        carried = (value - self._is_sliding * observer.patch_means(value)) * self._outflow
        return np.asarray(carried + np.where(is_free, diffusive, -given))

    @cached_property
    def _traction(self) -> np.ndarray:
        observer = self._observer
        x, normal = self.wall.x, self.wall.normal
        if self._log_viscosity is None:
            nu = self.viscosity(x)
        else:
            nu = np.exp(observer.space.at(self._log_viscosity, observer.on.wall.x)[:, 0, 0])
        pressure = self.pressure(x)
        push = pressure * normal - observer.patch_means(pressure) * observer.spurious_normal
        return np.asarray(push + self.flow.rho * (nu * self._strain(x, normal) + self._missed(0)))

    @cached_property
    def _is_given(self) -> np.ndarray:
        return np.array([law.absorbs for law in self._formulas.laws], bool)[self.wall.patch]

    @cached_property
    def _wall_velocity(self) -> np.ndarray:
        velocity = self.velocity(self.wall.x)
        velocity[:, self._is_given] = self._formulas.wall_velocity(list(self.wall.x[:, self._is_given]), self.time)
        return velocity

    @cached_property
    def _outflow(self) -> np.ndarray:
        wall = self.wall
        is_open = np.array([not law.gives_normal_flux for law in self._formulas.laws], bool)[wall.patch]
        outflow = (self._wall_velocity * wall.normal).sum(axis=0) * (self._is_given | is_open)
        if (leaks := self._instant.leaks) is not None:  # the pressure equation's own balance, which conserves mass
            outflow += leaks[wall.patch] / self._observer.patch_sums(np.ones(len(outflow)))[wall.patch]
        return np.asarray(outflow)

    @cached_property
    def _is_sliding(self) -> np.ndarray:
        """Marks the walls that move along themselves, and so carry out nothing of a uniform scalar."""
        means = self._observer.patch_means
        speed = np.linalg.norm(self._wall_velocity, axis=0)
        return np.asarray(self._is_given & (means(np.abs(self._outflow)) < _SLIDING * means(speed)))

    @cached_property
    def _log_viscosity(self) -> np.ndarray | None:
        if self.flow.viscosity is None or not self._observer.has_own_cells:
            return None
        return self._observer.log_viscosity(self._instant.fields, self.time)

    def _missed(self, index: int) -> np.ndarray:
        observer, instant = self._observer, self._instant
        if instant.missed is not None:
            missed = observer.on_held_walls(index, instant.missed[index])
        elif instant.rates is not None and observer.has_own_cells:
            observer.seen.show(instant.fields)
            missed = observer.residuals(index).of(instant, None if index else self._log_viscosity)
        else:
            return np.zeros((1, 1))
        return missed if index else np.asarray(self._frame.to_user(missed))

    def _index(self, name: str) -> int:
        if name not in self.flow.scalars:
            raise unknown("scalar", name, self.flow.scalars)
        return 1 + list(self.flow.scalars).index(name)

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        if np.ndim(x) != 2 or len(x) != self.flow.dimension:
            raise InputError(f"points must have the shape ({self.flow.dimension}, n), not {np.shape(x)}")
        return wrapped(np.asarray(x, float), self._observer.space.box[:, :2].T, self._formulas.periodic_axes)

    def _at(self, index: int, x: np.ndarray) -> np.ndarray:
        """Beyond the box, where a parameter may have moved a wall past a probe, the field goes on in a line."""
        space, x = self._observer.space, self._wrapped(x)
        values = in_user_frame(space, self._frame, self._instant.fields[index], x, is_vector=index == 0)
        in_cells = self._frame.to_cells(x)
        beyond = in_cells - in_cells.clip(space.box[:, :1], space.box[:, 1:2])
        if beyond.any():
            values[:, 0] += np.einsum("in,nic->nc", self._frame.to_user(beyond), values[:, 1 : 1 + len(x)])
        return values


def wrapped(x: np.ndarray, box: np.ndarray, periodic: tuple[int, ...]) -> np.ndarray:
    """The image of each point in a periodic box. One on a face stays there."""
    if not periodic:
        return x
    x = x.copy()
    for axis in periodic:
        low, high = box[:, axis]
        is_beyond = (x[axis] < low) | (x[axis] > high)
        x[axis, is_beyond] = low + (x[axis, is_beyond] - low) % (high - low)
    return x
