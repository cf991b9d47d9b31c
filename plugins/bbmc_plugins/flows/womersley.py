"""Oscillating flow in a meshed pipe, after Womersley (1955)."""

import math
from typing import Any

import numpy as np

from bbmc_framework import Flow, Probes, Scene

from ..boundaries import NoSlip, Velocity
from ..mesh import Mesh
from ..sources import PressureGradient
from .library import SCENES

RADIUS, NU, OMEGA, PUSH = 0.5, 0.05, 3.2, 3.0
# The Bessel function J0(i^(3/2) r sqrt(omega/nu)), as a series in r^2.
_SERIES = np.array([(1j * OMEGA / NU / 4) ** k / math.factorial(k) ** 2 for k in range(14)])


def velocity(x: Any, t: Any) -> Any:
    """The real part of PUSH/(i omega) (1 - J0(r)/J0(R)) exp(i omega t)."""
    real = imaginary = 0.0
    for each in (_SERIES / np.polyval(_SERIES[::-1], RADIUS**2))[::-1]:
        real, imaginary = (
            part * (x[1] ** 2 + x[2] ** 2) + own for part, own in ((real, each.real), (imaginary, each.imag))
        )
    return PUSH / OMEGA * ((1 - real) * np.sin(OMEGA * t) - imaginary * np.cos(OMEGA * t)), 0.0, 0.0


def womersley() -> Scene:
    """Oscillating flow in a meshed pipe, at a Womersley number of 4."""
    flow = Flow(
        domain=Mesh(SCENES / "meshes" / "pipe.obj"),
        nu=NU,
        boundaries={"wall": NoSlip(), "default": Velocity(velocity)},
        initial=velocity,
        pressure=PressureGradient([f"-{PUSH}*rho*cos({OMEGA}*t)", 0, 0]),
    )
    probes = Probes.line([1, -0.45, 0], [1, 0.45, 0], 13, np.pi / OMEGA * np.array([1.0, 1.5, 2.0]))
    return Scene(flow, probes, {"tolerance": 0.02}, exact=velocity, title="Womersley flow in a meshed pipe")
