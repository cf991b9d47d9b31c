"""What every output of whole paths has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...running.problem import Problem
from ..parameters import DEFENCE
from ..walker import Walker

_EVENTS = 2.0  # that a stratum must show, for its own paths to count as much as the usual ones


@dataclass(frozen=True)
class Design:
    """How paths are drawn and followed. `density` is by stratum, and so many `fellows` begin at each point.

    Steps are `step` times the first ones, and whatever cuts a path short comes `horizon` times later.
    """

    density: np.ndarray
    step: float = 1.0
    horizon: float = 1.0
    fellows: int = 2


class Tally(NamedTuple):
    """`sums` add up from batch to batch. `activity` has the sums of each stratum's terms, to the powers 2 and 4."""

    sums: np.ndarray
    activity: np.ndarray


class Reading(NamedTuple):
    """`truncation` is about the error of cutting paths short, and `grain` what one more path could change.

    `leak` is an error of the velocity that its levels do not show.
    """

    value: np.ndarray
    truncation: np.ndarray | float = 0.0
    grain: np.ndarray | float = 0.0
    leak: np.ndarray | float = 0.0


class Context(NamedTuple):
    """What readings need besides their sums: the flow rate through each patch or glob, at each probe time."""

    design: Design
    flow_rates: Mapping[str, np.ndarray]


class Question(ABC):
    """Outputs that the same paths give. They fill this `place` of the result's arrays of that `shape`.

    The tolerance binds one that `is_bound`. Any other gets only its `first_draws` in each replica.
    Paths that `drift_apart` in two walkers give noisy differences, so those are made wide: of steps, and of levels.
    """

    first_draws = 256
    lengthening = 8.0  # of the horizon, when paths are too short
    is_bound = True
    needs_flow = True
    drift_apart = False
    place: Any = slice(None)
    shape: tuple[int, ...]

    def __init__(self, problem: Problem, label: str) -> None:
        self.problem = problem
        self.label = label
        self.shape = (len(problem.times),)

    @property
    def step_ratio(self) -> int:
        """Of the coarse walkers' step to the first one's."""
        return 4 if self.drift_apart else 2

    @abstractmethod
    def prior(self, walker: Walker) -> np.ndarray:
        """The first density."""

    @abstractmethod
    def drawn(self, design: Design, count: int, random: np.random.Generator) -> Any:
        """The starts and the random numbers of a batch, which all its walkers share."""

    @abstractmethod
    def tallied(self, walker: Walker, design: Design, drawn: Any) -> Tally: ...

    @abstractmethod
    def readings(self, sums: np.ndarray, context: Context) -> dict[str, Reading]: ...

    @abstractmethod
    def allowed(self, key: str, value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        """The error that a reading may have."""

    def size(self, key: str, value: np.ndarray) -> np.ndarray:
        """Of a reading, less any offset that means nothing."""
        return self.allowed(key, value, 1.0, 0.0)

    def shown(self, key: str, value: np.ndarray) -> np.ndarray:
        """The output, which is a monotone function of the reading."""
        return value

    def fellows(self, values: Mapping[str, np.ndarray]) -> int:
        return 2

    def density(self, prior: np.ndarray, activity: np.ndarray, visits: np.ndarray, needs: np.ndarray) -> np.ndarray:
        """Neyman's allocation. A stratum counts as usual until its own paths show otherwise."""
        squares, fourths = activity
        if not squares.any():
            return prior
        relative = squares / prior**2
        usual = prior @ (relative / np.maximum(visits, 1))
        # Where few terms make up a stratum's sum, it takes so many more draws to tell anything.
        doubt = _EVENTS * ratio(visits * fourths, squares).sum() / squares.sum()
        sizes = prior * np.sqrt((relative + doubt * usual) / (visits + doubt))
        return np.asarray(DEFENCE * prior + (1 - DEFENCE) * sizes / sizes.sum())

    def fresh_density(self, prior: np.ndarray, learnt: np.ndarray) -> np.ndarray:
        """For paths that begin anew."""
        return learnt

    def views(self, walker: Walker, prior: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Arrays to draw."""
        return {}

    def doubts(self, sums: np.ndarray) -> list[str]:
        """What the user should know about the paths."""
        return []


def activity_of(design: Design, stratum: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The terms are weighted for the design's density, which is taken out again."""
    squares = (terms * design.density[stratum]) ** 2
    return np.array([np.bincount(stratum, row, len(design.density)) for row in (squares, squares**2)])


def new_keys(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.integers(2**64, size=shape, dtype=np.uint64)


def ratio(part: Any, whole: Any) -> np.ndarray:
    """Zero where the whole is."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.asarray(np.divide(part, whole, out=np.zeros(part.shape), where=whole != 0))
