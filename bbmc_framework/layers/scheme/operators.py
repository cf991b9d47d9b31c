"""What every layer of one resolution reuses. Runs share it, and none changes it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...model.flow import Flow
from ...model.walls import PathAction
from ...threads import together
from .discretisation import Discretisation
from .drag import mobility
from .fit import Fit
from .paths import longest_noise
from .pressure import Poisson
from .substeps import FineRegion, Subcycling
from .systems import Sparsity
from .wall_planes import WallPlanes, wall_planes

NO_DRAG = np.zeros(0)


class Viscosities(NamedTuple):
    """Of a fluid whose viscosity varies: the `usual` one, that which the step is `stepped` for, and a `bound`."""

    usual: float
    stepped: float
    bound: float


def diffusivities(flow: Flow, nu: Any = None) -> list[float]:
    return [nu or flow.nu, *(scalar.diffusivity for scalar in flow.scalars.values())]


class Operators:
    """`actions` has, for the velocity and then each scalar, what each patch does to a path.

    `local_steps` has a row for each too, with the step of the cells after each number of halvings.
    `steps` has the longest of each row, and `dt` is the velocity's. A drift is at most `speed`.
    `viscosities` bound one that varies. `drag` has its rate at each fluid point, or is empty.
    Cells have `shares` of the longest step, and their paths `path_shares`, which are less with `subcycling`.
    """

    def __init__(
        self,
        on: Discretisation,
        flow: Flow,
        actions: Sequence[Sequence[PathAction]],
        local_steps: np.ndarray,
        speed: float,
        viscosities: Viscosities | None = None,
        drag: np.ndarray = NO_DRAG,
        subcycling: Subcycling | None = None,
    ) -> None:
        self.on, self.steps, self.dt, self.speed = on, local_steps[:, 0], float(local_steps[0, 0]), speed
        self.shares = local_steps / self.steps[:, None]
        self.viscosities, self.drag = viscosities, drag
        self.fine_region = FineRegion(on, subcycling) if subcycling else None
        self.path_shares = self.shares * (subcycling.shares(local_steps.shape[1]) if subcycling else 1)
        local_steps = self.path_shares * self.steps[:, None] if subcycling else local_steps
        self._variances = 2 * self.steps * diffusivities(flow, viscosities and viscosities.stepped)
        self.actions = [np.array(each, np.uint8)[on.wall.patch] for each in actions]
        widest = np.array(diffusivities(flow, viscosities and viscosities.bound))
        spread = np.sqrt((2 * widest[:, None] * local_steps).max(axis=0))
        reach = longest_noise(flow.dimension) * spread + speed * local_steps.max(axis=0)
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
            partial(Fit, sparsity, actions == PathAction.ABSORB, variance, self.speed * dt, shares, self.fine_region)
            for actions, variance, dt, shares in zip(
                self.actions, self._variances, self.steps, self.path_shares, strict=True
            )
        ]
        z = (
            self.drag * self.dt * self.shares[0][self.on.layout.halvings][self.on.layout.piece]
            if len(self.drag)
            else None
        )
        mobilities = 1.0 if z is None else mobility(z)
        poisson, *made = together(
            lambda: (
                Poisson(sparsity, flow._laws, self.shares[0], mobilities, self.path_shares[0])
                if flow.pressure == "solve"
                else None
            ),
            *fits,
        )
        self.poisson: Poisson | None = poisson
        self.fits: list[Fit] = made


def as_quads(rows: np.ndarray) -> np.ndarray:
    """From the shape (channel, n) to (n, 4)."""
    quads = np.zeros((rows.shape[1], 4))
    quads[:, : len(rows)] = rows.T
    return quads
