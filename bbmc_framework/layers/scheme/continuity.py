"""Where fluid may leave, and what follows for the pressure where it may not."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...checks import show_point
from ...errors import InputError
from ...model.frame import Frame
from ...model.walls import WallLaw
from .discretisation import Discretisation

_LARGEST_IMBALANCE = 0.03  # of the flow through the walls


class Continuity:
    """`laws` has one for each patch. A wall point `is_sealed` if the flux through it is given.

    A connected region `is_closed` if it has no outlet. Its pressure then has a mean of zero.
    """

    def __init__(self, on: Discretisation, laws: Sequence[WallLaw]) -> None:
        self._on = on
        patch, region = on.wall.patch, on.function_region
        self.is_sealed = np.array([law.gives_normal_flux for law in laws], bool)[patch]
        self.is_outlet = np.array([law.gives_pressure for law in laws], bool)[patch]
        self.lumped_patches = np.unique(patch[np.array([law.is_lumped for law in laws], bool)[patch]])
        self.wall_region = on.layout.region[on.wall_piece]
        self.is_closed = ~np.isin(np.arange(region.max() + 1), self.wall_region[self.is_outlet])
        self._share = self.is_closed[region] * on.volumes / np.bincount(region, on.volumes)[region]

    @property
    def openings(self) -> list[np.ndarray]:
        """Marks the wall points of each lumped opening, and then those of all other outlets."""
        patch = self._on.wall.patch
        plain = self.is_outlet & ~np.isin(patch, self.lumped_patches)
        return [*(patch == lumped for lumped in self.lumped_patches), plain]

    @cached_property
    def is_pinned(self) -> np.ndarray:
        """Marks the largest free function of each closed region, which is held for a solver's sake."""
        on = self._on
        largest, order = np.zeros(len(self.is_closed), int), np.argsort(on.volumes[: on.layout.free], kind="stable")
        largest[on.function_region[order]] = order
        return np.isin(np.arange(on.size), largest[self.is_closed])

    def outflow(self, wall_velocity: np.ndarray, time: float, frame: Frame) -> np.ndarray:
        """The given flux through each wall point. Refuses a net flow into a closed region."""
        wall = self._on.wall
        normal = (wall_velocity[:, : len(wall.x)] * wall.normal.T).sum(axis=1) * wall.area * self.is_sealed
        flows = (normal, np.abs(normal), np.linalg.norm(wall_velocity, axis=1) * wall.area)
        net, gross, sliding = (np.bincount(self.wall_region, each, len(self.is_closed)) for each in flows)
        # Coarse wall points cannot judge a small imbalance, or a small region; it is then spread over the region.
        is_unbalanced = (
            self.is_closed & (np.abs(net) > _LARGEST_IMBALANCE * gross + 2e-3 * sliding) & (gross > 0.05 * gross.sum())
        )
        for region in np.flatnonzero(is_unbalanced)[:1]:
            strongest = wall.x[:, np.argmax(np.abs(normal) / wall.area * (self.wall_region == region))]
            sense = "inflow" if net[region] < 0 else "outflow"
            raise InputError(
                f"boundary: the walls give a net {sense} of {abs(net[region]):.3g} "
                f"at t = {time:g}, strongest at {show_point(frame.to_user(strongest))}, but the fluid is "
                'incompressible and has no way out; make a patch type = "outlet", or balance the velocities'
            )
        return np.asarray(normal)

    def balanced(self, loads: np.ndarray) -> np.ndarray:
        """The loads of the pressure, with what a closed region gains spread over it."""
        if not self.is_closed.any():
            return loads
        region = self._on.function_region
        return np.asarray(loads - self._share * np.bincount(region, loads)[region])

    def without_mean(self, pressure: np.ndarray) -> np.ndarray:
        if not self.is_closed.any():
            return pressure
        region = self._on.function_region
        return np.asarray(pressure - np.bincount(region, self._share * pressure)[region])
