"""Trees of one problem, compiled and ready to be sampled."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.graph import VELOCITY
from ..fields.tracing import Fluid
from ..model.components import SourceTerm
from ..model.formulas import Formulas, Terms
from ..running.executors import stop_flag
from ..running.problem import Problem
from ..sampling import layout
from ..sampling.physics import Transport, explaining_failures
from ..sampling.quantities import Quantity, itemised, scalar_of, velocity_of, weighted
from ..sampling.streams import derive_key
from ..splines.field import SolvedField
from ..trees.kernel import TRAIL_COLUMNS, Plan, new_stack, sample_trees

_NO_TRAIL = np.zeros((0, TRAIL_COLUMNS))


@dataclass(frozen=True)
class Rules:
    """How a path meets walls and sources, and what drives the deepest paths of a truncated tree.

    A `field` is that guess. It also stands in for a pressure that is not given, and for the scalars that
    drive forces. `follows_layers` means that it is the answer, which paths only trace back.
    """

    wall: str
    source_sampling: str = "integral"
    source_rate: float = 0.0
    guess: str = "rest"
    field: SolvedField | None = None
    follows_layers: bool = False


@dataclass(frozen=True)
class _SolvedPressure(SourceTerm):
    field: SolvedField

    def acceleration(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [each * (-1 / fluid.rho) for each in self.field.pressure_gradient(x, t)]


def _no_feedback(x: Any, t: Any) -> Any:
    raise InputError('a source that uses a scalar needs the method "layered" or "auto"')


class Grove:
    """The trees of one member of a problem."""

    def __init__(self, problem: Problem, member: int, rules: Rules) -> None:
        self.rules, flow, field = rules, problem.members[member], rules.field
        formulas = problem.formulas(member)
        if field is not None:
            changes: dict[str, Any] = {"pressure": _SolvedPressure(field)} if flow.pressure == "solve" else {}
            changes |= {"initial": field.velocity} if np.isinf(problem.times[-1]) else {}
            formulas = Formulas(replace(flow, **changes)) if changes else formulas
        scalars: dict[str, Callable[..., Any]] = {
            name: partial(field.scalar, name) if field else _no_feedback for name in flow.scalars
        }
        guess: Terms = formulas.initial if rules.guess == "initial" else {}
        if field is not None:
            guess = {"the guess": formulas.of(field.velocity, flow.dimension)}
        self.formulas = formulas.seeing(scalars, guess["the guess"] if rules.follows_layers else VELOCITY)
        self.velocity = self._transport(weighted(velocity_of(self.formulas)), 0, guess)
        self._buffers = threading.local()

    @cached_property
    def itemised(self) -> Transport:
        return self._transport(itemised(self.formulas), 1)

    @cached_property
    def scalars(self) -> list[Transport]:
        formulas = self.formulas
        return [
            self._transport(weighted(scalar_of(formulas, name, ["value"]), formulas.scalar_exchange(name)), 1)
            for name in formulas.flow.scalars
        ]

    def _transport(self, quantity: Quantity, label: int, guess: Terms | None = None) -> Transport:
        rules = self.rules
        rule = layout.SINGLE if rules.source_sampling == "single" else layout.INTEGRAL
        return Transport(self.formulas.domain, quantity, rules.wall, rule, rules.source_rate, guess, label)

    def sample(
        self,
        root: Transport,
        plan: Plan,
        point: np.ndarray,
        key: Any,
        first: int,
        count: int,
        trail: np.ndarray = _NO_TRAIL,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Samples of what `root` carries, with shape (rows, count), and the report of steps and lost paths."""
        work, stack = self._scratch(plan.depth, root)
        samples = np.empty((root.physics.width, count))
        work.report[:] = 0
        with explaining_failures(work, root, self.velocity):
            sample_trees(
                root.physics, self.velocity.physics, plan, work, stack, point, key, first, samples, trail, stop_flag()
            )
        return samples, work.report[: layout.LOST_AT + 3].copy()

    def _scratch(self, levels: int, root: Transport) -> Any:
        rows, width = max(root.rows, self.velocity.rows), max(root.physics.width, 3)
        held = vars(self._buffers).setdefault("held", {})
        if (rows, width) not in held or len(held[rows, width][1].paths) < levels:
            held[rows, width] = layout.new_workspace(width), new_stack(levels, rows)
        return held[rows, width]


class Forest:
    """Draws whole samples, with the rows that `channels` lists."""

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        members = range(1 if rules.follows_layers else len(problem.members))
        self.groves = [Grove(problem, member, rules) for member in members]

    def sample(self, plan: Plan, point: np.ndarray, key: Any, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        reports = []

        def draw(grove: Grove, root: Transport, key: Any, first: int, count: int) -> np.ndarray:
            samples, report = grove.sample(root, plan, point, key, first, count)
            reports.append(report)
            return samples

        def scalars(grove: Grove, first: int, count: int) -> list[np.ndarray]:
            return [draw(grove, root, derive_key(key, n), first, count) for n, root in enumerate(grove.scalars)]

        grove, parts = self.groves[0], []
        if self.problem.output.contributions:
            parts = self._parts(draw(grove, grove.itemised, key, first, count))
        velocity = np.sum(parts, axis=0) if parts else draw(grove, grove.velocity, key, first, count)
        if self.rules.follows_layers:
            return np.vstack([velocity, *parts, *(part + velocity for part in parts)]), _sum_of(reports)
        base = [velocity, *scalars(grove, first, count)]
        rows = [*base, *parts]
        for index, twins in enumerate(self.problem.twins.values()):
            # Half of the samples are nudged each way, which makes the difference central at the cost of one.
            halves = zip(
                self.groves[1 + 2 * index :],
                (first, first + count // 2),
                (count // 2, count - count // 2),
                strict=False,
            )
            nudged = [
                np.vstack([draw(twin, twin.velocity, key, *some), *scalars(twin, *some)]) for twin, *some in halves
            ]
            rows.append(
                (np.hstack(nudged) - np.vstack(base))
                / np.where(np.arange(count) < count // 2, twins.nudge, -twins.nudge)
            )
        return np.vstack(rows) if len(rows) > 1 else velocity, _sum_of(reports)

    def _parts(self, samples: np.ndarray) -> list[np.ndarray]:
        flow = self.problem.flow
        at_end, pressure, force = samples[: 3 * flow.dimension].reshape(3, flow.dimension, -1)
        labels = [*range(1, len(flow.domain.patches) + 1), 0]
        return [*(at_end * (samples[-1] == label) for label in labels), pressure, force]


def _sum_of(reports: list[np.ndarray]) -> np.ndarray:
    report = max(reports, key=lambda each: each[layout.LOST]).copy()
    report[: layout.LOST_AT] = np.sum(reports, axis=0)[: layout.LOST_AT]
    return report
