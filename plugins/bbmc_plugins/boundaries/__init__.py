"""Wall conditions."""

from bbmc_framework import hookimpl

from .no_slip import NoSlip
from .rotating import Rotating
from .velocity import Velocity


@hookimpl
def bbmc_boundaries() -> dict[str, type]:
    return {"no_slip": NoSlip, "velocity": Velocity, "rotating": Rotating}
