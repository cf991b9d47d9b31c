"""Integrals over the fluid."""

from typing import Any

import numpy as np

from bbmc_framework import Flow, InputError, Snapshot, Total


class MeanVelocity(Total):
    """The integral of the velocity over the volume of the domain's bounds: Darcy's velocity in a porous sample."""

    def placed(self, flow: Flow) -> Total:
        if not flow.domain.bounded:
            raise InputError("the domain is unbounded")
        return self

    def measure(self, snapshot: Snapshot) -> Any:
        low, high = snapshot.flow.domain.bounds
        return snapshot.velocity(snapshot.points) @ snapshot.weights / np.prod(np.subtract(high, low))
