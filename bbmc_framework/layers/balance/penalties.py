"""Penalties on the jumps of curvature between cells, which spare any one quadratic.

In cut cells they continue a field over the part that has no points. Everywhere they damp the shortest waves of the
pressure, which shares the velocity's splines, and those that a fast flow would carry without diffusion. The balance
of mass misses the shortest wave along each axis. So they also keep a flow from dodging an abrupt drag in that wave, and
damp it along a long cell, where viscosity does not.
"""

from typing import NamedTuple

import numpy as np

from ...algebra.quads import CHANNELS, PRESSURE
from ...algebra.rows import Rows
from ...splines.penalties import curvature_jumps
from ...splines.space import Space
from ..parameters import (
    FRONT_DAMPING,
    GHOST_RATE_SHARE,
    LONG_DAMPING,
    STEADY_COURANT,
    STEADY_GHOST_PENALTY,
    STEADY_PRESSURE_DAMPING,
    WAVE_DAMPING,
)
from ..scheme.discretisation import Discretisation
from .medium import Medium, SourceRates

_WAVE_DECAY = 11.0  # the rate at which viscosity damps the shortest wave, over nu / side^2


class Lines(NamedTuple):
    """Lines of coefficients along an `axis`, each in a `piece` whose cell has this `side`.

    They stand for a `volume`, of which so much is `cut`.
    """

    axis: np.ndarray
    piece: np.ndarray
    side: np.ndarray
    volume: np.ndarray
    cut: np.ndarray


def strengths(medium: Medium, space: Space, sources: SourceRates, lines: Lines) -> np.ndarray:
    """With the shape (quantity, line, channel)."""
    axis, piece, side, volume, cut = lines
    weights, crossing = np.zeros((len(medium.diffusivities), len(side), CHANNELS)), medium.speed / side
    drag, shortest = sources.quickest[piece], space.sizes(piece).min(axis=0)
    for index, diffusivity in enumerate(medium.diffusivities):
        rate = diffusivity / side**2 + GHOST_RATE_SHARE * (crossing + drag * (index == 0))
        own = STEADY_GHOST_PENALTY * rate * cut + WAVE_DAMPING * crossing * volume
        weights[index, :, : 1 if index else space.dimension] = own[:, None]
    friction = medium.diffusivities[0] * (1 / shortest**2 - 1 / side**2)
    weights[0, np.arange(len(axis)), axis] += (
        FRONT_DAMPING * sources.contrast[piece] + LONG_DAMPING * friction
    ) * volume
    if medium.unknowns.has_pressure:
        rate = _WAVE_DECAY * medium.diffusivities[0] / shortest**2 + crossing / STEADY_COURANT
        weights[0, :, PRESSURE] = STEADY_PRESSURE_DAMPING * volume / side**2 / (rate + drag / FRONT_DAMPING)
    return weights


class Penalties:
    """`matrix` gives the jumps, and `weights` are their `strengths`."""

    def __init__(self, on: Discretisation, medium: Medium, sources: SourceRates) -> None:
        jumps = curvature_jumps(on.layout)
        self.matrix = jumps.matrix
        self._jumps = Rows.of(jumps.matrix)
        self._transposed = Rows.of(jumps.matrix.T)
        lines = Lines(jumps.axis, jumps.piece, jumps.side, jumps.volume, jumps.cut_volume)
        self.weights = strengths(medium, on.space, sources, lines)

    def times(self, index: int, table: np.ndarray) -> np.ndarray:
        jumps = self._jumps.times(table)
        jumps *= self.weights[index]
        return self._transposed.times(jumps)
