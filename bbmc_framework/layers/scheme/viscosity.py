"""A viscosity that varies, as a spline of its logarithm.

    div(2 nu D) = nu laplacian(u) + grad nu . (grad u + grad u^T)

A path diffuses with the nu of its start, and drifts along grad nu. The rest is a source. The spline is a lumped fit
with one correction, which is of second order. An exact fit would let shear thinning amplify the shortest waves,
which paths damp less than the equation does.
"""

import numpy as np

from ...algebra.quads import CHANNELS
from ...checks import show_point
from ...errors import InputError
from ...fields.graph import SHEAR_RATE, substitute, variable
from ...fields.jit import entry
from ...fields.program import compile_formulas
from ...model.formulas import Formulas
from ...splines.loads import Rule, add_misfits, add_values
from ...splines.space import Space, field_in, padded, weights_at
from .discretisation import Discretisation
from .state import Diverged


class TooViscous(Exception):
    """The viscosity is beyond what the step was chosen for. Its argument is the largest."""


class ViscosityLaw:
    def __init__(self, formulas: Formulas) -> None:
        self._dimension, self._frame = formulas.flow.dimension, formulas.frame
        self._native = compile_formulas(substitute(formulas.viscosity["viscosity"], {SHEAR_RATE: variable(3)}))

    def unchecked(self, x: np.ndarray, shear_rate: np.ndarray | float, time: float) -> np.ndarray:
        return np.asarray(self._native([*padded(x), shear_rate], time)[0])

    def at(self, x: np.ndarray, shear_rate: np.ndarray, time: float) -> np.ndarray:
        values = self.unchecked(x, shear_rate, time)
        for point in np.flatnonzero(~((values > 0) & (values < np.inf)))[:1]:
            if not shear_rate[point] < 1e100:
                raise Diverged
            raise InputError(
                f"viscosity: it must be positive and finite, but is {values[point]:g} at "
                f"{show_point(self._frame.to_user(x[: self._dimension, point]))}, t = {time:.6g}, "
                f"where the shear rate is {shear_rate[point]:g}"
            )
        return values


def shear_rates(slopes: np.ndarray) -> np.ndarray:
    """From the shape (n, axis, channel)."""
    strain = slopes[:, :, :3] + slopes[:, :, :3].transpose(0, 2, 1)
    return np.asarray(np.sqrt((strain**2).sum(axis=(1, 2)) / 2))


class ViscosityField:
    """It is cut off at `bound`, which paths have room for. `check` refuses the last fit if that mattered."""

    def __init__(self, formulas: Formulas, on: Discretisation, bound: float) -> None:
        self.law, self._on, self._bound, self._largest = ViscosityLaw(formulas), on, bound, 0.0
        self._logs, self._basis = np.zeros((len(on.fluid.weight), CHANNELS)), on.layout.basis
        self._volumes = np.maximum(on.volumes if self._basis is None else self._basis.T @ on.volumes, 1e-300)

    def fitted(self, velocity: np.ndarray, time: float, moments: np.ndarray) -> np.ndarray:
        """The coefficients of log nu up to its bound, in the first channel."""
        table = self.logarithm(velocity, time, moments)
        table[:, 0] = np.minimum(table[:, 0], np.log(self._bound))
        return table

    def logarithm(self, velocity: np.ndarray, time: float, moments: np.ndarray) -> np.ndarray:
        on, logs = self._on, self._logs

        def evaluate(first: int, last: int, sums: np.ndarray) -> None:
            own = slice(on.fluid.starts[first], on.fluid.starts[last])
            rates = np.empty(own.stop - own.start)
            _shear_rates(on.space, velocity, on.fluid, first, last, rates)
            logs[own, 0] = np.log(self.law.at(on.fluid.x[:, own], rates, time) / self._bound)
            add_values(on.space, on.fluid, logs[own], first, last, sums)

        table = self._lumped(on.loads.total(evaluate, moments))
        self._largest = float(self._bound * np.exp(table[:, 0].max()))
        misfits = on.loads.total(lambda *span: add_misfits(on.space, on.fluid, table, logs, *span), moments)
        table[:, 0] += self._lumped(misfits)[:, 0] + np.log(self._bound)
        return table

    def check(self) -> None:
        if self._largest > self._bound:
            raise TooViscous(self._largest)

    def _lumped(self, loads: np.ndarray) -> np.ndarray:
        if self._basis is None:
            loads[:, 0] /= self._volumes
        else:
            loads[:, 0] = self._basis @ (self._basis.T @ loads[:, 0] / self._volumes)
        return loads


@entry
def _shear_rates(space: Space, table: np.ndarray, fluid: Rule, first: int, last: int, rates: np.ndarray) -> None:
    for piece in range(first, last):
        for i in range(fluid.starts[piece], fluid.starts[piece + 1]):
            weights = weights_at(space, piece, fluid.x[0, i], fluid.x[1, i], fluid.x[2, i])
            _, dx, dy, dz = field_in(space, table, piece, weights)
            sheared = (dx[1] + dy[0]) ** 2 + (dx[2] + dz[0]) ** 2 + (dy[2] + dz[1]) ** 2
            rates[i - fluid.starts[first]] = np.sqrt(2 * (dx[0] ** 2 + dy[1] ** 2 + dz[2] ** 2) + sheared)
