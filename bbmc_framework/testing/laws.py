"""Whether a law that depends on the flow, or a total, behaves as the layers need."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..api import run
from ..errors import InputError
from ..fields.tracing import Fluid
from ..model.components import LumpedOpening, Viscosity
from ..model.domain import Domain
from ..model.lumped import equations
from ..model.output import Output
from ..model.scalar import ScalarExchange
from ..model.totals import Total
from ..scene.scene import Scene
from .components import TIMES, check_field
from .sampling import in_fluid, on_wall, require

_SHEAR_RATES = (0.0, *np.geomspace(1e-3, 1e3, 25))
_HALVINGS = 50


def check_viscosity(
    law: Viscosity, domain: Domain, shear_rates: Sequence[float] = _SHEAR_RATES, fluid: Fluid | None = None
) -> None:
    """It is positive and finite at these shear rates, and its stress rises with them."""
    points, stress = in_fluid(domain)[:, :64], []
    for rate in sorted(shear_rates):

        def viscosity(x: np.ndarray, t: Any, fluid: Fluid, rate: float = rate) -> Any:
            return law.viscosity(x, t, replace(fluid, shear_rate=np.full(x.shape[1], rate)))

        values = check_field(viscosity, points, TIMES, fluid, None)[:, 0]
        require((values > 0).all(axis=0), points, f"the viscosity is not positive at a shear rate of {rate:g}")
        stress.append(rate * values)
    require((np.diff(stress, axis=0) > 0).all(axis=(0, 1)), points, "the stress falls as the shear rate rises")


def check_exchange(
    wall: ScalarExchange, domain: Domain, times: Sequence[float] = TIMES, fluid: Fluid | None = None
) -> None:
    """On the wall, it gives a finite coefficient that is not negative, and a finite ambient value."""
    values = check_field(wall.exchange, points := on_wall(domain), times, fluid, 2)
    require((values[:, 0] >= 0).all(axis=0), points, "the coefficient is negative")


def check_opening(
    opening: LumpedOpening, flow_rate: float = 1.0, pressure: float = 1.0, fluid: Fluid | None = None
) -> None:
    """Up to these sizes, its equations are finite and continuous, and its resistance is not negative."""

    def at(point: np.ndarray) -> np.ndarray:
        flow, level = point * [flow_rate, pressure]
        try:
            values = equations(opening, flow, level, opening.initial_state, TIMES[0], fluid or Fluid(1.0))
        except InputError as error:
            raise AssertionError(str(error)) from None
        if not np.isfinite(values).all():
            raise AssertionError(f"the law is not finite at a flow rate of {flow:g} and a pressure of {level:g}")
        return values

    for low, high in np.random.default_rng(0).uniform(-1, 1, (40, 2, 2)):
        by_flow, by_pressure = (at(low + 1e-6 * axis)[0] - at(low)[0] for axis in np.eye(2))
        if by_flow * by_pressure > 0:
            raise AssertionError("the pressure falls as more fluid leaves, which is unstable")
        size = np.abs([at(low), at(high)]).max()
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_first = np.abs(at(middle) - at(low)).max() > np.abs(at(high) - at(middle)).max()
            low, high = (low, middle) if is_first else (middle, high)
        if np.abs(at(high) - at(low)).max() > 1e-5 * size:
            raise AssertionError(f"the law jumps at a flow rate of {low[0] * flow_rate:.3g}")


def check_total(total: Total, scene: Scene, expected: Any, name: str | None = None) -> None:
    """At the scene's last time, its error bars hold the `expected` value. `name` chooses among its entries."""
    result = run(replace(scene, output=Output(totals={"total": total})))
    value, _, error = (each[-1] for each in result.totals["total" if name is None else f"total/{name}"])
    if not (np.abs(value - expected) <= error).all():
        raise AssertionError(f"it is {value} ± {error}, not {expected}")
