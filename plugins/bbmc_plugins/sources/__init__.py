"""Forces and prescribed pressures."""

from bbmc_framework import hookimpl

from .force import Force
from .pressure import Pressure
from .pressure_file import PressureFile
from .pressure_gradient import PressureGradient


@hookimpl
def bbmc_sources() -> dict[str, type]:
    return {"force": Force}


@hookimpl
def bbmc_pressures() -> dict[str, type]:
    return {"field": Pressure, "gradient": PressureGradient, "file": PressureFile}
