"""Whether a boundary condition or a source behaves as the sampler needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.tracing import Fluid, components
from ..model.components import BoundaryCondition, Site, SlipBoundary, SourceTerm
from ..model.domain import Domain
from ..model.flow import Flow
from .sampling import AtRest, in_fluid, on_wall, query, require

TIMES = (0.1, 1.0)


def check_boundary(
    condition: BoundaryCondition,
    domain: Domain,
    patch: str | None = None,
    times: Sequence[float] = TIMES,
    fluid: Fluid | None = None,
) -> None:
    """On `patch`, or the whole wall, the velocity is finite, of the right shape, and local to each point.

    So is a slip length, which must not be negative.
    """
    patches = tuple(index for index, name in enumerate(domain.patches) if patch in (None, name))
    conditions = [condition if index in patches else AtRest() for index in range(len(domain.patches))]
    fluid = fluid or Fluid(1.0)
    boundaries = dict(zip(domain.patches, conditions, strict=True))
    flow = Flow(domain=domain, nu=fluid.nu, rho=fluid.rho, boundaries=boundaries)
    placed = condition.placed(Site(domain, patches, conditions, flow))
    wall = on_wall(domain)
    wall = wall[:, np.isin(query(domain, "patch", wall), patches)]
    check_field(placed.velocity, wall, times, fluid, len(wall))
    if isinstance(placed, SlipBoundary):
        lengths = check_field(lambda *args: np.minimum(placed.slip_length(*args), 1e300), wall, times, fluid, None)
        require((lengths >= 0).all(axis=(0, 1)), wall, "the slip length is negative")


def check_source(
    source: SourceTerm, domain: Domain, times: Sequence[float] = TIMES, fluid: Fluid | None = None
) -> None:
    """In the fluid, the acceleration is finite, of the right shape, and local to each point."""
    placed = source.placed(domain)

    def acceleration(x: np.ndarray, t: Any, fluid: Fluid) -> Any:
        return placed.acceleration(x, t, replace(fluid, velocity=np.cos(x / domain.length)))

    check_field(acceleration, in_fluid(domain), times, fluid, domain.dimension)


def check_field(
    function: Callable[..., Any], points: np.ndarray, times: Sequence[float], fluid: Fluid | None, count: int | None
) -> np.ndarray:
    """Returns its `count` components, with the shape (time, component, point)."""

    def values(x: np.ndarray, t: Any) -> np.ndarray:
        given = x.copy()
        try:
            with np.errstate(all="ignore"):
                rows = components(function(given, t, fluid or Fluid(1.0)), count)
        except InputError as error:
            raise AssertionError(str(error)) from None
        require((given == x).all(axis=0), x, "the function changes the points that it is given")
        return np.array([np.broadcast_to(row, x.shape[1:]) for row in rows], float)

    if not points.size:
        raise AssertionError("found no point to test at; is the patch's name right?")
    for time in times:
        whole, half = values(points, time), points[:, ::-2]
        require(np.isfinite(whole).all(axis=0), points, f"the value is not finite at t = {time:g}")
        again = values(half, np.full(half.shape[1], time))
        is_same = np.isclose(again, whole[:, ::-2], rtol=1e-6, atol=1e-6 * np.abs(whole).max()).all(axis=0)
        require(is_same, half, "the value at a point depends on the other points, or on earlier calls")
    return np.array([values(points, time) for time in times])
