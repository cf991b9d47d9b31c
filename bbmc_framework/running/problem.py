"""What a run's tasks share. It goes to each worker once."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import blaming
from ..model.flow import Flow
from ..model.formulas import Formulas
from ..model.output import Output
from ..model.totals import Total
from ..ranks import ALONE, among

T = TypeVar("T")
_lock = threading.RLock()


class Twins(NamedTuple):
    """The flow with one parameter raised and lowered by `nudge`."""

    nudge: float
    raised: Flow
    lowered: Flow


@dataclass(eq=False)
class Problem:
    """A flow and its probes, without any exact solution.

    `points` has shape (n, dimension), and `times` is infinite for the steady state. Probes are ordered by
    time, then by point. `known` marks those whose velocity the flow itself gives, such as on a wall.
    A scene without probes has one point here, which no result shows.
    `_closer_twins` are like `twins`, with ever smaller nudges. Their members are numbered after those of `members`.
    Whole paths carry the scalars `_by_paths`, and nothing solves those that are `_unsolved`. The problem that is left
    for layers without those and without particles knows the `_whole` one.
    """

    flow: Flow
    points: np.ndarray
    times: np.ndarray
    known: np.ndarray
    output: Output = field(default_factory=Output)
    twins: dict[str, Twins] = field(default_factory=dict)
    _totals: dict[str, Total] = field(default_factory=dict)
    _has_probes: bool = True
    _closer_twins: list[dict[str, Twins]] = field(default_factory=list)
    _by_paths: tuple[str, ...] = ()
    _unsolved: tuple[str, ...] = ()
    _whole: "Problem | None" = None
    _built: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    @property
    def count(self) -> int:
        return len(self.points) * len(self.times)

    @property
    def members(self) -> list[Flow]:
        """The flow, then the raised and the lowered twin of each parameter."""
        return [self.flow, *(flow for each in self.twins.values() for flow in (each.raised, each.lowered))]

    def flow_of(self, member: int) -> Flow:
        if not member:
            return self.flow
        rung, place = divmod(member - 1, 2 * len(self.twins))
        twins = list([self.twins, *self._closer_twins][rung].values())[place // 2]
        return twins.lowered if place % 2 else twins.raised

    def _rung(self, rung: int) -> tuple[dict[str, Twins], range]:
        """The twins whose nudges have shrunk so often, or the closest ones, and the numbers of their members."""
        rung = min(max(rung, 0), len(self._closer_twins))
        count = 2 * len(self.twins)
        return [self.twins, *self._closer_twins][rung], range(1 + rung * count, 1 + (rung + 1) * count)

    def adopt(self, formulas: Formulas) -> None:
        """Reuse the flow's formulas, which were built to check it."""
        self._built[_formulas, 0] = formulas

    def add_total(self, name: str, total: Total) -> None:
        self._totals[name] = total
        self._built.pop((_placed_totals, 0), None)

    def formulas(self, member: int) -> Formulas:
        return self.built(_formulas, member)

    def totals(self, member: int) -> dict[str, Total]:
        return self.built(_placed_totals, member)

    def built(self, builder: Callable[..., T], *args: Hashable) -> T:
        """`builder(self, *args)`, made once in each process."""
        key = (builder, *args)
        if key not in self._built:
            with _lock, among(ALONE):  # another rank may have made it already
                if key not in self._built:
                    self._built[key] = builder(self, *args)
        result: T = self._built[key]
        return result


def _placed_totals(problem: Problem, member: int) -> dict[str, Total]:
    placed = {}
    for name, total in problem._totals.items():
        with blaming(f"output.{name}"):
            placed[name] = total.placed(problem.flow_of(member))
    return placed


def _formulas(problem: Problem, member: int) -> Formulas:
    return Formulas(problem.flow_of(member))
