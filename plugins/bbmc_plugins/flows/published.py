"""Flows with no pressure given, against published numbers."""

from functools import partial
from typing import Any

import numpy as np

from bbmc_framework import Benchmark, Estimate, Result

# Botella and Peyret, Computers & Fluids 27 (1998), mirrored so that the lid moves along +x: the position,
# the component and the value of each centre-line extremum.
_CAVITY = {
    100: [([0.5, 0.4581], 0, -0.2140424), ([0.2370, 0.5], 1, 0.1795728), ([0.8104, 0.5], 1, -0.2538030)],
    1000: [([0.5, 0.1717], 0, -0.3885698), ([0.1578, 0.5], 1, 0.3769447), ([0.9092, 0.5], 1, -0.5270771)],
}
# de Vahl Davis, Int. J. Numer. Meth. Fluids 3 (1983): the same for the maxima, then the mean Nusselt number.
_CONVECTION = {
    "1e3": ([([0.5, 0.813], 0, 3.649), ([0.178, 0.5], 1, 3.697)], 1.118),
    "1e4": ([([0.5, 0.823], 0, 16.178), ([0.119, 0.5], 1, 19.617)], 2.243),
}
# Wong and Baker, Int. J. Numer. Meth. Fluids 38 (2002): the least u on the centre line of a cube at Re 100.
# Other published values differ from it by up to 0.007.
_CUBE = [([0.5, 0.4592, 0.5], 0, -0.2154)]
# Case 2D-1 of Schaefer and Turek (1996), with the later high-precision values.
_DRAG_COEFFICIENT, _PRESSURE_DIFFERENCE = 5.57953523384, 0.11752016697


def _extrema(table: Any, result: Result) -> tuple[Estimate, Any]:
    _, components, values = zip(*table, strict=True)
    return result.velocity.map(lambda each: each[range(len(table)), components]), values


def _relative(parts: list[tuple[Estimate, Any]]) -> tuple[Estimate, Any]:
    """Quantities of different sizes, each over its reference."""
    ratios = Estimate(
        *np.hstack([np.reshape(estimate, (3, -1)) / np.ravel(reference) for estimate, reference in parts])
    )
    return ratios, np.ones(len(ratios.value))


def _convection(table: Any, nusselt: float, result: Result) -> tuple[Estimate, Any]:
    return _relative([_extrema(table, result), (result.totals["fluxes/T/xmax"], nusselt)])


def _cylinder(result: Result) -> tuple[Estimate, Any]:
    drag, pressure = result.totals["forces/cylinder"].map(lambda each: each[:, 0]), result.pressure
    drop = Estimate(pressure.value[0] - pressure.value[1], pressure.stderr[:2].sum(), pressure.error[:2].sum())
    return _relative([(drag, _DRAG_COEFFICIENT * 0.2**2 * 0.1 / 2), (drop, _PRESSURE_DIFFERENCE)])


BENCHMARKS = {
    **{
        f"cavity_{reynolds}": Benchmark(
            "cavity",
            tolerance,
            {
                "parameters.reynolds": reynolds,
                "probes.points": [each[0] for each in _CAVITY[reynolds]],
                "solver.tolerance": tolerance,
            },
            partial(_extrema, _CAVITY[reynolds]),
            f"Lid-driven cavity at Re {reynolds}, against Botella and Peyret",
            slow=reynolds > 100,
        )
        for reynolds, tolerance in ((100, 0.002), (1000, 0.01))
    },
    "cavity_3d": Benchmark(
        "cavity",
        0.005,
        {
            "domain": {"type": "box", "min": [0, 0, 0], "max": [1, 1, 1]},
            "boundary.ymax.value": [1, 0, 0],
            "probes.points": [_CUBE[0][0]],
            "solver.tolerance": 0.005,
        },
        partial(_extrema, _CUBE),
        "Lid-driven cube at Re 100, against Wong and Baker",
        slow=True,
    ),
    "schaefer_turek": Benchmark(
        "cylinder_in_channel",
        0.02,
        {},
        _cylinder,
        "Drag and pressure difference of a cylinder, relative to Schaefer and Turek's",
        slow=True,
    ),
    **{
        f"de_vahl_davis_{rayleigh}": Benchmark(
            "heated_cavity",
            0.01,
            {"parameters.rayleigh": float(rayleigh), "probes.points": [each[0] for each in table]},
            partial(_convection, table, nusselt),
            f"Natural convection at Ra {rayleigh}: speeds and Nusselt number, relative to de Vahl Davis's",
            slow=rayleigh != "1e3",
        )
        for rayleigh, (table, nusselt) in _CONVECTION.items()
    },
}
