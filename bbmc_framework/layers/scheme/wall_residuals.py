"""What the slopes of a layer at a wall miss of the momentum and the scalars that cross it.

With v = 1 on a patch, Green's formula gives its flux as that of the slopes plus the integral of v times

    nu div (grad u + grad u^T) - u . grad u - grad p + f - du/dt,

which vanishes for the true flow. The sum converges an order faster than the slopes alone.
"""

import numpy as np

from ...algebra.quads import NOTHING, PRESSURE, new_quads, plus, quad, store
from ...fields.jit import entry
from ...splines.space import COEFFICIENTS, Space, curvature_in, field_in, weights_at
from ...threads import parallel, spans
from .stepper import Stepper

_LEAST_POINTS = 4000  # for a thread


class WallResiduals:
    """For the quantity number `index`, at the points `x` whose functions touch a wall that gives its value."""

    def __init__(self, stepper: Stepper, index: int) -> None:
        self._stepper, self._index, on = stepper, index, stepper.on
        self._is_held = stepper.quantities[index].fit.is_held
        self._areas = self._moments(self._is_held)
        is_near = (self._areas[on.space.pieces[:, COEFFICIENTS:]] > 0).any(axis=1)[on.layout.piece]
        self._x, self._piece = np.ascontiguousarray(on.fluid.x[:, is_near]), on.layout.piece[is_near]
        self.x, self._weight = self._x[: on.grid.dimension], on.fluid.weight[is_near]
        self._weights: dict[bytes, np.ndarray] = {}

    def _moments(self, is_chosen: np.ndarray) -> np.ndarray:
        on = self._stepper.on
        return on.loads.of(on.boundary, 1.0 * is_chosen[None])[:, 0]

    def weights(self, is_chosen: np.ndarray) -> np.ndarray:
        """v times the weights of `x`, for these wall points. A function that touches other walls too is shared."""
        if (key := is_chosen.tobytes()) not in self._weights:
            table, own = new_quads(len(self._areas)), self._moments(is_chosen & self._is_held)
            table[:, 0] = np.divide(own, self._areas, out=np.zeros_like(own), where=self._areas > 0).clip(0, 1)
            self._weights[key] = self._weight * self._derivatives(table)[:, 0, 0]
        return self._weights[key]

    def _derivatives(self, table: np.ndarray) -> np.ndarray:
        result = new_quads(len(self._piece), 6)
        arguments = self._stepper.on.space, np.ascontiguousarray(table), self._x, self._piece, result.reshape(-1, 4)
        parallel(lambda span: _differentiate(*arguments, *span), spans(len(self._piece), _LEAST_POINTS))
        return result

    def of(self, fields: np.ndarray, rates: np.ndarray, time: float) -> np.ndarray:
        """Of shape (n, component). `rates` are the fields' derivatives in time."""
        stepper, index = self._stepper, self._index
        quantity, own = stepper.quantities[index], self._derivatives(fields[index])
        velocity = own[:, 0] if index == 0 else self._derivatives(fields[0])[:, 0]
        residual = quantity.quantity.diffusivity * own[:, 4] - np.einsum(
            "nj,nji->ni", velocity[:, :PRESSURE], own[:, 1:4]
        )
        if index == 0:
            residual[:, :PRESSURE] += stepper.flow.nu * own[:, 5, :PRESSURE] - own[:, 1:4, PRESSURE]
        if rates.any():
            residual -= self._derivatives(rates[index])[:, 0]
        stepper.seen[:, 0] = fields[1:]
        return np.asarray(residual[:, : quantity.quantity.width] + quantity.source.at(self.x, time).T)


@entry
def _differentiate(
    space: Space, table: np.ndarray, x: np.ndarray, pieces: np.ndarray, result: np.ndarray, first: int, last: int
) -> None:
    """Six rows a point: the value, its three slopes, its Laplacian, and the gradient of its divergence."""
    for i in range(first, last):
        weights = weights_at(space, pieces[i], x[0, i], x[1, i], x[2, i])
        for row, values in enumerate(field_in(space, table, pieces[i], weights)):
            store(result, 6 * i + row, values)
        laplacian = spreading = NOTHING
        for axis in range(3):
            unit = quad(axis == 0, axis == 1, axis == 2, 0.0)
            pure = curvature_in(space, table, pieces[i], weights, unit, NOTHING)
            mixed = curvature_in(space, table, pieces[i], weights, NOTHING, unit)
            a, b = axis // 2, min(axis + 1, 2)  # the axes of the mixed derivative
            laplacian, spreading = plus(laplacian, 1.0, pure), plus(spreading, pure[axis], unit)
            spreading = plus(
                plus(spreading, mixed[b], quad(a == 0, a == 1, 0.0, 0.0)), mixed[a], quad(0.0, b == 1, b == 2, 0.0)
            )
        store(result, 6 * i + 4, laplacian)
        store(result, 6 * i + 5, spreading)
