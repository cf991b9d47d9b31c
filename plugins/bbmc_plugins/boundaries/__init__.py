"""Conditions on patches."""

from bbmc_framework import hookimpl

from .inlet import Inlet
from .no_slip import NoSlip
from .outlet import Outlet
from .periodic import Periodic
from .rotating import Rotating
from .symmetry import Symmetry
from .velocity import Velocity


@hookimpl
def bbmc_boundaries() -> dict[str, type]:
    walls: dict[str, type] = {"no_slip": NoSlip, "velocity": Velocity, "rotating": Rotating}
    return walls | {"inlet": Inlet, "outlet": Outlet, "symmetry": Symmetry, "periodic": Periodic}
