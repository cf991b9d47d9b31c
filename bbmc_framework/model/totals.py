"""Quantities to report besides the values at probes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ..fields.tracing import Fluid
from .components import PressureField
from .flow import Flow, matching
from .surface import WallPoints

# The net flow over all that crosses either way. Below the first, a solver's leak could pass for a flow.
_NO_NET_FLOW, _CLEAR_NET_FLOW = 0.05, 0.1


def flow_share(net: float, crossing: float) -> float:
    """A mean is weighted by the flow. As the net flow vanishes its weights would grow, so the area takes over."""
    return float(np.interp(abs(net) / crossing, [_NO_NET_FLOW, _CLEAR_NET_FLOW], [0, 1])) if crossing else 0.0


class Snapshot(ABC):
    """One run's fields at one `time`. Points have the shape (dimension, n), and results have n last.

    `wall` integrates over the boundary. `points` and `weights` integrate over the fluid.
    """

    flow: Flow
    time: float
    wall: WallPoints
    points: np.ndarray
    weights: np.ndarray

    @property
    def fluid(self) -> Fluid:
        return self.flow.fluid

    def area(self, patch: str) -> np.ndarray:
        """That of each wall point on a patch or a glob, and zero elsewhere. `density @ area` is an integral."""
        patches = self.flow.domain.patches
        chosen = [patches.index(name) for name in matching(patch, patches)]
        return np.asarray(self.wall.area * np.isin(self.wall.patch, chosen))

    @property
    def has_pressure(self) -> bool:
        """False if the flow is given only its gradient, or has none."""
        return self.flow.pressure == "solve" or isinstance(self.flow.pressure, PressureField)

    def cell_size(self, x: np.ndarray) -> np.ndarray:
        """The size of the solver's cells at these points. A quadrature that follows it converges with the levels.

        By default it is the mean spacing of `points`.
        """
        return np.full(np.shape(x)[1], self.weights.mean() ** (1 / self.flow.dimension))

    def shear(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The stress along a wall whose `normal` points out of the fluid."""
        rate = self._strain(x, normal)
        return np.asarray(self.flow.rho * self.viscosity(x) * (rate - normal * (rate * normal).sum(axis=0)))

    def mean_weights(self, flow: np.ndarray, area: np.ndarray) -> np.ndarray:
        """The share of each point of a section in a mean, from the `flow` through it and its `area`."""
        share = flow_share(flow.sum(), np.abs(flow).sum())
        return np.asarray((1 - share) * area / area.sum() + (share * flow / flow.sum() if share else 0.0))

    def _strain(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        gradient = self.gradient(x)
        return np.asarray(-np.einsum("ijn,jn->in", gradient + gradient.swapaxes(0, 1), normal))

    @abstractmethod
    def velocity(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Entry [i, j] is d v_i / d x_j."""

    @abstractmethod
    def pressure(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def scalar(self, name: str, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def scalar_gradient(self, name: str, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def viscosity(self, x: np.ndarray) -> np.ndarray:
        """The kinematic one."""

    @abstractmethod
    def traction(self) -> np.ndarray:
        """The force per unit area on each wall point. Its integrals converge an order faster than the gradient's."""

    @abstractmethod
    def outflow(self) -> np.ndarray:
        """The speed out of the fluid at each wall point."""

    @abstractmethod
    def flux(self, name: str) -> np.ndarray:
        """Of a scalar, out of the fluid per unit area, by advection and diffusion, at each wall point."""


class Cut(Protocol):
    """A section's `normal`, and its points with their areas: for a snapshot's cells, or for any sizes of cell."""

    normal: np.ndarray

    def rule_for(self, snapshot: Snapshot) -> Any: ...

    def rule(self, cell_size: Callable[[np.ndarray], np.ndarray]) -> Any: ...


class Total(ABC):
    """A quantity that layers measure at each probe time. It gets error bars, sensitivities and statistics."""

    scale: float = 0.0
    """The least size that a relative tolerance refers to. Set it if the value may be zero, as by symmetry."""

    def placed(self, flow: Flow) -> "Total":
        """The total to use for `flow`. Override it to refuse bad input before the run, or to prepare something."""
        return self

    @property
    def _cuts(self) -> Mapping[str, Cut]:
        """Those of placed sections, by name."""
        return {}

    @abstractmethod
    def measure(self, snapshot: Snapshot) -> Any:
        """A number or a vector, or a dict of them by name. A key (group, name) files it under another total."""
