"""Totals: the quantities of `[output]` that do not belong to a probe."""

from bbmc_framework import hookimpl

from .patches import FlowRates, Fluxes, Forces, Torques
from .volume import MeanVelocity


@hookimpl
def bbmc_outputs() -> dict[str, type]:
    return {
        "forces": Forces,
        "torques": Torques,
        "flow_rates": FlowRates,
        "fluxes": Fluxes,
        "mean_velocity": MeanVelocity,
    }
