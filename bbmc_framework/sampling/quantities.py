"""What paths carry: the velocity, a scalar, or the velocity split by its origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..fields.graph import (
    COORDINATES,
    ONE,
    TIME,
    VELOCITY,
    ZERO,
    Node,
    apply,
    depends_on,
    literal,
    substitute,
    variable,
)
from ..model.formulas import Formulas, Terms, only, total
from ..model.region import formulas_of
from ..model.walls import PathAction
from .reflection import WEIGHTED_TURN_ROWS


@dataclass(frozen=True)
class Quantity:
    """`width` numbers, of which the first `vectors` groups of one for each dimension turn with a mirror.

    `actions` says what each patch does to a path. If it `is_weighted`, the source ends with the rate of a drag.
    """

    width: int
    vectors: int
    diffusivity: float
    initial: Terms
    source: Terms
    walls: Terms
    reflection: Terms
    actions: tuple[PathAction, ...]
    is_weighted: bool = False

    @property
    def mirrors(self) -> bool:
        return PathAction.MIRROR in self.actions


def velocity_of(formulas: Formulas) -> Quantity:
    flow = formulas.flow
    actions = tuple(law.path for law in formulas.laws)
    terms = formulas.initial, formulas.pressure | formulas.forces, formulas.walls, _reflection(formulas, actions)
    return Quantity(flow.dimension, 1, flow.nu, *terms, actions)


def scalar_of(formulas: Formulas, name: str, absorbing: Sequence[str] = ("value", "exchange")) -> Quantity:
    """Walls of the `absorbing` types end its paths."""
    flow = formulas.flow
    diffusivity = flow.scalars[name].diffusivity
    actions = tuple(
        law.path if law.is_periodic else PathAction.ABSORB if condition.type in absorbing else PathAction.REFLECT
        for law, condition in zip(formulas.laws, flow.scalar_conditions(name), strict=True)
    )
    slopes: Terms = {
        key: [*[ZERO] * 4, flux / diffusivity] for key, (flux,) in formulas.scalar_walls(name, "flux").items()
    }
    terms = formulas.scalar_initial(name), formulas.scalar_source(name), formulas.scalar_walls(name, "value")
    return Quantity(1, 0, diffusivity, *terms, _reflection(formulas, actions) | slopes, actions)


def weighted(quantity: Quantity, exchange: Terms | None = None) -> Quantity:
    """For trees, if its source is linear in `VELOCITY` or it has walls of `exchange`.

    The mean drag on the velocity becomes a weight. The rest of the source reads the branch, in the rows after x.
    """
    if not exchange and not depends_on(total(quantity.source, quantity.width), VELOCITY):
        return quantity
    source, drag, rest = total(quantity.source, quantity.width), ZERO, dict.fromkeys(VELOCITY, ZERO)
    for row, own in zip(source * quantity.vectors, VELOCITY, strict=False):
        drag += (substitute([row], rest)[0] - substitute([row], rest | {own: ONE})[0]) / literal(quantity.width)
    drag = apply("maximum", drag, ZERO)
    rows = [*(row + drag * own for row, own in zip(source, VELOCITY, strict=False)), drag]
    rows = substitute(rows, {own: variable(3 + axis) for axis, own in enumerate(VELOCITY)})
    reflection: Terms = {
        key: [*each, *[ZERO] * (WEIGHTED_TURN_ROWS - len(each))] for key, each in quantity.reflection.items()
    }
    for key, (coefficient, ambient) in (exchange or {}).items():
        # A negative coefficient has no root, and is then reported as any value that is not finite.
        transfer = apply("sqrt", apply("minimum", coefficient / quantity.diffusivity, 1e100)) ** 2
        reflection[f"{key}, whose coefficient must not be negative,"] = [*[ZERO] * 5, transfer, ambient]
    sources: Terms = {" or ".join(quantity.source) or "the source": rows}
    return replace(quantity, source=sources, reflection=reflection, is_weighted=True)


def itemised(formulas: Formulas) -> Quantity:
    """The velocity as three vectors: the value at the path's end, the pressure's part and the forces'.

    Then come the end's position, its time, and its patch counted from 1, where 0 is the initial field.
    """
    whole, dimension = velocity_of(formulas), formulas.flow.dimension
    width = 4 * dimension + 2

    def at(first: int, terms: Terms) -> Terms:
        return {key: [*[ZERO] * first, *rows, *[ZERO] * (width - first - len(rows))] for key, rows in terms.items()}

    def end(label: Any) -> Terms:
        return at(3 * dimension, {"the end of a path": [*COORDINATES[:dimension], TIME, label]})

    return replace(
        whole,
        width=width,
        vectors=3,
        initial=at(0, formulas.initial) | end(ZERO),
        source=at(dimension, formulas.pressure) | at(2 * dimension, formulas.forces),
        walls=at(0, formulas.walls) | end(formulas.patch + ONE),
    )


def _reflection(formulas: Formulas, actions: Sequence[PathAction]) -> Terms:
    """What each patch does to a path, and its normal or its shift."""
    if all(action is PathAction.ABSORB for action in actions):
        return {}
    domain = formulas.domain
    survived = PathAction.REFLECT, PathAction.MIRROR, PathAction.SHIFT
    on = {action: formulas.on_patches([each is action for each in actions]) for action in survived}
    code = sum((only(where, literal(action.value)) for action, where in on.items()), ZERO)
    vector: list[Any] = formulas_of(domain, "normal")
    if PathAction.SHIFT in actions:
        shift = _shift(formulas)
        vector = [np.where(on[PathAction.SHIFT], *pair) for pair in zip(shift, vector, strict=True)]
    rows: list[Node] = [code, *vector, *[ZERO] * (4 - domain.dimension)]
    return {"the domain's normal": rows}


def _shift(formulas: Formulas) -> list[Any]:
    """Across the domain, from the nearest periodic face. At an edge the normal may be another wall's."""
    (low, high), axes = formulas.domain.bounds, formulas.periodic_axes
    gaps: dict[int, Any] = {
        axis: np.minimum(COORDINATES[axis] - low[axis], high[axis] - COORDINATES[axis]) for axis in axes
    }
    nearest, shift = reduce(np.minimum, gaps.values()), list[Any]([ZERO] * len(low))
    for axis, gap in gaps.items():
        period = high[axis] - low[axis]
        shift[axis] = np.where(
            gap <= nearest, np.where(COORDINATES[axis] < low[axis] + period / 2, period, -period), 0.0
        )
    return shift
