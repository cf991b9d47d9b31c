"""The fields of the last levels of a run, which give anything that is asked of them an error bar."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.facets import fluid_cells
from ...model.formulas import Formulas
from ...model.surface import WallPoints
from ...results.result import Estimate
from ...splines.field import SolvedField
from ..convergence.error_estimate import bias_of
from ..convergence.levels import LEVELS_TO_ASSESS
from ..convergence.report import COARSER, ERROR_MODEL
from ..convergence.state import Summary
from ..scheme.snapshot import SplineSnapshot
from ..scheme.viscosity import ViscosityLaw, shear_rates

_WALL_POINTS_ACROSS, _FLUID_POINTS = {1: 10, 2: 4000, 3: 250}, 4e5


class StoredLevels:
    """`fields` go from coarse to fine. A result of format 1 has only the finest, and so gives no error bars."""

    def __init__(self, arrays: Mapping[str, np.ndarray], formulas: Formulas) -> None:
        prefixes = [COARSER.format(age) for age in range(LEVELS_TO_ASSESS - 1, 0, -1)]
        coarser = [{key.removeprefix(each): arrays[key] for key in arrays if key.startswith(each)} for each in prefixes]
        self.fields, self.formulas = [SolvedField(each) for each in (*filter(None, coarser), arrays)], formulas
        self._ratio, self._floor = map(float, arrays.get(ERROR_MODEL, np.full(2, np.nan)))
        self.has_errors = len(self.fields) == LEVELS_TO_ASSESS and bool(np.isfinite(self._floor))

    def snapshots(self, time: float) -> list["StoredSnapshot"]:
        times = self.fields[-1].times
        is_near = np.isclose(times, time, rtol=1e-9, atol=1e-9 * np.ptp(times))
        if np.isinf(time) != (len(times) == 1) or (np.isfinite(time) and not is_near.any()):
            held = (
                "only a steady state" if len(times) == 1 else f"the times {', '.join(f'{each:.10g}' for each in times)}"
            )
            raise InputError(f"probes.times: the result holds {held}")
        return [StoredSnapshot(self, field, int(is_near.argmax()), min(time, 1e30)) for field in self.fields]

    def estimate(self, key: str, by_level: Sequence[np.ndarray]) -> Estimate:
        """Of values with a row for each time. Their noise is not told apart from the rest of their error."""
        value, unknown = by_level[-1], np.full_like(by_level[-1], np.nan)
        if not self.has_errors or not value.size:
            return Estimate(value, unknown, unknown)
        bias = bias_of([Summary(each, 0 * each, 0.0, 0 * each) for each in by_level], self._ratio, key)
        return Estimate(value, unknown, bias + self._floor * np.nan_to_num(np.abs(value)).max())

    @cached_property
    def wall(self) -> WallPoints:
        domain = self.formulas.domain
        return domain._trimmed_wall_points(domain.length / _WALL_POINTS_ACROSS[domain.dimension])

    @cached_property
    def fluid(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres of small cells, and the volume of the fluid in each."""
        domain = self.formulas.domain
        index, low, size = fluid_cells(
            domain, (np.ptp(domain.bounds, axis=0).prod() / _FLUID_POINTS) ** (1 / domain.dimension)
        )
        points = low + size * (index + 0.5)
        return points, size.prod() * (np.asarray(domain.signed_distance(points)) < 0)


class StoredSnapshot(SplineSnapshot):
    """Its wall densities come from slopes alone."""

    def __init__(self, levels: StoredLevels, field: SolvedField, instant: int, time: float) -> None:
        super().__init__(levels.formulas, field._space, field._frame, field._tables[:, instant], time)
        self._levels, self._field = levels, field

    @property
    def wall(self) -> WallPoints:  # type: ignore[override]
        return self._levels.wall

    @property
    def points(self) -> np.ndarray:  # type: ignore[override]
        return self._levels.fluid[0]

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self._levels.fluid[1]

    def viscosity(self, x: np.ndarray) -> np.ndarray:
        if self.flow.viscosity is None:
            return np.full(x.shape[1], float(self.flow.nu))
        scalars: dict[str, Any] = {name: partial(self._field.scalar, name) for name in self.flow.scalars}
        return ViscosityLaw(self._levels.formulas.seeing(scalars)).at(x, shear_rates(self._at(0, x)[:, 1:]), self.time)

    def traction(self) -> np.ndarray:
        x, normal = self.wall.x, self.wall.normal
        return np.asarray(self.pressure(x) * normal + self.flow.rho * self.viscosity(x) * self._strain(x, normal))

    def outflow(self) -> np.ndarray:
        return self._outflow_of_fields()

    def flux(self, name: str) -> np.ndarray:
        slope = (self.scalar_gradient(name, self.wall.x) * self.wall.normal).sum(axis=0)
        return np.asarray(self.scalar(name, self.wall.x) * self.outflow() - self.flow.scalars[name].diffusivity * slope)
