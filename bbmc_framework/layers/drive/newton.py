"""One cycle toward a steady state: corrections from one Jacobian, with one set of random numbers.

The same random numbers make a correction a smooth map, whose fixed point Anderson's method can find.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...algebra.anderson import Anderson
from ...algebra.quads import CHANNELS, PRESSURE
from ..balance.equations import Iterate
from .norms import Norm

_DEPTH = 12  # a deeper history saved no layer in the step or the shallow channel
_FURTHEST = 0.5  # the nonlinearity beyond which a Jacobian no longer holds
_WILD = 2.0  # and that which no useful step has
_BLOWN_UP = 10.0  # times the first residual
_LINEAR = 0.02  # and that below which a shorter step would not help
_EARLIER = 4.0  # times the final residual, at the iterate that the last is compared with
_MOST_EARLIER = 6.0  # after a quicker fall, that iterate is brought this near, or the bar would be the whole way
_OF_MEANS = 1e-4  # the weight of the mean pressure. A large resistance sets it at once, with the noise of a flow rate


class Outcome(IntEnum):
    CONVERGED = 0
    MOVED = 1
    STALLED = 2
    FAILED = 3


@dataclass(frozen=True)
class Goal:
    """Within so many `iterations`, the residual must fall to `share` of the way from `start`.

    That is kept between `least` and `most`. It is then polished by so many `more`.
    """

    start: np.ndarray
    share: float
    least: float
    most: float
    iterations: int
    more: int = 0

    def is_met(self, norm: Norm, residual: float, fields: np.ndarray) -> bool:
        return residual <= self.most and residual <= max(self.share * norm.between(fields, self.start), self.least)


@dataclass(frozen=True)
class Cycle:
    """`earlier` is an iterate that was clearly worse than `iterate`. `distance` is the change's nonlinearity."""

    outcome: Outcome
    iterate: Iterate
    earlier: np.ndarray
    iterations: int
    distance: float
    residual: float


class Memory:
    """What cycles have learnt of a correction's slow modes. Those of one map, but for a constant, may share it."""

    def __init__(self, depth: int = _DEPTH) -> None:
        self._depth = depth
        self._anderson: Anderson | None = None

    def recalled(self, weights: np.ndarray) -> Anderson:
        self._anderson = self._anderson or Anderson(weights, self._depth)
        self._anderson.shift()
        return self._anderson


def run_cycle(
    improved: Callable[[Iterate], Iterate],
    norm_of: Callable[..., Norm],
    origin: Iterate,
    goal: Goal,
    memory: Memory | None = None,
) -> Cycle:
    iterate, image = origin, improved(origin)
    norm = norm_of(origin.fields, image.fields)
    weights = _weights(origin, norm)
    anderson = (memory or Memory()).recalled(weights)
    history: list[tuple[float, np.ndarray]] = []
    first = 0.0
    times_met = 0
    for count in range(1, 1 + goal.iterations):
        image = image if count == 1 else improved(iterate)
        x, y = _flat(iterate, norm), _flat(image, norm)
        residual = float(np.linalg.norm((y - x) * weights))
        if not np.isfinite(residual):
            return Cycle(Outcome.FAILED, origin, origin.fields, count, np.inf, residual)
        first, previous, iterate = first or residual, iterate.fields, _iterate(anderson.next(x, y), image)
        distance, history = norm.nonlinearity(iterate.fields, origin.fields), _still_useful(history, residual, previous)
        is_met = count > 1 and goal.is_met(norm, max(residual, norm.between(iterate.fields, previous)), iterate.fields)
        times_met += is_met
        if is_met and (times_met > goal.more or count == goal.iterations):
            worse, fields = history[0]
            nearer = min(_MOST_EARLIER * residual / max(worse, 1e-300), 1.0)
            earlier = iterate.fields + nearer * (fields - iterate.fields)
            return Cycle(Outcome.CONVERGED, iterate, earlier, count, distance, residual)
        # Far away, a new Jacobian helps once there is progress. Until then, an overshoot may yet be tamed.
        is_decided = (residual < first / 2 and distance < _WILD) or residual > _BLOWN_UP * first or count > _DEPTH
        is_far = count > 2 and is_decided and not distance < _FURTHEST
        if is_far or (count > _DEPTH and history[-1][0] >= first and distance > _LINEAR):
            break
    if history[-1][0] >= first and distance < _LINEAR:
        return Cycle(Outcome.STALLED, iterate, origin.fields, count, distance, residual)
    if history[-1][0] >= first or not distance < _WILD:
        return Cycle(Outcome.FAILED, origin, origin.fields, count, distance, residual)
    return Cycle(Outcome.MOVED, iterate, origin.fields, count, distance, residual)


def _still_useful(
    history: list[tuple[float, np.ndarray]], residual: float, fields: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Iterates whose residuals fall by half or more, from the latest that is clearly worse than this one."""
    if not history or residual < history[-1][0] / 2:
        history = [*history, (residual, fields)]
    return history[max(sum(each > _EARLIER * residual for each, _ in history) - 1, 0) :]


def _weights(like: Iterate, norm: Norm) -> np.ndarray:
    count = len(like.pressures)
    return np.concatenate([norm.weights.ravel(), np.append(np.ones(count) / max(count, 1), _OF_MEANS) / norm.pressure])


def _flat(iterate: Iterate, norm: Norm) -> np.ndarray:
    """With lumped openings, the mean pressure is set apart."""
    mean = norm.shares @ iterate.fields[0, :, PRESSURE] if len(iterate.pressures) else 0.0
    flat = np.concatenate([iterate.fields.ravel(), iterate.pressures - mean, [mean]])
    flat[PRESSURE : iterate.fields[0].size : CHANNELS] -= mean
    return flat


def _iterate(flat: np.ndarray, like: Iterate) -> Iterate:
    fields = flat[: like.fields.size].reshape(like.fields.shape).copy()
    fields[0, :, PRESSURE] += flat[-1]
    return Iterate(fields, flat[fields.size : -1] + flat[-1], like.states)
