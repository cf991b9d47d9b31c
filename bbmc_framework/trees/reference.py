"""Algorithms 1 and 2 of the paper in plain Python, one sample at a time.

`kernel` draws from the same distribution with wall = "segment" and source_sampling = "single".
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import positive, whole
from ..errors import InputError
from ..fields.tracing import evaluate
from ..model.components import Site
from ..model.flow import Flow, assign


class ReferenceSampler:
    """The velocity as v(r, t) = E[w_v + w_F] over paths dR = -V(R, t - s) ds + sqrt(2 nu) dW.

    V is one sample of the velocity, not its mean, so each step of a path starts another path.
    """

    def __init__(self, flow: Flow, random: np.random.Generator) -> None:
        if flow.pressure == "solve":
            raise InputError('the algorithms of the paper need a given pressure, or "none"')
        if flow.scalars or not all(law.gives_velocity for law in flow._laws):
            raise InputError("the algorithms of the paper need the velocity on every patch, and carry no scalar")
        if flow.viscosity is not None:
            raise InputError("the algorithms of the paper need a constant viscosity")
        self.flow, self.domain, self.fluid, self.random = flow, flow.domain, flow.fluid, random
        conditions = assign(flow.boundaries, self.domain.patches)
        self.walls = []
        for condition in conditions:
            patches = tuple(index for index, other in enumerate(conditions) if other is condition)
            self.walls.append(condition.placed(Site(self.domain, patches, conditions, flow)))
        pressure = [] if isinstance(flow.pressure, str) else [flow.pressure]
        self.sources = [source.placed(self.domain) for source in (*flow.sources, *pressure)]

    def estimate(self, point: Sequence[float], time: float, steps: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Algorithm 1: the mean velocity at a point in the fluid, and its standard error."""
        steps, samples = whole("steps", steps, 1, 64), whole("samples", samples, 2, 1e15)
        ds = positive("the time since the initial time", time - self.flow.initial_time) / steps
        total, squares = np.zeros(len(point)), np.zeros(len(point))
        for _ in range(samples):
            v = self.sample_velocity(np.array(point, float), steps, ds)
            total += v
            squares += v**2
        mean = total / samples
        return mean, np.sqrt(np.maximum(squares / samples - mean**2, 0) / (samples - 1))

    def sample_velocity(self, r: np.ndarray, steps: int, ds: float) -> np.ndarray:
        """Algorithm 2: one sample at `r`, at the time that lies `steps` steps after the initial one."""
        if steps == 0:
            return self._initial_velocity(r)
        t, s, path = self.flow.initial_time + steps * ds, 0.0, []
        for steps_left in reversed(range(steps)):
            path.append(r)
            v = self.sample_velocity(r, steps_left, ds)
            dw = self.random.normal(0.0, math.sqrt(2 * self.flow.nu * ds), len(r))
            move = -v * ds + dw
            share = self._first_hit(r, move)
            if share <= 1:
                s += share * ds
                w_v = self._wall_velocity(r + share * move, t - s)
                break
            r, s = r + move, s + ds
        else:
            w_v = self._initial_velocity(r)
        # The source is sampled at one age, whose density is 1 / s.
        age = self.random.uniform(0, s)
        w_f = s * self._source(path[min(int(age / ds), len(path) - 1)], t - age)
        return w_v + w_f

    def _first_hit(self, r: np.ndarray, move: np.ndarray) -> float:
        """The share of the move at which it meets a wall, or above 1."""
        return _number(self.domain.first_hit(r[:, None], move[:, None])) if self.domain.patches else math.inf

    def _wall_velocity(self, r: np.ndarray, t: float) -> np.ndarray:
        wall = self.walls[int(_number(self.domain.patch(r[:, None])))]
        return _vector(wall.velocity(r[:, None], t, self.fluid))

    def _initial_velocity(self, r: np.ndarray) -> np.ndarray:
        if self.flow.initial is None:
            return np.zeros(len(r))
        return _vector(evaluate(self.flow.initial, r[:, None], self.flow.initial_time, self.fluid))

    def _source(self, r: np.ndarray, t: float) -> np.ndarray:
        """f - grad(p) / rho"""
        terms = (_vector(source.acceleration(r[:, None], t, self.fluid)) for source in self.sources)
        return sum(terms, np.zeros(len(r)))


def _number(values: Any) -> float:
    """Components work on batches of points, and here a batch holds one."""
    return float(np.asarray(values).item())


def _vector(components: Any) -> np.ndarray:
    return np.array([_number(component) for component in components])
