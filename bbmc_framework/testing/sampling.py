"""Points to test at, and failures that say where."""

from typing import Any

import numpy as np

from ..checks import show_point
from ..fields.tracing import Fluid
from ..model.components import BoundaryCondition
from ..model.domain import Domain
from ..model.region import formulas_of, realise, trial_points


class AtRest(BoundaryCondition):
    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        return [0.0] * len(x)


def require(holds: Any, points: np.ndarray, problem: str) -> None:
    failed = np.flatnonzero(~np.broadcast_to(holds, points.shape[1:]))
    if len(failed):
        raise AssertionError(
            f"{problem}: at {len(failed)} of {points.shape[1]} points, first {show_point(points[:, failed[0]])}"
        )


def query(domain: Domain, method: str, *args: np.ndarray) -> np.ndarray:
    """A method as the sampler runs it."""
    values = realise(formulas_of(domain, method), *args)
    return np.asarray(values if method in ("normal", "nearest_wall") else values[0])


def scattered(domain: Domain, seed: int, batches: int = 64) -> np.ndarray:
    return np.hstack([trial_points(domain, seed * batches + batch) for batch in range(batches)])


def in_fluid(domain: Domain, seed: int = 0, depth: float = 0.0) -> np.ndarray:
    points = scattered(domain, seed)
    points = points[:, query(domain, "signed_distance", points) < -depth]
    if not points.size:
        raise AssertionError("no point within the bounds is in the fluid, where the signed distance is negative")
    return points


def on_wall(domain: Domain, seed: int = 0) -> np.ndarray:
    """Where segments from the fluid meet the wall."""
    start = in_fluid(domain, seed)
    step = 2 * domain.length * directions(start, seed)
    hit = query(domain, "first_hit", start, step)
    return np.asarray((start + hit * step)[:, hit <= 1])


def directions(points: np.ndarray, seed: int) -> np.ndarray:
    vectors = np.random.default_rng(seed).normal(size=points.shape)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=0))
