"""One cycle toward a steady state: corrected layers on one Jacobian, with one set of random numbers.

The same random numbers make a layer a smooth map, whose fixed point Anderson's method can find.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...algebra.anderson import Anderson
from ...algebra.quads import CHANNELS, PRESSURE
from ..scheme.state import TimeLevel
from .norms import Norm

_DEPTH = 12  # a deeper history saved no layer in the step or the shallow channel
_FURTHEST = 0.5  # the nonlinearity beyond which a Jacobian no longer holds
_WILD = 2.0  # and that which no useful step has
_LINEAR = 0.02  # and that below which a shorter step would not help
_EARLIER = 4.0  # times the final residual, at the iterate that the last is compared with
_MOST_EARLIER = 6.0  # after a quicker fall, that iterate is brought this near, or the bar would be the whole way


class Outcome(IntEnum):
    CONVERGED = 0
    MOVED = 1
    STALLED = 2
    FAILED = 3


@dataclass(frozen=True)
class Goal:
    """Within `layers`, the residual must fall to `share` of the way from `start`, kept between `least` and `most`.

    It is then polished by so many `more` layers.
    """

    start: np.ndarray
    share: float
    least: float
    most: float
    layers: int
    more: int = 0

    def is_met(self, norm: Norm, residual: float, fields: np.ndarray) -> bool:
        return residual <= self.most and residual <= max(self.share * norm.between(fields, self.start), self.least)


@dataclass(frozen=True)
class Cycle:
    """`earlier` is an iterate that was clearly worse than `level`. `distance` is the change's nonlinearity."""

    outcome: Outcome
    level: TimeLevel
    earlier: np.ndarray
    layers: int
    distance: float
    residual: float


class Memory:
    """What cycles have learnt of a layer's slow modes. Those of one map, but for a constant, may share it."""

    def __init__(self, depth: int = _DEPTH) -> None:
        self._depth = depth
        self._anderson: Anderson | None = None

    def recalled(self, norm: Norm) -> Anderson:
        self._anderson = self._anderson or Anderson(norm.weights, self._depth)
        self._anderson.shift()
        return self._anderson


def run_cycle(
    layer: Callable[[TimeLevel], TimeLevel],
    norm_of: Callable[..., Norm],
    origin: TimeLevel,
    goal: Goal,
    memory: Memory | None = None,
) -> Cycle:
    """Iterate the corrected `layer`."""
    level, image = origin, layer(origin)
    norm = norm_of(origin.fields, image.fields)
    anderson = (memory or Memory()).recalled(norm)
    history: list[tuple[float, np.ndarray]] = []
    first = 0.0
    times_met = 0
    for layers in range(1, 1 + goal.layers):
        x, y = _flat(level, norm), _flat(image if layers == 1 else layer(level), norm)
        residual = float(np.linalg.norm((y - x) * norm.weights))
        if not np.isfinite(residual):
            return Cycle(Outcome.FAILED, origin, origin.fields, layers, np.inf, residual)
        first, previous, level = first or residual, level.fields, _level(anderson.next(x, y), level)
        distance, history = norm.nonlinearity(level.fields, origin.fields), _still_useful(history, residual, previous)
        is_met = layers > 2 and goal.is_met(norm, max(residual, norm.between(level.fields, previous)), level.fields)
        times_met += is_met
        if is_met and (times_met > goal.more or layers == goal.layers):
            worse, iterate = history[0]
            nearer = min(_MOST_EARLIER * residual / max(worse, 1e-300), 1.0)
            earlier = level.fields + nearer * (iterate - level.fields)
            return Cycle(Outcome.CONVERGED, level, earlier, layers, distance, residual)
        if (layers > 3 and not distance < _FURTHEST) or (
            layers > _DEPTH and history[-1][0] >= first and distance > _LINEAR
        ):
            break
    if history[-1][0] >= first and distance < _LINEAR:
        return Cycle(Outcome.STALLED, level, origin.fields, layers, distance, residual)
    if history[-1][0] >= first or not distance < _WILD:
        return Cycle(Outcome.FAILED, origin, origin.fields, layers, distance, residual)
    return Cycle(Outcome.MOVED, level, origin.fields, layers, distance, residual)


def _still_useful(
    history: list[tuple[float, np.ndarray]], residual: float, fields: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Iterates whose residuals fall by half or more, from the latest that is clearly worse than this one."""
    if not history or residual < history[-1][0] / 2:
        history = [*history, (residual, fields)]
    return history[max(sum(each > _EARLIER * residual for each, _ in history) - 1, 0) :]


def _flat(level: TimeLevel, norm: Norm) -> np.ndarray:
    means = np.array([norm.mean @ level.fields[0, :, PRESSURE], norm.mean @ level.potential])
    flat = np.concatenate([level.fields.ravel(), level.potential - means[1], means])
    flat[PRESSURE : level.fields[0].size : CHANNELS] -= means[0]
    return flat


def _level(flat: np.ndarray, like: TimeLevel) -> TimeLevel:
    fields = flat[: like.fields.size].reshape(like.fields.shape).copy()
    fields[0, :, PRESSURE] += flat[-2]
    return TimeLevel(fields, fields, flat[fields.size : -2] + flat[-1])
