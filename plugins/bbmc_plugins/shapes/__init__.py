"""Analytic domains."""

from bbmc_framework import hookimpl

from .annulus import Annulus
from .ball import Ball
from .box import Box
from .cylinder import Cylinder
from .free import Free
from .implicit import Implicit


@hookimpl
def bbmc_domains() -> dict[str, type]:
    return {"free": Free, "box": Box, "ball": Ball, "annulus": Annulus, "cylinder": Cylinder, "implicit": Implicit}
