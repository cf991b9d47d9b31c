"""From a user's field, in any of its forms, to a formula."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np

from ..checks import positive
from ..errors import InputError
from .callback import Callback
from .expression import VELOCITY_NAMES, Expression, scalar_names
from .graph import ONE, Node, Vector, as_node, substitute, variable
from .program import compile_formulas

ScalarField = Annotated[Any, "scalar field"]
"""A number, an expression, or a function `f(x, t)`."""
VectorField = Annotated[Any, "vector field"]
"""One scalar field for each component, or a function `f(x, t)` that returns the components."""


class VelocityNotGiven(InputError):
    """Code has read a velocity that it was not given."""


@dataclasses.dataclass(frozen=True)
class _NoVelocity:
    def __len__(self) -> int:
        raise VelocityNotGiven("only a source may use the velocity, and it must do so at all times")

    def __getitem__(self, index: Any) -> Any:
        return len(self)


@dataclasses.dataclass(frozen=True)
class Fluid:
    """Kinematic viscosity and density. A source also gets each transported scalar, as a function `f(x, t)`.

    At the points that it is asked about, a source gets the components of the `velocity`, and a viscosity the
    `shear_rate`.
    """

    nu: float
    rho: float = 1.0
    scalars: Mapping[str, Callable[[Any, Any], Any]] = dataclasses.field(default_factory=dict)
    velocity: Any = dataclasses.field(default=_NoVelocity(), repr=False)
    shear_rate: Any = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", positive("the viscosity nu", self.nu))
        object.__setattr__(self, "rho", positive("the density rho", self.rho))

    @property
    def _fields(self) -> dict[str, Callable[[Any, Any], Any]]:
        """What an expression may name."""
        fields: dict[str, Any] = {name: partial(self._component, axis) for axis, name in enumerate(VELOCITY_NAMES)}
        if self.shear_rate is not None:
            fields["shear_rate"] = lambda x, t: self.shear_rate
        return fields | dict(self.scalars)

    def _component(self, axis: int, x: Any, t: Any) -> Any:
        if axis >= len(x):
            raise InputError(f"{VELOCITY_NAMES[axis]} is used, but the domain is {len(x)}D")
        return self.velocity[axis]


def evaluate(field: Any, x: Any, t: Any = 0.0, fluid: Fluid | None = None) -> Any:
    """The value of a scalar field, or the components of a vector field, at the points `x`."""
    if isinstance(field, str):
        field = Expression(field, {"nu": fluid.nu, "rho": fluid.rho} | scalar_names(fluid.scalars) if fluid else {})
    if isinstance(field, Expression):
        return field(x, t, fluid._fields if fluid else None)
    if callable(field):
        return field(x, t)
    if isinstance(field, list | tuple | np.ndarray):
        return [evaluate(component, x, t, fluid) for component in field]
    return field


def components(value: Any, count: int | None) -> list[Any]:
    """A function's result as a list of `count` components; None asks for a scalar."""
    is_list = isinstance(value, list | tuple | Vector) or (isinstance(value, np.ndarray) and value.ndim > 1)
    if value is None:
        raise InputError("the function returned nothing")
    if count is None or (count == 1 and not is_list):
        if is_list:
            raise InputError(f"expected one value, not {len(value)} components")
        return [value]
    if not is_list and not (isinstance(value, np.ndarray) and value.shape == (count,)):
        raise InputError(f"expected {count} components, one for each dimension, not a single value")
    if len(value) != count:
        raise InputError(f"expected {count} components, one for each dimension, not {len(value)}")
    return list(value)


def trace(
    function: Callable[..., Any],
    args: Sequence[Node | Vector],
    count: int | None,
    trial: Sequence[Any],
    where: Node = ONE,
) -> list[Node]:
    """The formulas of `function(*args)`, which has `count` components, or is a scalar if that is None.

    Plain arithmetic is recorded and compiled. Other code, and code whose recording disagrees with it
    on the `trial` arguments, is called back once a batch, at the points that `where` selects.
    """
    sizes = [len(arg) if isinstance(arg, Vector) else None for arg in args]
    flat = [each for arg in args for each in (arg if isinstance(arg, Vector) else [arg])]

    def on_rows(rows: Sequence[Any], group: Callable[[Any], Any]) -> list[Any]:
        rest = iter(rows)
        grouped = [next(rest) if size is None else group([next(rest) for _ in range(size)]) for size in sizes]
        return components(function(*grouped), count)

    def on_arrays(selected: Any, *rows: Any) -> Any:
        if np.ndim(selected) == 0:
            return on_rows(rows, np.array)
        chosen, result = selected != 0, np.zeros((count or 1, len(selected)))
        if chosen.any():
            values = on_rows([row[chosen] if np.ndim(row) else row for row in rows], np.array)
            for row, value in zip(result, values, strict=True):
                row[chosen] = value
        return result

    placeholders = [variable(row) for row in range(len(flat))]
    try:
        formulas = [as_node(value) for value in on_rows(placeholders, Vector)]
    except InputError:
        raise
    except Exception:  # a real fault in the function is raised again when it is called on arrays
        formulas = []
    trial_rows = [row for arg, size in zip(trial, sizes, strict=True) for row in ([arg] if size is None else arg)]
    if formulas and _agree(formulas, trial_rows, lambda: on_rows(trial_rows, np.array)):
        return substitute(formulas, dict(zip(placeholders, flat, strict=True)))
    return Callback(on_arrays, count or 1).nodes(where, *flat)


def _agree(formulas: list[Node], rows: Sequence[Any], direct: Callable[[], list[Any]]) -> bool:
    recorded = compile_formulas(formulas)(rows)
    with np.errstate(all="ignore"):
        expected = np.array([np.broadcast_to(value, recorded.shape[1:]) for value in direct()], float)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return np.allclose(recorded, expected, rtol=1e-7, atol=1e-9 * scale, equal_nan=True)
