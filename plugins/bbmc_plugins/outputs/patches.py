"""Integrals over patches. A glob gives one total for all that it matches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Snapshot, Total


@dataclass(frozen=True)
class OverPatches(Total):
    patches: Sequence[str]

    def integrals(self, snapshot: Snapshot, density: np.ndarray, prefix: str = "") -> dict[str, Any]:
        return {prefix + patch: density @ snapshot.area(patch) for patch in self.patches}

    def means(self, snapshot: Snapshot, density: np.ndarray) -> dict[str, Any]:
        return {patch: total / snapshot.area(patch).sum() for patch, total in self.integrals(snapshot, density).items()}


class Forces(OverPatches):
    """The force of the fluid on each of the `patches`."""

    def measure(self, snapshot: Snapshot) -> Any:
        return self.integrals(snapshot, snapshot.traction())


@dataclass(frozen=True)
class Torques(OverPatches):
    """The torque of the fluid on each of the `patches`, about `center` or the origin."""

    center: Sequence[float] | None = None

    def measure(self, snapshot: Snapshot) -> Any:
        x = snapshot.wall.x
        if snapshot.flow.periodic_axes:
            x = np.asarray(snapshot.flow.domain.unwrapped(x))
        arm = x - np.reshape(0.0 if self.center is None else self.center, (-1, 1))
        force = snapshot.traction()
        moment = np.cross(arm, force, axis=0) if len(arm) == 3 else arm[0] * force[1] - arm[1] * force[0]
        return self.integrals(snapshot, moment)


class FlowRates(OverPatches):
    """The volume that leaves through each of the `patches` in unit time."""

    def measure(self, snapshot: Snapshot) -> Any:
        return self.integrals(snapshot, snapshot.outflow())


class Fluxes(OverPatches):
    """How much of each scalar leaves through each of the `patches` in unit time."""

    def measure(self, snapshot: Snapshot) -> Any:
        found: dict[str, Any] = {}
        for name in snapshot.flow.scalars:
            found |= self.integrals(snapshot, snapshot.flux(name), f"{name}/")
        return found


class Pressures(OverPatches):
    """The mean pressure on each of the `patches`."""

    def measure(self, snapshot: Snapshot) -> Any:
        return self.means(snapshot, snapshot.pressure(snapshot.wall.x))


class MeanShears(OverPatches):
    """The mean size of the shear stress on each of the `patches`. `walls` asks for it."""

    def measure(self, snapshot: Snapshot) -> Any:
        return self.means(snapshot, np.linalg.norm(snapshot.shear(snapshot.wall.x, snapshot.wall.normal), axis=0))
