"""A flow as formulas of position and time: all that a solver is told about it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError, blaming
from ..fields.graph import ONE, TIME, ZERO, Node, literal, ordered, substitute
from ..fields.tracing import evaluate
from .components import BoundaryCondition, OpenBoundary, Site, SourceTerm, field_formulas, law_of, source_formulas
from .flow import Flow, assign
from .region import formulas_of

Terms = dict[str, Sequence[Node]]
"""Formulas by the name under which a user knows them, so that a bad value can be traced to its cause."""


class Formulas:
    """Sources read each transported scalar from its initial field, unless `seeing` gives another."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self.domain, self.fluid = flow, flow.domain, flow.fluid
        self.conditions = assign(flow.boundaries, flow.domain.patches)
        self.laws = flow._laws
        self._placement_errors: list[float] = []
        self._placed: dict[int, SourceTerm] = {}
        initial = {name: partial(self._initial_scalar, name) for name in flow.scalars}
        self._source_fluid = replace(self.fluid, scalars=initial)

    def seeing(self, scalars: Mapping[str, Callable[[Any, Any], Any]]) -> "Formulas":
        if not scalars:
            return self
        other = copy.copy(self)
        other._source_fluid = replace(self.fluid, scalars=scalars)
        for name in ("pressure", "forces"):
            vars(other).pop(name, None)
        return other

    def of(self, function: Callable[[Any, Any], Any], count: int | None, **options: Any) -> list[Node]:
        return field_formulas(function, self.domain, self.flow.initial_time, count, **options)

    def of_field(self, field: Any, count: int | None, **options: Any) -> list[Node]:
        return self.of(lambda x, t: evaluate(field, x, t, self.fluid), count, **options)

    @cached_property
    def patch(self) -> Node:
        return formulas_of(self.domain, "patch")[0]

    @cached_property
    def initial(self) -> Terms:
        return (
            {}
            if self.flow.initial is None
            else self._initial("initial.velocity", self.flow.initial, self.flow.dimension)
        )

    @cached_property
    def pressure(self) -> Terms:
        return {} if isinstance(self.flow.pressure, str) else self._sources({"pressure": self.flow.pressure})

    @cached_property
    def forces(self) -> Terms:
        return self._sources({f"source.{index}": source for index, source in enumerate(self.flow.sources)})

    @cached_property
    def walls(self) -> Terms:
        """The wall velocity of each condition, which is zero off its own patches."""

        def velocity(condition: BoundaryCondition) -> Any:
            patches = tuple(index for index, each in enumerate(self.conditions) if each is condition)
            placed = condition.placed(Site(self.domain, patches, self.conditions))
            self._placement_errors.append(placed.placement_error)
            return partial(placed.velocity, fluid=self.fluid)

        return self._by_patch("boundary", self.flow.boundaries, self.conditions, velocity, self.flow.dimension)

    @property
    def wall_error(self) -> float:
        """The largest relative error of a wall velocity that was computed, such as an inlet's profile."""
        return max(self._placement_errors, default=0.0) if self.walls else 0.0

    @cached_property
    def outlet_pressure(self) -> Terms:
        outlets = {name: each for name, each in self.flow.boundaries.items() if law_of(each).gives_pressure}

        def pressure(condition: OpenBoundary) -> Any:
            return partial(condition.outlet_pressure, fluid=self.fluid)

        return self._by_patch("boundary", outlets, self.conditions, pressure, None)

    def scalar_initial(self, name: str) -> Terms:
        return self._initial(f"scalar.{name}.initial", self.flow.scalars[name].initial, None)

    def scalar_source(self, name: str) -> Terms:
        source, place = self.flow.scalars[name].source, f"scalar.{name}.source"
        with blaming(place):
            return (
                {}
                if source is None
                else {place: self.of(lambda x, t: evaluate(source, x, t, self._source_fluid), None)}
            )

    def scalar_walls(self, name: str, kind: str) -> Terms:
        """The wall values or the wall fluxes of a scalar."""
        given = {key: each for key, each in self.flow.scalars[name].boundaries.items() if each.type == kind}

        def value(condition: Any) -> Any:
            return partial(evaluate, condition.value, fluid=self.fluid)

        return self._by_patch(f"scalar.{name}.boundary", given, self.flow.scalar_conditions(name), value, None)

    @cached_property
    def periodic_axes(self) -> tuple[int, ...]:
        """The axes whose two end faces are joined."""
        is_periodic = np.array([law.is_periodic for law in self.laws], bool)
        if not is_periodic.any():
            return ()
        wall, (low, high) = self.domain.wall_points(self.domain.length / 100), np.array(self.domain.bounds)
        wall = wall.select(is_periodic[wall.patch])
        along, points = np.abs(wall.normal).argmax(axis=0), np.arange(len(wall.area))
        is_high = wall.normal[along, points] > 0
        if np.abs(wall.x[along, points] - np.where(is_high, high[along], low[along])).max() > 1e-5 * self.domain.length:
            raise InputError("boundary: a periodic patch must be flat, and lie on a face of the domain's bounds")
        image = wall.x.copy()
        image[along, points] = np.where(is_high, low[along], high[along])
        inset = 1e-4 * self.domain.length * wall.normal
        opposite = np.broadcast_to(self.domain.patch(image), points.shape).astype(int)
        is_matched = self.domain.contains(image + inset) & is_periodic[opposite]
        if wall.area @ is_matched < 0.98 * wall.area.sum():
            raise InputError("boundary: each periodic patch needs a periodic patch of the same shape opposite it")
        return tuple(np.unique(along).tolist())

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

    def _by_patch(
        self, place: str, named: Mapping[str, Any], assigned: Sequence[Any], function_of: Any, count: int | None
    ) -> Terms:
        terms: Terms = {}
        for name, condition in {id(each): (name, each) for name, each in named.items()}.values():
            on = self.on_patches([each is condition for each in assigned])
            if on is not ZERO:
                with blaming(f"{place}.{name}"):
                    terms[f"{place}.{name}"] = [
                        only(on, each) for each in self.of(function_of(condition), count, where=on)
                    ]
        return terms

    def _initial(self, place: str, field: Any, count: int | None) -> Terms:
        with blaming(place):
            return {place: substitute(self.of_field(field, count), {TIME: self.flow.initial_time})}

    def _initial_scalar(self, name: str, x: Any, t: Any) -> Any:
        return evaluate(self.flow.scalars[name].initial, x, self.flow.initial_time, self.fluid)

    def placed(self, source: SourceTerm) -> SourceTerm:
        if id(source) not in self._placed:
            self._placed[id(source)] = source.placed(self.domain)
        return self._placed[id(source)]

    def _sources(self, sources: dict[str, Any]) -> Terms:
        terms: Terms = {}
        for name, source in sources.items():
            with blaming(name):
                terms[name] = source_formulas(
                    self.placed(source), self.domain, self.flow.initial_time, self._source_fluid
                )
        return terms


def only(on: Node, value: Node) -> Any:
    return value if on is ONE else np.where(on, value, ZERO)


def total(terms: Terms, width: int) -> list[Node]:
    """The sum of the terms, component by component."""
    return [sum((term[row] for term in terms.values()), ZERO) for row in range(width)]


def depends_on_time(terms: Terms) -> bool:
    return any(each is TIME for formulas in terms.values() for each in ordered(formulas))
