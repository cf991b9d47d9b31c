"""Solutes and particles with known answers."""

import math
from functools import partial
from typing import Any

import numpy as np

from bbmc_framework import Benchmark, Estimate, Flow, Output, Particles, Probes, Result, Scalar, ScalarBoundary, Scene

from ..boundaries import Inlet, NoSlip, Outlet, Periodic
from ..shapes import Box, Cylinder
from ..sources import Force
from .comparing import relative

_LENGTH = 10.0  # of the pipe, whose diameter and mean speed are 1
_FLOW_RATE = math.pi / 4
# Graetz's eigenvalues, squared, and their constants (Shah and London, 1978).
_GRAETZ = (7.313587, 0.748774), (44.60946, 0.543828), (113.9210, 0.462861)
_MIXER_DIFFUSIVITY, _MIXER_TIME, _MIXER_MODES = 1e-3, 6.0, 256
_MIXER_PROBES = np.array([[10, 40], [70, 200], [128, 90], [170, 20], [220, 150], [35, 131]])  # among the modes' points


def _pipe(**carried: Any) -> Flow:
    walls = {"start": Inlet(speed=1), "end": Outlet(), "wall": NoSlip()}
    return Flow(domain=Cylinder([0, 0, 0], [_LENGTH, 0, 0], 0.5), nu=0.1, boundaries=walls, **carried)


def _absorbing_pipe(reduced_length: float) -> Scene:
    walls = {"start": ScalarBoundary("value", 1), "wall": ScalarBoundary("value", 0)}
    solute = Scalar(diffusivity=reduced_length / _LENGTH, boundaries=walls, method="paths")
    output = Output(fluxes=["wall"], sections={"middle": {"center": [_LENGTH / 2, 0, 0], "normal": [1, 0, 0]}})
    return Scene(_pipe(scalars={"c": solute}), Probes(None, "steady"), {"rtol": 0.03}, output=output)


def _graetz(reduced_length: float, result: Result) -> tuple[Estimate, Any]:
    """The series leaves out diffusion along the pipe, which adds 0.3 % at this Peclet number."""
    left = sum(8 * constant / square * math.exp(-square * reduced_length) for square, constant in _GRAETZ)
    return relative([(result.totals["mean_scalars/c/middle"], left)])


def _leveque(reduced_length: float, result: Result) -> tuple[Estimate, Any]:
    """With Newman's (1969) two further terms."""
    root = reduced_length ** (1 / 3)
    share = 4 * reduced_length * (1.6151 / root - 1.2 - 0.28057 * root)
    return relative([(result.totals["fluxes/c/wall"], share * _FLOW_RATE)])


def _slit(peclet: float) -> Scene:
    dye = Scalar(diffusivity=1 / peclet, boundaries={"default": ScalarBoundary("insulated")})
    walls = {"x*": Periodic(), "y*": NoSlip()}
    flow = Flow(domain=Box([0, 0], [8, 1]), nu=1.0, boundaries=walls, sources=[Force([12, 0])], scalars={"dye": dye})
    return Scene(flow, Probes(None, "steady"), {"rtol": 0.03}, output=Output(dispersion=["dye"]))


def _taylor_aris(peclet: float, result: Result) -> tuple[Estimate, Any]:
    along = result.totals["dispersion/dye"].map(lambda tensors: tensors[:, 0, 0])
    return relative([(along, (1 + peclet**2 / 210) / peclet)])


def _settling(speed: float) -> Scene:
    dust = Particles(patch="start", settling=[0, 0, -speed], walls="stick")
    return Scene(_pipe(particles={"dust": dust}), Probes(None, "steady"), {"rtol": 0.01})


def _pich(speed: float, result: Result) -> tuple[Estimate, Any]:
    root = (0.75 * speed * _LENGTH) ** (1 / 3)
    share = 2 / math.pi * ((2 * root**3 - root) * math.sqrt(1 - root**2) + math.asin(root))
    return relative([(result.totals["particles/dust/shares/wall"], share)])


def _sine_flow() -> Scene:
    """u = (1 + cos t) sin y and v = (1 - cos t) sin x, whose inertia the pressure balances."""
    force = Force(["(nu*(1 + cos(t)) - sin(t))*sin(y)", "(nu*(1 - cos(t)) + sin(t))*sin(x)"])
    flow = Flow(
        domain=Box([0, 0], [2 * math.pi] * 2),
        nu=0.5,
        boundaries={"default": Periodic()},
        initial=["2*sin(y)", 0],
        sources=[force],
        scalars={"dye": Scalar(diffusivity=_MIXER_DIFFUSIVITY, initial="sin(x)", method="paths")},
    )
    return Scene(flow, Probes(2 * math.pi / _MIXER_MODES * _MIXER_PROBES, [_MIXER_TIME]), {"rtol": 0.01})


def _stirred(result: Result) -> tuple[Estimate, Any]:
    """By Strang's splitting into the two shears, each of which only shifts the rows of a Fourier series."""
    x, waves = 2 * math.pi / _MIXER_MODES * np.arange(_MIXER_MODES), np.fft.rfftfreq(_MIXER_MODES, 1 / _MIXER_MODES)

    def sheared(dye: np.ndarray, start: float, end: float, sign: float) -> np.ndarray:
        way = end - start + sign * (math.sin(end) - math.sin(start))
        change = -1j * way * np.outer(waves, np.sin(x)) - _MIXER_DIFFUSIVITY * (end - start) * waves[:, None] ** 2
        return np.fft.irfft(np.fft.rfft(dye, axis=0) * np.exp(change), axis=0)

    dye, times = np.outer(np.sin(x), np.ones(_MIXER_MODES)), np.linspace(0, _MIXER_TIME, 401)
    for start, middle, end in zip(times[:-1:2], times[1::2], times[2::2], strict=True):
        dye = sheared(sheared(sheared(dye, start, middle, 1).T, start, end, -1).T, middle, end, 1)
    return result.scalars["dye"], dye[tuple(_MIXER_PROBES.T)]


def _benchmark(scene: Any, compare: Any, value: float, tolerance: float, description: str, slow: bool) -> Benchmark:
    return Benchmark(partial(scene, value), tolerance, {}, partial(compare, value), description, slow)


BENCHMARKS = {
    "graetz": _benchmark(_absorbing_pipe, _graetz, 0.05, 0.01, "What an absorbing pipe leaves of a solute", True),
    "leveque": _benchmark(_absorbing_pipe, _leveque, 2.5e-5, 0.02, "Uptake from a thin layer in a pipe, Pe 4e5", True),
    "taylor_aris": _benchmark(_slit, _taylor_aris, 100.0, 0.02, "Dispersion between two plates, Pe 100", True),
    "deposition": _benchmark(_settling, _pich, 1 / 30, 0.005, "Settling in a pipe (Pich, 1972)", False),
    "chaotic_mixer": Benchmark(
        _sine_flow, 0.02, compare=_stirred, description="A dye in alternating sine flows, Pe 1e4", slow=True
    ),
}
