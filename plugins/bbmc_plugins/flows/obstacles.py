"""Flows past obstacles, over a step and through a nozzle, against published numbers."""

from functools import partial
from typing import Any

import numpy as np

from bbmc_framework import Benchmark, Estimate, Result

from .comparing import relative

# Schaefer and Turek (1996), with later and more precise values: the drag coefficient times half the mean speed
# squared and the frontal area, then the pressure difference. Case 3D-1Z is from Braack and Richter (2006).
_CYLINDER_2D = 5.57953523384 * 0.2**2 * 0.1 / 2, 0.11752016697
_CYLINDER_3D = 6.18533 * 0.2**2 * 0.1 * 0.41 / 2, 0.171
_SHEDDING = 3.2274 / 20, 0.9866 / 20, 3.0184  # case 2D-2 by FeatFlow: the largest drag and lift, and the frequency
# Gartling, Int. J. Numer. Meth. Fluids 11 (1990): u at the probes of the scene.
_STEP = [-0.049, 0.092, 0.885, 1.118, 0.613]
# Hariharan and others, J. Biomech. Eng. 133 (2011): the laboratories' mean speed at the probes of the scene.
# They scatter by 3 to 10 %.
_NOZZLE = [87.1, 199.5, 680.4, 728.0, 637.8, 459.1]
# Permeabilities over the period squared, by solid fraction: Zick and Homsy, J. Fluid Mech. 115 (1982) for
# spheres, and Sangani and Acrivos, Int. J. Multiphase Flow 8 (1982) for cylinders.
_SPHERES, _CYLINDERS = {0.125: 0.03985, 0.45: 0.003971}, {0.1: 1 / 24.83, 0.6: 1 / 1763}


def _cylinder(published: tuple[float, float], result: Result) -> tuple[Estimate, Any]:
    drag, pressure = result.totals["forces/cylinder"].map(lambda each: each[:, 0]), result.pressure
    drop = Estimate(pressure.value[0] - pressure.value[1], pressure.stderr[:2].sum(), pressure.error[:2].sum())
    return relative(list(zip((drag, drop), published, strict=True)))


def _shedding(result: Result) -> tuple[Estimate, Any]:
    force = result.statistics["forces/cylinder"]
    return relative([(force["max"], _SHEDDING[:2]), (force["frequency"].map(lambda each: each[1:]), _SHEDDING[2])])


def _along_x(published: list[float], result: Result) -> tuple[Estimate, Any]:
    """Over the largest."""
    return result.velocity.map(lambda each: each[:, 0] / max(published)), np.divide(published, max(published))


def _permeability(published: float, result: Result) -> tuple[Estimate, Any]:
    return relative([(result.totals["flow_rates/xmax"], published)])


_ON_CYLINDER = "Drag and pressure difference of a cylinder{}, relative to Schaefer and Turek's"
BENCHMARKS = {
    "schaefer_turek": Benchmark(
        "cylinder_in_channel", 0.02, {}, partial(_cylinder, _CYLINDER_2D), _ON_CYLINDER.format(""), slow=True
    ),
    "schaefer_turek_3d": Benchmark(
        "cylinder_in_duct", 0.02, {}, partial(_cylinder, _CYLINDER_3D), _ON_CYLINDER.format(" in 3D"), slow=True
    ),
    "vortex_shedding": Benchmark(
        "vortex_shedding",
        0.04,
        {},
        _shedding,
        "Largest drag and lift, and the frequency, relative to FeatFlow's",
        slow=True,
    ),
    "gartling_step": Benchmark(
        "backward_step",
        0.02,
        {},
        partial(_along_x, _STEP),
        "Backward-facing step at Re 800, against Gartling",
        slow=True,
    ),
    "fda_nozzle": Benchmark(
        "fda_nozzle",
        0.08,
        {},
        partial(_along_x, _NOZZLE),
        "Speeds on the axis of the FDA's nozzle at Re 500, beside its measurements",
        slow=True,
    ),
    **{
        f"{shape}_array_{round(100 * fraction)}": Benchmark(
            f"{shape}_array",
            0.015,
            {"parameters.solid_fraction": fraction},
            partial(_permeability, published),
            f"Permeability of {shape}s that fill {fraction:.1%} of the space, relative to {authors}'s",
            slow=shape == "sphere",
        )
        for shape, table, authors in (
            ("sphere", _SPHERES, "Zick and Homsy"),
            ("cylinder", _CYLINDERS, "Sangani and Acrivos"),
        )
        for fraction, published in table.items()
    },
}
