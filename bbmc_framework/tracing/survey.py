"""The paths of one question so far, and what to do next about its error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..results.result import Estimate
from .assessment import Assessed
from .parameters import REPLICAS
from .questions.question import Design, Question

_TASK_STEPS = 2e6  # of a task, which then lasts about a fifth of a second
_FEWEST_DRAWS, _MOST_DRAWS = 256, 2**15  # of a task, which then fill a batch, and whose arrays stay small
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 6.0  # of the paths in a round; between rounds the density is learnt
_MARGIN = 1.15  # on the paths that seem to be needed
_SHARE_OF_BIAS = 0.7  # of the allowed error; a larger bias leaves the noise too little
_DEFAULT_SHARE = 0.95  # of the probes, which the default tolerance binds


class Remedy(IntEnum):
    NONE = 0
    MORE_PATHS = 1
    SHORTER_STEPS = 2
    FINER_VELOCITY = 3
    LONGER_PATHS = 4


@dataclass
class Survey:
    """The present round has so many `tasks` of `draws` each, of which some are `done`. Earlier ones had `begun` tasks.

    `sums` and `visits` are of this `generation` of the design, and cost so many `steps`. Without tasks it is over.
    Its `excess` is the largest error over that allowed, when that is `aim`. `spent` remedies have stopped helping.
    """

    prior: np.ndarray
    design: Design
    draws: int
    tasks: int = REPLICAS
    done: int = 0
    begun: int = 0
    rounds: int = 0
    generation: int = 0
    steps: float = 0.0
    sums: np.ndarray | None = None
    activity: np.ndarray | None = None
    visits: np.ndarray | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    excess: float = math.inf
    aim: list[float] = field(default_factory=list)
    truncation: float = math.inf
    spent: list[Remedy] = field(default_factory=list)
    waits_for_velocity: bool = False
    complaint: str = ""
    doubts: list[str] = field(default_factory=list)

    def restarted(self, question: Question, design: Design) -> "Survey":
        """Its estimates stand until there are new ones."""
        fresh = begun(question, self.prior)
        return replace(
            self, design=design, draws=fresh.draws, tasks=fresh.tasks, done=0, begun=0, generation=self.generation + 1,
            steps=0.0, sums=None, activity=None, visits=None, waits_for_velocity=False,
        )  # fmt: skip

    def continued(self, design: Design, growth: float) -> "Survey":
        """With a round that makes its paths `growth` times as many."""
        assert self.visits is not None
        so_far = self.visits.sum()
        more = (growth - 1) * so_far / REPLICAS
        in_a_task = min(max(_TASK_STEPS * so_far / max(self.steps, 1.0), _FEWEST_DRAWS), _MOST_DRAWS)
        tasks = math.ceil(more / in_a_task)
        return replace(
            self,
            design=design,
            draws=math.ceil(more / tasks),
            tasks=tasks * REPLICAS,
            done=0,
            begun=self.begun + self.tasks,
        )

    def ended(self, complaint: str = "") -> "Survey":
        return replace(self, tasks=0, done=0, sums=None, activity=None, visits=None, complaint=complaint)


def begun(question: Question, prior: np.ndarray) -> Survey:
    tasks = math.ceil(question.first_draws / _MOST_DRAWS)
    return Survey(
        prior, Design(prior, step=2 / question.step_ratio), math.ceil(question.first_draws / tasks), tasks * REPLICAS
    )


class Verdict(NamedTuple):
    """On the output `key`, whose error is `excess` times that allowed.

    `needs` is the factor of paths that each stratum would need, if they are outputs, and `truncation` the largest share
    of the allowed error that cut paths take. `cause` is the bias that holds it up, if any. It `suspects_velocity`
    if more paths would probably show that to be too coarse.
    """

    remedy: Remedy
    key: str
    excess: float
    needs: np.ndarray
    truncation: float
    cause: Remedy = Remedy.NONE
    suspects_velocity: bool = False

    @property
    def mean_need(self) -> float:
        return float(np.maximum(self.needs, 1).mean())

    @property
    def growth(self) -> float:
        return float(np.clip(_MARGIN * self.mean_need, _LEAST_GROWTH, _MOST_GROWTH))


def verdict(
    assessments: Mapping[str, Assessed], allowed: Mapping[str, np.ndarray], spent: list[Remedy], is_strict: bool
) -> Verdict:
    """Unless it `is_strict`, a few of many probes may miss the aim."""

    def worst(values: np.ndarray) -> float:
        values = np.nan_to_num(values, nan=0.0, posinf=np.inf)
        return float(np.quantile(values, 1.0 if is_strict else _DEFAULT_SHARE, method="higher"))

    def share(key: str, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(
                np.where(np.isinf(values), np.inf, np.nan_to_num(values / allowed[key], nan=0.0, posinf=np.inf))
            )

    excesses = {
        key: worst(share(key, np.fmax(assessments[key].estimate.error, assessments[key].of_truncation)))
        for key in allowed
    }
    key = max(excesses, key=excesses.__getitem__)
    truncation = max(worst(share(name, assessments[name].of_truncation)) for name in allowed)
    if excesses[key] <= 1:
        return Verdict(Remedy.NONE, key, excesses[key], np.ones(1), truncation)
    own = assessments[key]
    remedies = Remedy.LONGER_PATHS, Remedy.FINER_VELOCITY, Remedy.SHORTER_STEPS
    biases = [share(key, bias) for bias in (own.of_truncation, own.of_velocity, own.of_step)]
    by_remedy = dict(zip(remedies, map(worst, biases), strict=True))
    bias = np.sqrt(sum(part**2 for part in (*biases, share(key, own.bound))))
    noise, grain = share(key, own.noise), share(key, own.grain)
    is_biased = worst(bias) > _SHARE_OF_BIAS or worst(np.hypot(noise, grain)) < 1 - _SHARE_OF_BIAS
    useful = {
        remedy: size for remedy, size in by_remedy.items() if remedy not in spent and size > (1 - _SHARE_OF_BIAS) / 3
    }
    cause = (
        max(by_remedy, key=by_remedy.__getitem__)
        if max(by_remedy.values()) > worst(share(key, own.bound))
        else Remedy.NONE
    )
    # Another remedy is of no use beside a bias that is far larger and cannot be mended.
    if is_biased and useful and max(useful.values()) > worst(bias) / 4:
        return Verdict(max(useful, key=useful.__getitem__), key, excesses[key], np.ones(1), truncation)
    if worst(bias) >= 1 and worst(np.hypot(noise, grain)) < worst(bias):
        return Verdict(Remedy.NONE, key, excesses[key], np.ones(1), truncation, cause)
    with np.errstate(all="ignore"):
        room = np.sqrt(np.where(bias < 1, np.maximum(1 - bias**2, 0.1), bias**2))
        needs = np.maximum((noise / room) ** 2 + grain / room, share(key, own.estimate.error) ** 2 * (bias < 1))
    needs = np.nan_to_num(needs, nan=1.0, posinf=_MOST_GROWTH)
    return Verdict(
        Remedy.MORE_PATHS,
        key,
        excesses[key],
        needs if key.startswith("scalars/") else needs.max(keepdims=True),
        truncation,
        suspects_velocity=bool(share(key, own.likely_of_velocity).mean() > _SHARE_OF_BIAS),
    )
