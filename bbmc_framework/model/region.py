"""The methods of a domain as formulas. Helpers of `Domain` know it only as a `Region`."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..fields.graph import COORDINATES, Node, Vector, is_symbolic, substitute, variable
from ..fields.program import compile_formulas
from ..fields.tracing import trace

STEP = tuple(variable(row) for row in range(3, 6))
_TRIAL_POINTS = 64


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


def formulas_of(domain: Region, method: str) -> list[Node]:
    """A method of a domain as formulas of `COORDINATES`, and for `first_hit` of `STEP`."""
    args, trial = [Vector(COORDINATES[: domain.dimension])], [trial_points(domain)]
    if method == "first_hit":
        args.append(Vector(STEP[: domain.dimension]))
        trial.append(trial_points(domain, 1) - trial[0])
    count = domain.dimension if method in ("normal", "nearest_wall") else None
    return trace(getattr(domain, method), args, count, trial)


def realise(formulas: Sequence[Node], x: Any, step: Any = ()) -> Any:
    """Formulas of `COORDINATES` and `STEP` at the given points, which may be symbolic themselves."""
    if is_symbolic(x, *x):
        pairs = [*zip(COORDINATES, x, strict=False), *zip(STEP, step, strict=False)]
        return substitute(formulas, dict(pairs))
    return compile_formulas(formulas)([*x, *[0.0] * (3 - len(x)), *step])
