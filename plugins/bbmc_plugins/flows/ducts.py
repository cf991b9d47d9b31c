"""Developed flow in ducts.

The friction factors are from Shah and London, Laminar Flow Forced Convection in Ducts (1978).
"""

import math
from functools import partial
from typing import Any

from bbmc_framework import Benchmark, Domain, Estimate, Flow, Output, Probes, Result, Scene

from ..boundaries import NoSlip, Periodic
from ..shapes import Box, Implicit
from ..sources import PressureGradient

_DEPTH = 0.25  # of the periodic slice
_SLOW = 1e-3  # the pressure gradient; the flow is linear in it


def _prism(distance: str, y: float, z: float) -> Domain:
    ends = f"abs(x) - {_DEPTH / 2}"
    solid = Implicit(f"max({distance}, {ends})", [-_DEPTH / 2, -y, -z], [_DEPTH / 2, y, z])
    return solid.with_patch("xmin", f"x < -{0.49999 * _DEPTH}").with_patch("xmax", f"x > {0.49999 * _DEPTH}")


def _scene(shape: str, aspect: float) -> Scene:
    """Each section has a half-height of 0.5; the triangle has that distance from its centre to each side."""
    half = 0.5 / aspect
    if shape == "rectangle":
        domain: Domain = Box([-_DEPTH / 2, -half, -0.5], [_DEPTH / 2, half, 0.5])
    elif shape == "triangle":
        domain = _prism("max(-z, (z + sqrt(3)*abs(y)) / 2) - 0.5", math.sqrt(3) / 2, 1.0)
    else:
        level, slope = f"((y/{half})**2 + 4*z**2 - 1)", f"hypot(y/{half**2}, 4*z)"
        domain = _prism(f"{level} / ({slope} + sqrt({slope}**2 + 4*abs({level})))", half, 0.5)
    boundaries = {"xm??": Periodic(), "default": NoSlip()}
    flow = Flow(domain=domain, nu=1.0, boundaries=boundaries, pressure=PressureGradient([-_SLOW, 0, 0]))
    probes = Probes.line([0, 0, -0.45], [0, 0, 0.45], 9, "steady")
    return Scene(flow, probes, {"rtol": 0.02}, output=Output(flow_rates=["xmax"]))


def _friction(area: float, perimeter: float, published: float, result: Result) -> tuple[Estimate, Any]:
    """The Fanning factor times the Reynolds number, both on the hydraulic diameter, over its published value."""
    rate = result.totals["flow_rates/xmax"]
    ratio = _SLOW * (4 * area / perimeter) ** 2 * area / (2 * rate.value) / published
    return Estimate(ratio, ratio * rate.stderr / rate.value, ratio * rate.error / rate.value), [1.0]


_DUCTS = {  # shape, aspect ratio, area, perimeter, f Re
    "square": ("rectangle", 1.0, 1.0, 4.0, 14.22708),
    "rectangle": ("rectangle", 0.5, 2.0, 6.0, 15.54806),
    "triangle": ("triangle", 1.0, 0.75 * math.sqrt(3), 3 * math.sqrt(3), 13.33333),
    "ellipse": ("ellipse", 0.5, math.pi / 2, 4.844224, 16.8233),
}
BENCHMARKS = {
    f"duct_{name}": Benchmark(
        partial(_scene, shape, aspect),
        tolerance=0.01,
        compare=partial(_friction, area, perimeter, published),
        description=f"Friction of developed flow in a duct: {name}",
        slow=name != "square",
    )
    for name, (shape, aspect, area, perimeter, published) in _DUCTS.items()
}
