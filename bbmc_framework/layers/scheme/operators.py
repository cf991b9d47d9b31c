"""What every layer of one resolution reuses. Runs share it, and none changes it."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.flow import Flow
from ...model.walls import PathAction
from .discretisation import Discretisation
from .fit import Fit
from .paths import longest_noise
from .pressure import Poisson
from .wall_planes import wall_planes


def diffusivities(flow: Flow) -> list[float]:
    return [flow.nu, *(scalar.diffusivity for scalar in flow.scalars.values())]


class Operators:
    """`actions` has, for the velocity and then each scalar, what each patch does to a path.

    A step is at most `dt` long, and its drift at most `speed`.
    """

    def __init__(
        self, on: Discretisation, flow: Flow, actions: Sequence[Sequence[PathAction]], dt: float, speed: float
    ) -> None:
        self.on, self.dt, self.speed = on, dt, speed
        self.actions = [np.array(each, np.uint8)[on.wall.patch] for each in actions]
        pairs = zip(self.actions, diffusivities(flow), strict=True)
        self.fits = [
            Fit(on, each == PathAction.ABSORB, 2 * diffusivity * dt, speed * dt) for each, diffusivity in pairs
        ]
        self.poisson = Poisson(on, flow._laws) if flow.pressure == "solve" else None
        reach = longest_noise(flow.dimension) * math.sqrt(2 * max(diffusivities(flow)) * dt) + speed * dt
        self.planes = wall_planes(on, self.actions[0] != PathAction.SHIFT, reach)
        self.periods = np.zeros(4)
        self.periods[list(on.grid.periodic)] = np.ptp(on.grid.box, axis=0)[list(on.grid.periodic)]
        self.wall_x, self.wall_normal = np.vstack([as_quads(on.wall.x), self.periods]), as_quads(on.wall.normal)


def as_quads(rows: np.ndarray) -> np.ndarray:
    """From the shape (channel, n) to (n, 4)."""
    quads = np.zeros((rows.shape[1], 4))
    quads[:, : len(rows)] = rows.T
    return quads
