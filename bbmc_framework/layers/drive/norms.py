"""How far apart two iterates are, relative to the flow."""

from collections.abc import Sequence

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ..balance.equations import Equations
from ..plan.scales import Scales

_AT_REST = 1e-2  # of the expected speed: a flow that dies away is not judged by what is left of it
_OF_MEANS = 1e-2  # a scalar that varies less, beside its departure from the reference, counts as even
_LINEAR_REYNOLDS = 3.0  # of a change that leaves the Jacobian as it was


class Norm:
    """Root mean squares over the fluid, relative to the speed or to each other field's variation in the `examples`.

    `weights` also cover the pressure. `shares` are those of each function in a mean.
    If it `has_means`, each scalar counts by all of its departure.
    """

    def __init__(
        self, equations: Equations, examples: Sequence[np.ndarray], expected: Scales, has_means: bool = False
    ) -> None:
        volumes, top, viscous = equations.on.volumes, equations.tier.speed, equations.setting.flow.nu / expected.width
        shares = np.maximum(volumes, 1e-4 * volumes.mean())
        self.shares = shares = shares / shares.sum()
        scales = np.max([_scales(shares, fields, 1.0 if has_means else _OF_MEANS) for fields in examples], axis=0)
        self.speed = scales[0] = max(scales[0], _AT_REST * max(top, _AT_REST * (expected.speed or viscous)))
        self.scales = np.where(scales > 0, scales, 1.0)
        self._large = max(self.speed, 0.3 * top, _LINEAR_REYNOLDS * viscous)
        variation = max(_variation(shares, fields[0, :, PRESSURE]) for fields in examples)
        self.pressure = max(variation, self.scales[0] * (self.scales[0] + 12 * viscous))  # as along a width of a slit
        self._fields = np.sqrt(shares)[:, None] / self.scales[:, None, None] * np.ones(CHANNELS)
        self.weights = self._fields.copy()
        self.weights[0, :, PRESSURE] = np.sqrt(shares) / self.pressure
        self._fields[0, :, PRESSURE] = 0.0

    def between(self, first: np.ndarray, second: np.ndarray | float) -> float:
        return float(np.linalg.norm(((first - second) * self._fields).ravel()))

    def nonlinearity(self, first: np.ndarray, second: np.ndarray) -> float:
        """The change of the velocity, relative to one that would make the flow another."""
        return float(np.linalg.norm(((first[0] - second[0]) * self._fields[0]).ravel()) * self.speed / self._large)


def _variation(shares: np.ndarray, values: np.ndarray) -> float:
    return float(np.sqrt(shares @ (values - shares @ values) ** 2))


def _scales(shares: np.ndarray, fields: np.ndarray, of_means: float) -> list[float]:
    scalars = [max(_variation(shares, values), of_means * np.sqrt(shares @ values**2)) for values in fields[1:, :, 0]]
    return [float(np.sqrt((shares @ fields[0, :, :PRESSURE] ** 2).sum())), *scalars]
