"""Forces and prescribed pressures."""

from bbmc_framework import hookimpl

from .force import Force
from .porous import Porous
from .pressure import Pressure
from .pressure_file import PressureFile
from .pressure_gradient import PressureGradient
from .rotating_frame import RotatingFrame


@hookimpl
def bbmc_sources() -> dict[str, type]:
    return {"force": Force, "porous": Porous, "rotating_frame": RotatingFrame}


@hookimpl
def bbmc_pressures() -> dict[str, type]:
    return {"field": Pressure, "gradient": PressureGradient, "file": PressureFile}
