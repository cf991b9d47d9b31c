"""The methods of a domain as formulas. Helpers of `Domain` know it only as a `Region`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np

from ..fields.graph import COORDINATES, Node, Vector, as_node, is_symbolic, substitute, variable
from ..fields.native import Native
from ..fields.program import compile_formulas
from ..fields.tracing import components, trace

STEP = tuple(variable(row) for row in range(3, 6))
VECTOR_METHODS = ("normal", "nearest_wall", "unwrapped")
_TRIAL_POINTS = 64
T = TypeVar("T")
_memory: ContextVar[dict[Any, Any] | None] = ContextVar("bbmc_traced", default=None)


class Region(Protocol):
    """The extent of a domain. `formulas_of` reaches its other methods by name."""

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]: ...

    @property
    def dimension(self) -> int: ...

    @property
    def length(self) -> float: ...

    @property
    def bounded(self) -> bool: ...


def trial_points(domain: Region, seed: int = 0) -> np.ndarray:
    """Points in and around the bounds, on which a recorded formula is compared with its function."""
    low, high = np.array(domain.bounds, float)
    low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0) - domain.length)
    high = np.where(np.isfinite(high), high, low + 2 * domain.length)
    return np.random.default_rng(seed).uniform(low, high, (_TRIAL_POINTS, domain.dimension)).T


@contextmanager
def remembering() -> Iterator[None]:
    """Trace and compile each method of a domain only once. Between runs a user may change a domain."""
    token = _memory.set({})
    try:
        yield
    finally:
        _memory.reset(token)


def _remembered(make: Callable[[Region, str], T], domain: Region, method: str) -> T:
    if (memory := _memory.get()) is None:
        return make(domain, method)
    if (key := (make, id(domain), method)) not in memory:
        memory[key] = make(domain, method), domain  # kept alive, so that its id is not used again
    value: T = memory[key][0]
    return value


def formulas_of(domain: Region, method: str) -> list[Node]:
    """A method of a domain as formulas of `COORDINATES`, and for `first_hit` of `STEP`."""
    return list(_remembered(_traced, domain, method))


def native_of(domain: Region, method: str) -> Native:
    return _remembered(_compiled, domain, method)


def _compiled(domain: Region, method: str) -> Native:
    return compile_formulas(formulas_of(domain, method))


def _traced(domain: Region, method: str) -> list[Node]:
    args, trial = [Vector(COORDINATES[: domain.dimension])], [trial_points(domain)]
    if method == "first_hit":
        args.append(Vector(STEP[: domain.dimension]))
        trial.append(trial_points(domain, 1) - trial[0])
    count = domain.dimension if method in VECTOR_METHODS else None
    if getattr(domain, "_joins_formulas", False):  # its parts are tried out, and to try it too would double each time
        return [as_node(each) for each in components(getattr(domain, method)(*args), count)]
    return trace(getattr(domain, method), args, count, trial)


def realise(formulas: Sequence[Node], x: Any, step: Any = ()) -> Any:
    """Formulas of `COORDINATES` and `STEP` at the given points, which may be symbolic themselves."""
    if is_symbolic(x, *x):
        pairs = [*zip(COORDINATES, x, strict=False), *zip(STEP, step, strict=False)]
        return substitute(formulas, dict(pairs))
    return compile_formulas(formulas)([*x, *[0.0] * (3 - len(x)), *step])
