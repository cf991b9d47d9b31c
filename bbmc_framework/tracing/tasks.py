"""What the workers do for a study of whole paths. Each function gets the problem whose velocity was solved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..running.problem import Problem
from ..sampling.streams import stream_key
from .questions.listing import in_volume, questions_of
from .questions.question import Design, Question
from .walker import Carrier, Walker


@dataclass(frozen=True)
class Asked:
    """One of the questions of a problem, or with `nodes`, of those about its volume."""

    index: int
    nodes: np.ndarray | None = None

    def of(self, problem: Problem) -> Question:
        whole = problem._whole or problem
        if self.nodes is None:
            return whole.built(questions_of)[self.index]
        return whole.built(_volume_questions, _Nodes(self.nodes))[self.index]


class _Nodes:
    """As the key of a cache."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x

    def __hash__(self) -> int:
        return hash((self.x.shape, self.x[:: len(self.x) // 64 + 1].tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Nodes) and (self.x is other.x or np.array_equal(self.x, other.x))


def _volume_questions(problem: Problem, nodes: _Nodes) -> list[Question]:
    return in_volume(problem, nodes.x)


def count_in_volume(problem: Problem, nodes: np.ndarray) -> int:
    return len(problem.built(_volume_questions, _Nodes(nodes)))


class Batch(NamedTuple):
    """`sums` has the axes walker and member, and then the question's own."""

    sums: np.ndarray
    activity: np.ndarray
    path_steps: int


def prior(problem: Problem, asked: Asked, carrier: Carrier) -> np.ndarray:
    question = asked.of(problem)
    return question.prior(Walker(question.problem, carrier))


def tally(problem: Problem, asked: Asked, carriers: list[Carrier], design: Design, draws: int, stream: object) -> Batch:
    """`carriers` begin with the finest."""
    question = asked.of(problem)
    whole, drawn = question.problem, question.drawn(design, draws, np.random.default_rng(stream_key(stream)))
    members = range(len(whole.members) if question.is_bound else 1)
    compared = carriers[:1] if not question.needs_flow else carriers[:: 1 + question.drift_apart]
    walkers = [
        [Walker(whole, carrier, design.step, draws, design.horizon, member) for member in members]
        for carrier, draws in [(carriers[0], 1), *((carrier, question.step_ratio) for carrier in compared)]
    ]
    tallies = [[question.tallied(walker, design, drawn) for walker in by_member] for by_member in walkers]
    sums = np.array([[one.sums for one in by_member] for by_member in tallies])
    return Batch(sums, tallies[0][0].activity, sum(walker.path_steps for by_member in walkers for walker in by_member))


def views(
    problem: Problem, asked: Asked, carrier: Carrier, design: Design, density: np.ndarray, stream: object
) -> dict[str, np.ndarray]:
    question = asked.of(problem)
    walker = Walker(question.problem, carrier, design.step)
    return question.views(walker, density, np.random.default_rng(stream_key(stream)))
