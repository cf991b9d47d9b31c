"""How a cloud spreads in a periodic sample, from the covariance C of long paths' moves:

    D = (C(2t) - C(t)) / (2t)

The offset that C has from its early times drops out, and what is left of them fades exponentially. In a fluid
at rest, paths are reversible. Then what the walls alone add to them spreads as D_0 - D, and has far less noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...errors import InputError
from ...layers.plan.scales import geometry_of, scales_of
from ...model.flow import Flow
from ...running.problem import Problem
from ..laws import tracer_laws
from ..walker import Walker
from .backward import data_time
from .question import Context, Design, Question, Reading, Tally, new_keys, ratio

_LEGS = 64  # of a path; any of them may begin a move
_LAGS = (1, 2, 4, 8)  # legs in a move
# Of the time in which diffusion crosses a pore. Its slowest mode takes 0.1, and holds most of what a flow adds.
_FIRST_LEG_AT_REST, _FIRST_LEG_IN_A_FLOW = 0.03, 0.07
_FALLS = 0.15, 0.7  # the least and the most that a change is trusted to be of the one before
_MOST_TRIALS = 1000
_SMALL = 0.1  # of the diffusivity, below which the tolerance is no longer relative to an entry itself


class Drawn(NamedTuple):
    x: np.ndarray
    keys: np.ndarray


class Dispersion(Question):
    """The tensor of a solute with this `diffusivity`, whose cloud begins evenly spread over the fluid."""

    first_draws = 16
    lengthening = 1.5

    def __init__(self, problem: Problem, label: str, diffusivity: float) -> None:
        super().__init__(problem, label)
        self._diffusivity = diffusivity
        self._is_periodic = np.isin(np.arange(problem.flow.dimension), problem.flow.periodic_axes)
        self.place = 0
        self.needs_flow = self.drift_apart = bool(scales_of(problem).speed)

    def prior(self, walker: Walker) -> np.ndarray:
        return np.ones(1)

    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Drawn:
        geometry, bounds = self.problem.built(geometry_of, 0), np.array(self.problem.flow.domain.bounds, float)
        x = np.zeros((bounds.shape[1], 0))
        for _ in range(_MOST_TRIALS):
            trials = random.uniform(bounds[0], bounds[1], (4 * count, len(x))).T
            if (x := np.hstack([x, trials[:, geometry.distance(trials) < 0]])).shape[1] >= count:
                return Drawn(x[:, :count], new_keys(random, _LEGS, count))
        raise InputError(f"output.{self.label}: the fluid fills too little of the sample")

    def _diffusivity_in(self, flow: Flow) -> float:
        return flow.scalars[self.label.partition("/")[2]].diffusivity

    def _leg(self, design: Design) -> float:
        first = _FIRST_LEG_IN_A_FLOW if self.needs_flow else _FIRST_LEG_AT_REST
        return first * design.horizon * scales_of(self.problem).width ** 2 / self._diffusivity

    def tallied(self, walker: Walker, design: Design, drawn: Drawn) -> Tally:
        diffusivity = self._diffusivity_in(self.problem.flow_of(walker.member))
        laws = self.problem.built(tracer_laws, diffusivity)
        x, places = drawn.x, [np.zeros_like(drawn.x)]
        for keys in drawn.keys:
            ends = walker.follow(
                laws, x, keys, data_time(self.problem, 0), self._leg(design), float(self.needs_flow), is_limited=False
            )
            places.append(places[-1] + ends.x + ends.travel - x - (0.0 if self.needs_flow else ends.wander))
            x = ends.x
        track = np.array(places) * self._is_periodic[:, None]
        sums = []
        for lag in _LAGS:
            moves = np.concatenate([np.ones_like(track[lag:, :1]), track[lag:] - track[:-lag]], axis=1)
            sums.append(np.einsum("lin,ljn->ij", moves, moves))
            if not self.needs_flow:
                count, free = sums[-1][0, 0], 2 * diffusivity * lag * self._leg(design) * np.diag(self._is_periodic)
                sums[-1] = block_diag(count, count * free - sums[-1][1:, 1:])
        return Tally(np.array(sums), np.zeros((2, 1)))

    def _tensors(self, sums: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """From the longest moves, and its error if that went on falling as it did. In truth it falls ever faster."""
        moments = ratio(sums, sums[:, :1, :1])
        covariances = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
        tensors = np.diff(covariances, axis=0) / (2 * self._leg(design) * np.diff(_LAGS)[:, None, None])
        changes = np.diff(tensors, axis=0)
        early, late = np.linalg.norm(changes / self._sizes(tensors[-1]), axis=(1, 2))
        fall = np.clip(ratio(late, early), *_FALLS)
        return tensors[-1], changes[-1] * fall / (1 - fall)

    def _sizes(self, tensor: np.ndarray) -> np.ndarray:
        roots = np.sqrt(np.maximum(np.diag(tensor), _SMALL * self._diffusivity))
        return np.outer(roots, roots)

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        return {self.label: Reading(*self._tensors(sums, context.design))}

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        return np.asarray(absolute + relative * self._sizes(value))


class Tortuosity(Dispersion):
    """The diffusivity over the effective one in the fluid at rest, along each periodic axis."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, "tortuosity", problem.flow.nu)
        self.needs_flow = self.drift_apart = False

    def _diffusivity_in(self, flow: Flow) -> float:
        return self._diffusivity

    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]:
        value, change = (np.diag(tensor) / self._diffusivity for tensor in self._tensors(sums, context.design))
        return {self.label: Reading(value, change)}

    def shown(self, key: str, value: np.ndarray) -> np.ndarray:
        return np.asarray(np.where(value > 0, ratio(1.0, value), np.inf))

    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        size = np.maximum(value, _SMALL / 10)
        return np.asarray((absolute * size + relative) * size / (1 + relative))
