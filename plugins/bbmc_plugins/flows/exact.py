"""Long times, steady states, derivatives and scalars, against exact solutions."""

from typing import Any

import numpy as np

from bbmc_framework import Benchmark, Estimate, Result

_SOLVED = {"pressure.type": "solve"}


def _stacked(result: Result, *names: str) -> Estimate:
    return Estimate(*np.stack([result.sensitivities[name] for name in names], axis=1))


def _couette_derivatives(result: Result) -> tuple[Estimate, Any]:
    r = result.positions[:, :1]
    return _stacked(result, "omega_in", "r_out", "nu"), np.array([(4 / r - r) / 3, 4 * (r - 1 / r) / 9, 0 * r]) * [0, 1]


def _front_derivatives(result: Result) -> tuple[Estimate, Any]:
    phase = result.positions - 0.6  # the scene has jump/(4 nu) = 1, and t = 1
    steepness = 0.4 / np.cosh(phase) ** 2
    return _stacked(result, "speed", "nu"), [1 + steepness, steepness * phase / 0.2]


def _temperature(result: Result) -> tuple[Estimate, Any]:
    return result.scalars["T"], np.expm1(8 * result.positions[:, 0]) / np.expm1(8)


BENCHMARKS = {
    "kovasznay": Benchmark("kovasznay", 0.005, description="Kovasznay flow at Re 40, from rest to steady"),
    "kovasznay_solved": Benchmark("kovasznay", 0.005, _SOLVED, description="Kovasznay flow with no pressure given"),
    "burgers_2d": Benchmark("burgers_2d", 0.01, description="Three Burgers fronts, after a long time"),
    "womersley": Benchmark("womersley", 0.02, description="Womersley flow in a meshed pipe", slow=True),
    "couette_solved": Benchmark(
        "couette_steady", 0.01, description="Steady Taylor-Couette flow with no pressure given"
    ),
    "beltrami_solved": Benchmark(
        "beltrami_bend",
        0.02,
        _SOLVED | {"solver": {"tolerance": 0.02}, "probes.times": [2.0]},
        description="A transient 3D flow in a mesh, with no pressure given",
    ),
    "couette_derivatives": Benchmark(
        "couette_steady",
        0.03,
        {"output.sensitivities": ["omega_in", "r_out", "nu"]},
        _couette_derivatives,
        "Derivatives of Taylor-Couette flow by a wall's rate, a radius and the viscosity",
        slow=True,
    ),
    "front_derivatives": Benchmark(
        "burgers_front",
        0.02,
        {"output.sensitivities": ["speed", "nu"], "solver": {"tolerance": 0.001}},
        _front_derivatives,
        "Derivatives of a Burgers front by its speed and the viscosity",
    ),
    "thermal_layer": Benchmark(
        "thermal_layer", 0.01, compare=_temperature, description="An advected boundary layer of heat"
    ),
}
