"""What every layer of one resolution reuses. Runs share it, and none changes it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...algebra.quads import as_quads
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

    A layer takes the step `dt`, and a drift is at most `speed`.
    `viscosities` bound one that varies. `drag` has its rate at each fluid point, or is empty.
    After each number of halvings, paths take one of the `shares` of that step, which are less with `subcycling`.
    """

    def __init__(
        self,
        on: Discretisation,
        flow: Flow,
        actions: Sequence[Sequence[PathAction]],
        dt: float,
        speed: float,
        viscosities: Viscosities | None = None,
        drag: np.ndarray = NO_DRAG,
        subcycling: Subcycling | None = None,
    ) -> None:
        self.on = on
        self.dt = dt
        self.speed = speed
        self.viscosities = viscosities
        self.drag = drag
        self.fine_region = FineRegion(on, subcycling) if subcycling else None
        tiers = on.grid.most_halvings + 1
        self.shares = subcycling.shares(tiers) if subcycling else np.ones(tiers)
        self.actions = [np.array(each, np.uint8)[on.wall.patch] for each in actions]
        widest = max(diffusivities(flow, viscosities and viscosities.bound))
        steps = dt * self.shares
        reach = longest_noise(flow.dimension) * np.sqrt(2 * widest * steps) + speed * steps
        self.planes: WallPlanes
        _, self.planes = together(
            partial(self._assemble, flow), partial(wall_planes, on, self.actions[0] != PathAction.SHIFT, reach)
        )
        self.wall_x = np.vstack([as_quads(on.wall.x), on.periods])

    def _assemble(self, flow: Flow) -> None:
        sparsity = Sparsity(self.on)
        stepped = diffusivities(flow, self.viscosities and self.viscosities.stepped)
        fit = partial(Fit, sparsity, drift=self.speed * self.dt, shares=self.shares, region=self.fine_region)
        fits = [
            partial(fit, actions == PathAction.ABSORB, 2 * self.dt * diffusivity)
            for actions, diffusivity in zip(self.actions, stepped, strict=True)
        ]
        mobilities = mobility(self.drag * self.dt) if len(self.drag) else 1.0
        poisson, *made = together(
            lambda: Poisson(sparsity, flow._laws, self.shares, mobilities) if flow.pressure == "solve" else None, *fits
        )
        self.poisson: Poisson | None = poisson
        self.fits: list[Fit] = made
