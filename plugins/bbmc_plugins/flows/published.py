"""Cavities, against published numbers."""

from functools import partial
from typing import Any

from bbmc_framework import Benchmark, Estimate, Result

from .comparing import relative

# Botella and Peyret, Computers & Fluids 27 (1998), mirrored so that the lid moves along +x: the position,
# the component and the value of each centre-line extremum.
_CAVITY = {
    100: [([0.5, 0.4581], 0, -0.2140424), ([0.2370, 0.5], 1, 0.1795728), ([0.8104, 0.5], 1, -0.2538030)],
    1000: [([0.5, 0.1717], 0, -0.3885698), ([0.1578, 0.5], 1, 0.3769447), ([0.9092, 0.5], 1, -0.5270771)],
}
# de Vahl Davis, Int. J. Numer. Meth. Fluids 3 (1983): the same for the maxima, then the mean Nusselt number.
_CONVECTION = {
    "1e3": ([([0.5, 0.813], 0, 3.649), ([0.178, 0.5], 1, 3.697)], 1.118),
    # Spectral solutions, since his 19.617 is 0.06 % low. Ra 1e6 is from Le Quere, Computers & Fluids 20 (1991).
    "1e4": ([([0.5, 0.823], 0, 16.183), ([0.119, 0.5], 1, 19.628)], 2.2448),
    "1e6": ([([0.5, 0.850], 0, 64.83), ([0.038, 0.5], 1, 220.6)], 8.825),
}
# Wong and Baker, Int. J. Numer. Meth. Fluids 38 (2002): the least u on the centre line of a cube at Re 100.
# Other published values differ from it by up to 0.007.
_CUBE = [([0.5, 0.4592, 0.5], 0, -0.2154)]
# Albensoeder and Kuhlmann, J. Comput. Phys. 206 (2005): the extrema of a cube at Re 1000.
_FAST_CUBE = [
    ([0.5, 0.12419, 0.5], 0, -0.2803833),
    ([0.10913, 0.5, 0.5], 1, 0.2466511),
    ([0.90957, 0.5, 0.5], 1, -0.4350186),
]
_BOX = {"domain": {"type": "box", "min": [0, 0, 0], "max": [1, 1, 1]}, "boundary.ymax.value": [1, 0, 0]}


def _extrema(table: Any, result: Result) -> tuple[Estimate, Any]:
    _, components, values = zip(*table, strict=True)
    return result.velocity.map(lambda each: each[range(len(table)), components]), values


def _convection(table: Any, nusselt: float, result: Result) -> tuple[Estimate, Any]:
    return relative([_extrema(table, result), (result.totals["fluxes/T/xmax"], nusselt)])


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
        _BOX | {"probes.points": [_CUBE[0][0]], "solver.tolerance": 0.005},
        partial(_extrema, _CUBE),
        "Lid-driven cube at Re 100, against Wong and Baker",
        slow=True,
    ),
    "cavity_3d_1000": Benchmark(
        "cavity",
        0.008,
        _BOX
        | {"parameters.reynolds": 1000, "probes.points": [each[0] for each in _FAST_CUBE], "solver.tolerance": 0.008},
        partial(_extrema, _FAST_CUBE),
        "Lid-driven cube at Re 1000, against Albensoeder and Kuhlmann",
        slow=True,
    ),
    **{
        f"de_vahl_davis_{rayleigh}": Benchmark(
            "heated_cavity",
            0.01,
            {"parameters.rayleigh": float(rayleigh), "probes.points": [each[0] for each in table]},
            partial(_convection, table, nusselt),
            f"Natural convection at Ra {rayleigh}: speeds and Nusselt number, relative to published ones",
            slow=rayleigh != "1e3",
        )
        for rayleigh, (table, nusselt) in _CONVECTION.items()
    },
}
