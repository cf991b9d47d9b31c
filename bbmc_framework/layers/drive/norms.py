"""How far apart two layers are, relative to the flow."""

from collections.abc import Sequence

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ..plan.scales import Scales
from ..scheme.operators import Operators

_AT_REST = 1e-2  # of the expected speed: a flow that dies away is not judged by what is left of it
_OF_MEANS = 1e-4  # the weight of the mean pressure and potential, where they are set apart
_LINEAR_REYNOLDS = 3.0  # of a change that leaves the Jacobian as it was


class Norm:
    """Root mean squares over the fluid, relative to the speed or to each scalar's variation in the `examples`.

    `weights` also cover the pressure and the potential, by the velocity that they would drive across the fluid.
    Lumped openings set the pressure's mean at once, however large, so with them `mean` has the weights to set it apart.
    """

    def __init__(self, operators: Operators, examples: Sequence[np.ndarray], expected: Scales, nu: float) -> None:
        volumes, width = operators.on.volumes, expected.width
        share = np.maximum(volumes, 1e-4 * volumes.mean()) / volumes.sum()
        self.mean = share / share.sum() * bool(operators.poisson and len(operators.poisson.lumped_patches))
        scales = np.max([_scales(share, fields) for fields in examples], axis=0)
        self.speed = scales[0] = max(scales[0], _AT_REST * max(operators.speed, _AT_REST * expected.speed))
        self.scales = np.where(scales > 0, scales, 1.0)
        self._large = max(self.speed, 0.3 * operators.speed, _LINEAR_REYNOLDS * nu / width)
        weights = np.sqrt(share)[:, None] / self.scales[:, None, None] * np.ones(CHANNELS)
        potential = weights[0, :, PRESSURE] / width
        weights[0, :, PRESSURE] = potential * operators.dt
        self.weights = np.concatenate(
            [weights.ravel(), potential, _OF_MEANS * np.array([operators.dt, 1]) / width / self.scales[0]]
        )
        weights[0, :, PRESSURE] = 0.0
        self._fields = weights

    def between(self, first: np.ndarray, second: np.ndarray | float) -> float:
        return float(np.linalg.norm(((first - second) * self._fields).ravel()))

    def nonlinearity(self, first: np.ndarray, second: np.ndarray) -> float:
        """The change of the velocity, relative to one that would make the flow another."""
        return float(np.linalg.norm(((first[0] - second[0]) * self._fields[0]).ravel()) * self.speed / self._large)


def _scales(share: np.ndarray, fields: np.ndarray) -> list[float]:
    scalars = [max(share @ (each - share @ each) ** 2, 1e-8 * share @ each**2) for each in fields[1:, :, 0]]
    return [float(np.sqrt(each)) for each in ((share @ fields[0, :, :PRESSURE] ** 2).sum(), *scalars)]
