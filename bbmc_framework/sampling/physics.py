"""Compile the formulas of a transported quantity for the path step, and explain its failures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..fields.graph import TIME, ZERO, Node, substitute, variable
from ..fields.native import Native, raise_held_exception
from ..fields.program import compile_formulas
from ..model.domain import Domain
from ..model.formulas import Terms, total
from ..model.region import formulas_of
from . import layout as at
from .euler_maruyama import compile_arrival, compile_move
from .layout import FieldFailure, Physics, Workspace
from .quantities import Quantity
from .sources import SINGLE_ROWS

_MIRROR_ROWS = 9


def geometry_fields(domain: Domain) -> dict[int, Terms]:
    if not domain.patches:
        return {}
    (distance,), (hit,) = formulas_of(domain, "approximate_distance"), formulas_of(domain, "first_hit")
    return {
        at.DISTANCE: {"the domain's distance": [-distance]},
        at.FIRST_HIT: {"the domain's first hit": [np.minimum(hit, 2.0)]},  # type: ignore[list-item]
        at.NEAREST_WALL: {"the domain's nearest wall": formulas_of(domain, "nearest_wall")},
    }


def _timed(field: int, formulas: Sequence[Node]) -> Sequence[Node]:
    return substitute(formulas, {TIME: variable(at.WHEN)}) if field >= at.WALL_VALUE else formulas


class Transport:
    """A `Physics`, with the compiled fields that it points to and the formulas that they came from."""

    def __init__(
        self,
        domain: Domain,
        quantity: Quantity,
        wall: str,
        source_rule: int,
        source_rate: float = 0.0,
        guess: Terms | None = None,
        label: int = 0,
    ) -> None:
        if quantity.is_weighted and source_rule == at.SINGLE:
            raise InputError('source_sampling = "single" cannot carry a drag or a wall that exchanges; use "integral"')
        self.terms = geometry_fields(domain) | {at.INITIAL: quantity.initial, at.WALL_VALUE: quantity.walls}
        self.terms[at.TIMED_SOURCE if source_rule == at.SINGLE else at.SOURCE] = quantity.source
        self.terms |= {at.GUESS: guess or {}, at.TURN: quantity.reflection}
        self.terms[at.BOUNCE] = {name: rows[:1] for name, rows in quantity.reflection.items()}
        self.natives: dict[int, Native] = {}
        for field, terms in self.terms.items():
            width = max(map(len, terms.values()), default=domain.dimension if field == at.GUESS else quantity.width)
            self.natives[field] = compile_formulas(_timed(field, total(terms, width)))
        source = total(quantity.source, quantity.width)
        if quantity.is_weighted:
            source_rule = at.WEIGHTED
        elif all(row is ZERO for row in source):
            source_rule = at.NO_SOURCE
        if quantity.mirrors and source_rule == at.SINGLE:
            raise InputError('source_sampling = "single" cannot cross a symmetry plane; use "integral"')
        margin = float(domain.distance_error + 1e-12 * domain.length)
        clearance = total(self.terms[at.DISTANCE], 1)[0] if domain.patches else None
        summed = source if source_rule == at.INTEGRAL else []
        self.natives[at.FLIGHT] = compile_move(domain.dimension, summed, clearance, margin, wall == "bridge")
        extra_rows = SINGLE_ROWS if source_rule == at.SINGLE else _MIRROR_ROWS * quantity.mirrors + quantity.is_weighted
        weight_row = (at.VALUE + quantity.width + extra_rows - 1) * quantity.is_weighted
        self.natives[at.ARRIVAL] = compile_arrival(total(quantity.initial, quantity.width), weight_row)
        fields = np.zeros((at.FIELD_COUNT, 2), np.int64)
        for field, native in self.natives.items():
            fields[field] = native.address, native.data.ctypes.data
        self.physics = Physics(
            dimension=domain.dimension,
            width=quantity.width,
            vectors=quantity.vectors,
            diffusivity=float(quantity.diffusivity),
            fields=fields,
            has_walls=bool(domain.patches),
            wall_rule=at.WALL_RULES.index(wall),
            margin=margin,
            length=float(domain.length),
            bounces=bool(quantity.reflection),
            mirrors=quantity.mirrors,
            source_rule=source_rule,
            source_rate=float(source_rate),
            extra_rows=extra_rows,
            label=label,
            weight_row=weight_row,
        )

    @property
    def rows(self) -> int:
        return at.VALUE + self.physics.width + self.physics.extra_rows

    def evaluate(self, field: int, x: np.ndarray, time: float) -> np.ndarray:
        """A field at points of shape (dimension, n), refusing values that are not finite."""
        rows = [*x, *[0.0] * (3 - len(x)), time]
        values = self.natives[field](rows, time)
        if not np.isfinite(values).all():
            raise self.blame(field, np.array(np.broadcast_arrays(*rows)), time)
        return values

    def blame(self, field: int, rows: np.ndarray, time: float) -> InputError:
        """Name the term of a field that is not finite on these input rows, and say where."""
        for name, formulas in self.terms[field].items():
            values = compile_formulas(_timed(field, formulas))(list(rows), time)
            for column in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
                when = rows[at.WHEN, column] if field >= at.WALL_VALUE else time
                what = "NaN" if np.isnan(values[:, column]).any() else "an infinite value"
                point = show_point(rows[: self.physics.dimension, column])
                return InputError(f"{name} gives {what} at {point}, t = {when:.6g}")
        return InputError(f"the sum of {', '.join(self.terms[field])} overflows near t = {time:.6g}")


@contextmanager
def explaining_failures(work: Workspace, *transports: Any) -> Iterator[None]:
    """Turn a failure in compiled code into the plugin's own exception, or a message with the place."""
    failed = False
    try:
        yield
    except FieldFailure:
        failed = True
    if failed:
        raise_held_exception()
        field, count, time, label = work.report[at.FAILED_FIELD :]
        transport = next(each for each in transports if each.physics.label == label)
        raise transport.blame(int(field), work.query[:, : int(count)], time)
