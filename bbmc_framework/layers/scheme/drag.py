"""Sources that depend on the velocity. Their drag, -k u, may be far quicker than a step.

With z = k dt, the change R that the paths give and the whole source F at their start, a point changes by

    kappa [gamma R + (1 - gamma) dt F + z / 2 (predicted change)],   kappa = (1 - exp(-z)) / z,   gamma = 1 / (1 + z^2)

That is of second order for any k, and Darcy's law where z is large. So k need only be roughly right.
"""

from collections.abc import Iterable

import numpy as np

from ...fields.graph import VELOCITY
from ...fields.program import compile_formulas
from ...model.formulas import Formulas, total
from ...splines.space import padded

_DIFFERENCE = 1e-3


class SourceResponse:
    """How the source of the velocity changes with the velocity."""

    def __init__(self, formulas: Formulas) -> None:
        seen, self._dimension = formulas.seeing(velocity=VELOCITY), formulas.flow.dimension
        self._native = compile_formulas(total(seen.pressure | seen.forces, self._dimension))

    def rates(self, x: np.ndarray, speed: float, times: Iterable[float]) -> tuple[np.ndarray, np.ndarray]:
        """At each point, bounds on the rate of the drag, and on that at which the source turns or feeds the flow."""
        drag, other, rows = np.zeros(x.shape[1]), np.zeros(x.shape[1]), [*padded(x), 0.0]
        speed, axes = speed or 1e-30, np.eye(3)[: self._dimension]
        for time in times:
            for velocity in speed / np.sqrt(len(axes)) * np.outer([1, -1], axes.sum(axis=0)):
                base = self._native([*rows, *velocity], time)
                changes = [self._native([*rows, *velocity + _DIFFERENCE * speed * axis], time) - base for axis in axes]
                slopes = np.nan_to_num(np.transpose(changes) / (_DIFFERENCE * speed), posinf=0.0, neginf=0.0)
                growth = np.linalg.eigvalsh((slopes + slopes.swapaxes(1, 2)) / 2)
                turning = np.linalg.norm(slopes - slopes.swapaxes(1, 2), axis=(1, 2)) / np.sqrt(8)
                drag = np.maximum(drag, -growth[:, 0])
                other = np.maximum.reduce([other, growth[:, -1], turning + growth[:, 0].clip(max=0)])
        return drag, other


def mobility(z: np.ndarray) -> np.ndarray:
    """kappa"""
    return np.asarray(np.divide(-np.expm1(-z), z, out=np.ones_like(z), where=z > 0))
