"""A flow as formulas of position and time: all that a solver is told about it."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import blaming
from ..fields.graph import ONE, TIME, ZERO, Node, literal, ordered, substitute
from ..fields.tracing import evaluate
from .components import field_formulas, source_formulas
from .domain import formulas_of
from .flow import Flow, assign

Terms = dict[str, Sequence[Node]]
"""Formulas by the name under which a user knows them, so that a bad value can be traced to its cause."""


class Formulas:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.domain, self.fluid = flow, flow.domain, flow.fluid
        self.conditions = assign(flow.boundaries, flow.domain.patches)

    def of(self, function: Callable[[Any, Any], Any], count: int | None, **options: Any) -> list[Node]:
        return field_formulas(function, self.domain, self.flow.initial_time, count, **options)

    def of_field(self, field: Any, count: int | None, **options: Any) -> list[Node]:
        return self.of(lambda x, t: evaluate(field, x, t, self.fluid), count, **options)

    @cached_property
    def patch(self) -> Node:
        return formulas_of(self.domain, "patch")[0]

    @cached_property
    def initial(self) -> Terms:
        if self.flow.initial is None:
            return {}
        with blaming("initial.velocity"):
            formulas = self.of_field(self.flow.initial, self.flow.dimension)
        return {"initial.velocity": substitute(formulas, {TIME: self.flow.initial_time})}

    @cached_property
    def pressure(self) -> Terms:
        return {} if isinstance(self.flow.pressure, str) else self._sources({"pressure": self.flow.pressure})

    @cached_property
    def forces(self) -> Terms:
        return self._sources({f"source.{index}": source for index, source in enumerate(self.flow.sources)})

    @cached_property
    def walls(self) -> Terms:
        """The wall velocity of each condition, which is zero off its own patches."""
        terms: Terms = {}
        for name, condition in self.flow.boundaries.items():
            on = self.on_patches([each is condition for each in self.conditions])
            is_repeat = any(self.flow.boundaries[key.removeprefix("boundary.")] is condition for key in terms)
            if on is not ZERO and not is_repeat:
                with blaming(f"boundary.{name}"):
                    velocity = partial(condition.velocity, fluid=self.fluid)
                    values = self.of(velocity, self.flow.dimension, where=on)
                terms[f"boundary.{name}"] = [only(on, value) for value in values]
        return terms

    def on_patches(self, chosen: Sequence[bool]) -> Node:
        """True on the wall points that belong to the chosen patches."""
        if all(chosen) or not any(chosen):
            return ONE if any(chosen) else ZERO
        fewer = sum(chosen) <= len(chosen) / 2
        listed: Any = ZERO
        for index, each in enumerate(chosen):
            if each == fewer:
                listed = listed + (self.patch == literal(index))
        return listed != ZERO if fewer else listed == ZERO

    @staticmethod
    def depends_on_time(terms: Terms) -> bool:
        return any(each is TIME for formulas in terms.values() for each in ordered(formulas))

    def _sources(self, sources: dict[str, Any]) -> Terms:
        terms: Terms = {}
        for name, source in sources.items():
            with blaming(name):
                terms[name] = source_formulas(source, self.domain, self.flow.initial_time, self.fluid)
        return terms


def only(on: Node, value: Node) -> Any:
    return value if on is ONE else np.where(on, value, ZERO)


def total(terms: Terms, width: int) -> list[Node]:
    """The sum of the terms, component by component."""
    return [sum((term[row] for term in terms.values()), ZERO) for row in range(width)]
