from dataclasses import dataclass

from bbmc_framework import LumpedOpening, hookimpl


@dataclass(frozen=True)
class Valve(LumpedOpening):
    """It lets fluid out through a `resistance` while the pressure is above `beyond`, and lets none in."""

    resistance: float
    beyond: float = 0.0

    def residual(self, flow_rate, pressure, state, t, fluid):
        return self.resistance * flow_rate - max(pressure - self.beyond, 0.0)


@hookimpl
def bbmc_boundaries():
    return {"valve": Valve}
