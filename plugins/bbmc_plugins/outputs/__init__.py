"""Totals: the quantities of `[output]` that do not belong to a probe."""

from bbmc_framework import hookimpl

from .patches import FlowRates, Fluxes, Forces, MeanShears, Pressures, Torques
from .sections import Sections
from .volume import MeanVelocity


@hookimpl
def bbmc_outputs() -> dict[str, type]:
    integrals: dict[str, type] = {"forces": Forces, "torques": Torques, "flow_rates": FlowRates, "fluxes": Fluxes}
    means = {"pressures": Pressures, "mean_shears": MeanShears, "mean_velocity": MeanVelocity}
    return integrals | means | {"sections": Sections}
