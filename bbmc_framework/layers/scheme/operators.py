"""What every layer of one resolution reuses. Runs share it, and none changes it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...model.flow import Flow
from ...model.walls import PathAction
from ...threads import together
from .discretisation import Discretisation, Sparsity
from .fit import Fit
from .paths import longest_noise
from .pressure import Poisson
from .wall_planes import WallPlanes, wall_planes


def diffusivities(flow: Flow) -> list[float]:
    return [flow.nu, *(scalar.diffusivity for scalar in flow.scalars.values())]


class Operators:
    """`actions` has, for the velocity and then each scalar, what each patch does to a path.

    `steps` has the longest step of each, and `dt` is the velocity's. A drift is at most `speed`.
    """

    def __init__(
        self,
        on: Discretisation,
        flow: Flow,
        actions: Sequence[Sequence[PathAction]],
        steps: Sequence[float],
        speed: float,
    ) -> None:
        self.on, self.steps, self.dt, self.speed = on, np.array(steps), steps[0], speed
        self._variances = 2 * self.steps * diffusivities(flow)
        self.actions = [np.array(each, np.uint8)[on.wall.patch] for each in actions]
        reach = longest_noise(flow.dimension) * math.sqrt(self._variances.max()) + speed * max(steps)
        self.planes: WallPlanes
        _, self.planes = together(
            partial(self._assemble, flow), partial(wall_planes, on, self.actions[0] != PathAction.SHIFT, reach)
        )
        self.periods = np.zeros(4)
        self.periods[list(on.grid.periodic)] = np.ptp(on.grid.box, axis=0)[list(on.grid.periodic)]
        self.wall_x, self.wall_normal = np.vstack([as_quads(on.wall.x), self.periods]), as_quads(on.wall.normal)

    def _assemble(self, flow: Flow) -> None:
        sparsity = Sparsity(self.on)
        fits = [
            partial(Fit, self.on, sparsity, actions == PathAction.ABSORB, variance, self.speed * dt)
            for actions, variance, dt in zip(self.actions, self._variances, self.steps, strict=True)
        ]
        poisson, *made = together(
            lambda: Poisson(self.on, sparsity, flow._laws) if flow.pressure == "solve" else None, *fits
        )
        self.poisson: Poisson | None = poisson
        self.fits: list[Fit] = made


def as_quads(rows: np.ndarray) -> np.ndarray:
    """From the shape (channel, n) to (n, 4)."""
    quads = np.zeros((rows.shape[1], 4))
    quads[:, : len(rows)] = rows.T
    return quads
