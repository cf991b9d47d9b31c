"""The built-in components, for use from Python. Scenes reach the same classes through entry points."""

from .boundaries import Inlet, NoSlip, Outlet, Periodic, Rotating, Symmetry, Velocity
from .mesh import Mesh, Polygon
from .shapes import Annulus, Ball, Box, Cylinder, Free, Implicit
from .sources import Force, Pressure, PressureFile, PressureGradient

__all__ = [
    "Annulus",
    "Ball",
    "Box",
    "Cylinder",
    "Force",
    "Free",
    "Implicit",
    "Inlet",
    "Mesh",
    "NoSlip",
    "Outlet",
    "Periodic",
    "Polygon",
    "Pressure",
    "PressureFile",
    "PressureGradient",
    "Rotating",
    "Symmetry",
    "Velocity",
]
