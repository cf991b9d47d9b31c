"""The built-in components, for use from Python. Scenes reach the same classes through entry points."""

from .boundaries import NoSlip, Rotating, Velocity
from .mesh import Mesh, Polygon
from .shapes import Annulus, Ball, Box, Cylinder, Free, Implicit
from .sources import Force, Pressure, PressureGradient

__all__ = [
    "Annulus", "Ball", "Box", "Cylinder", "Force", "Free", "Implicit", "Mesh", "NoSlip", "Polygon", "Pressure", "PressureGradient",
    "Rotating", "Velocity",
]
