"""What the slopes of a layer at a wall miss of the momentum and the scalars that cross it.

With v = 1 on a patch, Green's formula gives its flux as that of the slopes plus the integral of v times

    div nu (grad u + grad u^T) - u . grad u - grad p + f - du/dt,

which vanishes for the true flow. The sum converges an order faster than the slopes alone.
"""

import numpy as np

from ...algebra.quads import NOTHING, PRESSURE, new_quads, plus, quad, store
from ...fields.jit import entry
from ...model.frame import Frame
from ...model.walls import PathAction
from ...sampling.quantities import Quantity
from ...splines.loads import Rule
from ...splines.space import COEFFICIENTS, Space, curvature_in, field_in, weights_at
from ...threads import parallel, spans
from ..scheme.discretisation import Discretisation
from ..scheme.given import GivenField
from .instant import Instant

_LEAST_POINTS = 4000  # for a thread


class WallResiduals:
    """For the quantity number `index`. A function that touches several walls is shared by its area on each."""

    def __init__(self, on: Discretisation, frame: Frame, quantity: Quantity, index: int) -> None:
        self._on = on
        self._quantity = quantity
        self._index = index
        self._source = GivenField(quantity.source, quantity.width, frame)
        self.is_held = np.array([action == PathAction.ABSORB for action in quantity.actions], bool)[on.wall.patch]
        self._areas = on.loads.of(on.boundary, 1.0 * self.is_held[None])[:, :1]
        is_near = (self._areas[on.space.pieces[:, COEFFICIENTS:], 0] > 0).any(axis=1)[on.layout.piece]
        self._x, self._piece = np.ascontiguousarray(on.fluid.x[:, is_near]), on.layout.piece[is_near]
        self._rule = Rule.of(self._x, on.fluid.weight[is_near], self._piece, on.space)

    def _derivatives(self, table: np.ndarray) -> np.ndarray:
        result = new_quads(len(self._piece), 6)
        arguments = self._on.space, np.ascontiguousarray(table, float), self._x, self._piece, result.reshape(-1, 4)
        parallel(lambda span: _differentiate(*arguments, *span), spans(len(self._piece), _LEAST_POINTS))
        return result

    def of(self, instant: Instant, log_viscosity: np.ndarray | None) -> np.ndarray:
        """Per unit area at every wall point, with the shape (component, n). The sources must see this instant."""
        assert instant.rates is not None
        on = self._on
        residual = self._inside(instant.fields, instant.rates, log_viscosity)[:, : self._quantity.width].T
        loads = on.loads.of(self._rule, residual + self._source.at(self._x[: on.grid.dimension], instant.time))
        table = np.divide(loads, self._areas, out=np.zeros_like(loads), where=self._areas > 0)
        return np.asarray(on.space.at(table, on.wall.x)[:, 0, : len(residual)].T * self.is_held)

    def _inside(self, fields: np.ndarray, rates: np.ndarray, log_viscosity: np.ndarray | None) -> np.ndarray:
        index, own = self._index, self._derivatives(fields[self._index])
        velocity = own[:, 0] if index == 0 else self._derivatives(fields[0])[:, 0]
        diffusive = own[:, 4] + (index == 0) * own[:, 5]
        if log_viscosity is None:
            residual = self._quantity.diffusivity * diffusive
        else:
            logs, slopes = self._derivatives(log_viscosity)[:, :4, 0], own[:, 1:4, :PRESSURE]
            diffusive[:, :PRESSURE] += np.einsum("nj,nji->ni", logs[:, 1:], slopes + slopes.swapaxes(1, 2))
            residual = np.exp(logs[:, :1]) * diffusive
        residual -= np.einsum("nj,nji->ni", velocity[:, :PRESSURE], own[:, 1:4])
        if index == 0:
            residual[:, :PRESSURE] -= own[:, 1:4, PRESSURE]
        if rates.any():
            residual -= self._derivatives(rates[index])[:, 0]
        return np.asarray(residual)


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
