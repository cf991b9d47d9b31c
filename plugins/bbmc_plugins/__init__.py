"""The built-in components, for use from Python. Scenes reach the same classes through entry points."""

from .boundaries import (
    Inlet,
    NoSlip,
    Outlet,
    Periodic,
    PressureOpening,
    Resistance,
    Rotating,
    Slip,
    Symmetry,
    Transfer,
    Velocity,
    Windkessel,
)
from .image import Image
from .mesh import Mesh, Polygon
from .particles import Bounce, Magnet
from .shapes import Annulus, Ball, Box, Cylinder, Free, Implicit
from .sources import Force, Porous, Pressure, PressureFile, PressureGradient, RotatingFrame
from .viscosities import CarreauYasuda, PowerLaw, ViscosityExpression

__all__ = [
    "Annulus",
    "Ball",
    "Bounce",
    "Box",
    "CarreauYasuda",
    "Cylinder",
    "Force",
    "Free",
    "Image",
    "Implicit",
    "Inlet",
    "Magnet",
    "Mesh",
    "NoSlip",
    "Outlet",
    "Periodic",
    "Polygon",
    "Porous",
    "PowerLaw",
    "Pressure",
    "PressureFile",
    "PressureGradient",
    "PressureOpening",
    "Resistance",
    "Rotating",
    "RotatingFrame",
    "Slip",
    "Symmetry",
    "Transfer",
    "Velocity",
    "ViscosityExpression",
    "Windkessel",
]
