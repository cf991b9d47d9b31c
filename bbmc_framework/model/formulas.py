"""A flow as formulas of position and time: all that a solver is told about it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError, blaming
from ..fields.graph import COORDINATES, ONE, TIME, VELOCITY, ZERO, Node, depends_on, literal, substitute
from ..fields.native import Native
from ..fields.program import compile_formulas
from ..fields.tracing import evaluate
from .components import (
    BoundaryCondition,
    LumpedOpening,
    OpenBoundary,
    PressureField,
    Site,
    SlipBoundary,
    SourceTerm,
    field_formulas,
    law_of,
    source_formulas,
    velocity_formulas,
    viscosity_formulas,
)
from .flow import Flow, assign
from .frame import UNTURNED, Frame
from .lumped import sampled_law
from .region import formulas_of
from .scalar import ScalarExchange

Terms = dict[str, Sequence[Node]]
"""Formulas by the name under which a user knows them, so that a bad value can be traced to its cause."""

ANY_VELOCITY = (0.61, -0.37, 0.23)  # at which to sample a law; it has no zero or symmetry to hide a term


@dataclass(frozen=True)
class References:
    """Values that a solver may take as its zeros of the pressure and of each scalar."""

    pressure: float = 0.0
    scalars: Mapping[str, float] = field(default_factory=dict)


class Formulas:
    """Sources read each scalar from its initial field, and a fluid at rest, unless `seeing` gives others.

    `flow` and `domain` are always the user's. The terms take points and give vectors in `frame`.
    The pressures of outlets, and the values of scalars at the start and on walls, are departures from `references`.
    """

    def __init__(self, flow: Flow) -> None:
        self.flow, self.domain, self.fluid = flow, flow.domain, flow.fluid
        self.conditions = assign(flow.boundaries, flow.domain.patches)
        self.laws, self.frame = flow._laws, UNTURNED
        self.references = References(0.0, dict.fromkeys(flow.scalars, 0.0))
        self._placement_errors: list[float] = []
        self._placed: dict[int, SourceTerm] = {}
        self._placed_conditions: dict[int, Any] = {}
        self._velocity: dict[Node, Any] = dict.fromkeys(VELOCITY, 0.0)
        initial = {name: partial(self._initial_scalar, name) for name in flow.scalars}
        self._source_fluid = replace(self.fluid, scalars=initial)

    def turned(self, frame: Frame) -> "Formulas":
        if not frame.is_turned:
            return self
        other = self._renewed()
        other.frame = frame
        return other

    def _renewed(self) -> "Formulas":
        other = copy.copy(self)
        for name in vars(self).keys() - {"_traced", "patch"}:
            if isinstance(getattr(Formulas, name, None), cached_property):
                delattr(other, name)
        return other

    def with_patch(self, patch: Node) -> "Formulas":
        """Its terms on walls are of the patch with this index, wherever they are evaluated."""
        other = self._renewed()
        vars(other)["patch"] = patch
        return other

    def of_part(self, flow: Flow) -> "Formulas":
        """Those of the same flow with fewer scalars. They share its placed conditions and sources."""
        other = Formulas(flow)
        other._placed, other._placed_conditions = self._placed, self._placed_conditions
        return other

    def departing_from(self, references: References) -> "Formulas":
        other = copy.copy(self)
        other.references = references
        vars(other).pop("outlet_pressure", None)
        return other

    def _in_frame(self, rows: Sequence[Node], is_vector: bool = False, velocity: Sequence[Any] = ()) -> list[Node]:
        given = dict(zip(VELOCITY, self.frame.to_user(velocity), strict=True)) if velocity else {}
        if self.frame.is_turned:
            given |= dict(zip(COORDINATES, self.frame.to_user(COORDINATES[: self.flow.dimension]), strict=False))
        rows = substitute(rows, given) if given else list(rows)
        return list(self.frame.to_cells(rows) if is_vector else rows)

    def seeing(
        self, scalars: Mapping[str, Callable[[Any, Any], Any]] | None = None, velocity: Sequence[Any] = ()
    ) -> "Formulas":
        """The components of `velocity` are numbers or formulas, in `frame`. `scalars` take the user's points."""
        if not scalars and not (len(velocity) and self.uses_velocity):
            return self
        other = copy.copy(self)
        other._velocity = self._velocity | dict(zip(VELOCITY, velocity, strict=False))
        if scalars:
            other._source_fluid = replace(self.fluid, scalars=scalars)
            for name in ("_traced", "viscosity"):
                vars(other).pop(name, None)
        return other

    @property
    def uses_velocity(self) -> bool:
        return depends_on((row for rows in self._traced.values() for row in rows), VELOCITY)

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

    @property
    def pressure(self) -> Terms:
        return self._sources(["pressure"])

    @property
    def forces(self) -> Terms:
        return self._sources([f"source.{index}" for index in range(len(self.flow.sources))])

    @cached_property
    def viscosity(self) -> Terms:
        """A formula of `SHEAR_RATE` too, if the viscosity varies."""
        law, time = self.flow.viscosity, self.flow.initial_time
        with blaming("viscosity"):
            rows = None if law is None else viscosity_formulas(law, self.domain, time, self._source_fluid)
        return {} if rows is None else {"viscosity": self._in_frame(rows)}

    @cached_property
    def walls(self) -> Terms:
        """The wall velocity of each condition, which is zero off its own patches."""

        def velocity(condition: BoundaryCondition) -> Any:
            placed = self.placed_condition(condition)
            self._placement_errors.append(placed.placement_error)
            return partial(placed.velocity, fluid=self.fluid)

        terms = self._by_patch("boundary", self.flow.boundaries, self.conditions, velocity, self.flow.dimension)
        return {name: self.frame.to_cells(rows) for name, rows in terms.items()}

    def placed_condition(self, condition: BoundaryCondition) -> Any:
        if id(condition) not in self._placed_conditions:
            patches = tuple(index for index, each in enumerate(self.conditions) if each is condition)
            site = Site(self.domain, patches, self.conditions, self.flow)
            self._placed_conditions[id(condition)] = condition.placed(site)
        return self._placed_conditions[id(condition)]

    @cached_property
    def wall_velocity(self) -> Native:
        return compile_formulas(total(self.walls, self.flow.dimension))

    @cached_property
    def given_pressure(self) -> Native:
        if isinstance(self.flow.pressure, str) or not isinstance(
            pressure := self.placed(self.flow.pressure), PressureField
        ):
            raise InputError('it needs the pressure, not only its gradient; use pressure.type = "solve" or "field"')
        return compile_formulas(self._in_frame(self.of(lambda x, t: pressure.pressure(x, t, self.fluid), None)))

    @cached_property
    def slip_lengths(self) -> Terms:
        def length(condition: BoundaryCondition) -> Any:
            return partial(self.placed_condition(condition).slip_length, fluid=self.fluid)

        walls = {name: each for name, each in self.flow.boundaries.items() if isinstance(each, SlipBoundary)}
        return self._by_patch("boundary", walls, self.conditions, length, None)

    @cached_property
    def lumped_laws(self) -> Terms:
        """Each law at one state of the flow, which shows how it changes with time and with its parameters."""
        terms: Terms = {}
        for name, each in self.flow.boundaries.items():
            if isinstance(each, LumpedOpening) and any(each is other for other in self.conditions):
                with blaming(f"boundary.{name}"):
                    law = sampled_law(self.placed_condition(each), self.flow.initial_time, self.fluid)
                terms[f"the law of boundary.{name}"] = [law]
        return terms

    @property
    def wall_error(self) -> float:
        """The largest relative error of a wall velocity that was computed, such as an inlet's profile."""
        return max(self._placement_errors, default=0.0) if self.walls else 0.0

    @cached_property
    def outlet_pressure(self) -> Terms:
        outlets = {name: each for name, each in self.flow.boundaries.items() if law_of(each).gives_pressure}

        def pressure(condition: OpenBoundary) -> Any:
            return partial(condition.outlet_pressure, fluid=self.fluid)

        return self._by_patch("boundary", outlets, self.conditions, pressure, None, self.references.pressure)

    def scalar_initial(self, name: str) -> Terms:
        terms = self._initial(f"scalar.{name}.initial", self.flow.scalars[name].initial, None)
        return {place: _less(rows, self.references.scalars[name]) for place, rows in terms.items()}

    def scalar_source(self, name: str) -> Terms:
        return self._sources([f"scalar.{name}.source"])

    def scalar_exchange(self, name: str) -> Terms:
        """The coefficient and the ambient value of each wall that exchanges a scalar."""
        walls = {key: each for key, each in self.flow.scalars[name].boundaries.items() if each.type == "exchange"}

        def exchange(condition: ScalarExchange) -> Any:
            return partial(condition.exchange, fluid=self._source_fluid)

        zero = self.references.scalars[name]
        return self._by_patch(f"scalar.{name}.boundary", walls, self.flow.scalar_conditions(name), exchange, 2, zero)

    def scalar_walls(self, name: str, kind: str) -> Terms:
        """The wall values or the wall fluxes of a scalar."""
        given = {key: each for key, each in self.flow.scalars[name].boundaries.items() if each.type == kind}

        def value(condition: Any) -> Any:
            return partial(evaluate, condition.value, fluid=self.fluid)

        zero = self.references.scalars[name] if kind == "value" else 0.0
        return self._by_patch(f"scalar.{name}.boundary", given, self.flow.scalar_conditions(name), value, None, zero)

    @property
    def periodic_axes(self) -> tuple[int, ...]:
        return self.flow.periodic_axes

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
        self, place: str, named: Mapping[str, Any], assigned: Sequence[Any], function_of: Any, count: int | None,
        zero: float = 0.0,
    ) -> Terms:  # fmt: skip
        terms: Terms = {}
        for name, condition in {id(each): (name, each) for name, each in named.items()}.values():
            on = self.on_patches([each is condition for each in assigned])
            if on is not ZERO:
                with blaming(f"{place}.{name}"):
                    rows = _less(self.of(function_of(condition), count, where=on), zero)
                rows = self._on_whole_bodies(rows, condition)
                terms[f"{place}.{name}"] = self._in_frame([only(on, row) for row in rows])
        return terms

    def _on_whole_bodies(self, rows: list[Node], condition: Any) -> list[Node]:
        """A periodic image takes the wall data of its obstacle, such as a turn about that one's centre.

        A condition that was fitted to the wall, or that may read the solved fields, stays with the points in the box.
        """
        is_fitted = self._placed_conditions.get(id(condition), condition) is not condition
        if is_fitted or isinstance(condition, ScalarExchange) or not self.domain._may_wrap:
            return rows
        return substitute(rows, dict(zip(COORDINATES, formulas_of(self.domain, "unwrapped"), strict=False)))

    def _initial(self, place: str, field: Any, count: int | None) -> Terms:
        with blaming(place):
            rows = substitute(self.of_field(field, count), {TIME: self.flow.initial_time})
        return {place: self._in_frame(rows, count is not None)}

    def _initial_scalar(self, name: str, x: Any, t: Any) -> Any:
        return evaluate(self.flow.scalars[name].initial, x, self.flow.initial_time, self.fluid)

    def placed(self, source: SourceTerm) -> SourceTerm:
        if id(source) not in self._placed:
            self._placed[id(source)] = source.placed(self.domain)
        return self._placed[id(source)]

    def _sources(self, names: Sequence[str]) -> Terms:
        velocity, known = list(self._velocity.values()), [name for name in names if name in self._traced]
        return {name: self._in_frame(self._traced[name], not name.startswith("scalar."), velocity) for name in known}

    @cached_property
    def _traced(self) -> Terms:
        """Every source, as formulas of `VELOCITY` too."""
        flow, terms = self.flow, dict[str, Sequence[Node]]()
        sources = {"pressure": flow.pressure} | {f"source.{index}": each for index, each in enumerate(flow.sources)}
        setting = self.domain, flow.initial_time, self._source_fluid
        for name, source in sources.items():
            if not isinstance(source, str):
                with blaming(name):
                    terms[name] = source_formulas(self.placed(source), *setting)
        for name, scalar in flow.scalars.items():
            if scalar.source is not None:
                with blaming(place := f"scalar.{name}.source"):
                    terms[place] = velocity_formulas(partial(evaluate, scalar.source), *setting, None)
        return terms


def _less(rows: Sequence[Node], zero: float) -> list[Node]:
    """Only the last row has a zero to move."""
    return [*rows[:-1], rows[-1] - zero] if zero else list(rows)


def only(on: Node, value: Node) -> Any:
    return value if on is ONE else np.where(on, value, ZERO)


def total(terms: Terms, width: int) -> list[Node]:
    """The sum of the terms, component by component."""
    return [sum((term[row] for term in terms.values()), ZERO) for row in range(width)]


def depends_on_time(terms: Terms) -> bool:
    return depends_on((row for rows in terms.values() for row in rows), [TIME])
