"""Conditions on patches."""

from bbmc_framework import hookimpl

from .inlet import Inlet
from .lumped import Resistance, Windkessel
from .no_slip import NoSlip
from .outlet import Outlet, PressureOpening
from .periodic import Periodic
from .rotating import Rotating
from .slip import Slip
from .symmetry import Symmetry
from .transfer import Transfer
from .velocity import Velocity


@hookimpl
def bbmc_boundaries() -> dict[str, type]:
    walls: dict[str, type] = {"no_slip": NoSlip, "velocity": Velocity, "rotating": Rotating, "slip": Slip}
    walls |= {"pressure": PressureOpening, "resistance": Resistance, "windkessel": Windkessel}
    return walls | {"inlet": Inlet, "outlet": Outlet, "symmetry": Symmetry, "periodic": Periodic}


@hookimpl
def bbmc_scalar_boundaries() -> dict[str, type]:
    return {"transfer": Transfer}
