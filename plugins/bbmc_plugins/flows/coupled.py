"""Walls, sources and fluids that depend on the flow, against exact solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bbmc_framework import Benchmark, Estimate, Flow, Output, Probes, Result, Scalar, Scene, Waveform

from ..boundaries import Inlet, NoSlip, Periodic, PressureOpening, Resistance, Rotating, Slip, Transfer, Windkessel
from ..shapes import Annulus, Ball, Box
from ..sources import Force, Porous, RotatingFrame
from ..viscosities import CarreauYasuda, PowerLaw, ViscosityExpression
from .comparing import relative

_ACROSS = np.linspace(0, 0.95, 12)
_TIMES = np.linspace(0.1, 1.5, 15)
_SOLVER = {"rtol": 0.005}


def _channel(speed: Callable[[Any], Any], sources: Any = (), nu: float = 0.5, viscosity: Any = None) -> Scene:
    """A unit force between walls at y = -1 and 1."""
    walls, sources = {"x*": Periodic(), "default": NoSlip()}, [Force([1, 0]), *sources]
    flow = Flow(domain=Box([0, -1], [1, 1]), boundaries=walls, sources=sources, nu=nu, viscosity=viscosity)
    return Scene(
        flow, Probes([[0.5, y] for y in _ACROSS], "steady"), _SOLVER, exact=lambda x, t: [speed(x[1]), 0 * x[1]]
    )


def slip_couette() -> Scene:
    """A cylinder turns inside one with slip. The slip follows the shear rate, not the normal derivative."""
    walls = {"inner": Rotating(1.0), "outer": Slip(0.5)}
    a, b = np.linalg.solve(np.array([[1, 1], [2, 1 / 2 - 2 * 0.5 / 4]]), [1, 0])
    return Scene(
        Flow(domain=Annulus([0, 0], 1, 2), nu=0.5, boundaries=walls),
        Probes([[1.05 + each, 0] for each in _ACROSS], "steady"),
        _SOLVER,
        exact=lambda x, t: [-x[1] * (a + b / (x[0] ** 2 + x[1] ** 2)), x[0] * (a + b / (x[0] ** 2 + x[1] ** 2))],
    )


def brinkman() -> Scene:
    return _channel(lambda y: 0.08 * (1 - np.cosh(5 * y) / np.cosh(5)), [Porous(0.04)])


def ekman() -> Scene:
    """A unit force between two plates that turn about their normal."""

    def exact(x: Any, t: Any) -> Any:
        root = np.sqrt(2j * 2.0 / 0.5)
        velocity = (1 - np.cosh(root * np.asarray(x[2])) / np.cosh(root)) / (2j * 2.0)
        return [velocity.real, velocity.imag, 0 * velocity.real]

    # A periodic pressure cannot hold the centrifugal force, so a force takes that out.
    sources = [RotatingFrame(2.0), Force(["1 - 4*x", "-4*y", 0])]
    walls = {"z*": NoSlip(), "default": Periodic()}
    flow = Flow(domain=Box([0, 0, -1], [1, 1, 1]), nu=0.5, boundaries=walls, sources=sources)
    return Scene(flow, Probes([[0.5, 0.5, z] for z in _ACROSS], "steady"), {"rtol": 0.01}, exact=exact)


def power_law() -> Scene:
    """The limit `nu_max` changes the speed by less than 1e-5."""
    return _channel(lambda y: (1 - np.abs(y) ** 3) / 3, nu=1.0, viscosity=PowerLaw(1.0, 0.5, nu_max=40.0))


def carreau_yasuda() -> Scene:
    def speed(y: Any) -> Any:
        rates = np.linspace(0, 10, 100_001)
        heights = rates * (0.1 + 1.9 * (1 + (3 * rates) ** 2) ** -0.3)  # where the stress is that of each rate
        lost = np.append(0, np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(heights)))
        return np.interp(1, heights, lost) - np.interp(np.abs(np.asarray(y)), heights, lost)

    return _channel(speed, nu=0.1, viscosity=CarreauYasuda(2.0, 3.0, 2.0, 0.4))


def layered_viscosity() -> Scene:
    return _channel(lambda y: np.log(2 / (1 + y * y)) / 2, nu=1.0, viscosity=ViscosityExpression("1 + y**2"))


def cooled_disc() -> Scene:
    heat = Scalar(diffusivity=1.0, source=1.0, boundaries={"default": Transfer(2.0, 3.0)})
    flow = Flow(domain=Ball([0, 0], 1), nu=1.0, boundaries={"default": NoSlip()}, scalars={"T": heat})
    return Scene(flow, Probes([[r, 0] for r in _ACROSS], "steady"), _SOLVER)


def _disc_temperature(result: Result) -> tuple[Estimate, Any]:
    return result.scalars["T"], 3.25 + (1 - result.positions[:, 0] ** 2) / 4


def resisted_channel() -> Scene:
    """The channel's own resistance is 12 rho nu length / height^3."""
    walls = {"xmin": PressureOpening(30.0), "xmax": Resistance(36.0), "default": NoSlip()}
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=0.5, rho=2.0, boundaries=walls)
    return Scene(flow, Probes([[x, 0.5] for x in 2 * _ACROSS], "steady"), _SOLVER, output=Output(flow_rates=["xmax"]))


def _resisted(result: Result) -> tuple[Estimate, Any]:
    return relative([(result.totals["flow_rates/xmax"], 0.5), (result.pressure, 30 - 6 * result.positions[:, 0])])


def windkessel() -> Scene:
    """A tabulated ramp of the flow rate, Q = t."""
    ramp = Waveform([0, 1, 2], [0, 1, 2])
    walls = {
        "xmin": Inlet(lambda x, t: ramp(t)),
        "xmax": Windkessel(20.0, 0.01, 50.0, initial=30.0),
        "default": NoSlip(),
    }
    flow = Flow(domain=Box([0, 0], [2, 1]), nu=0.5, rho=2.0, boundaries=walls)
    return Scene(flow, Probes([[2, 0.5]], _TIMES), _SOLVER)


def _charging(result: Result) -> tuple[Estimate, Any]:
    t = result.times
    return relative([(result.pressure, 20 * t + 50 * (t - 0.5) + 55 * np.exp(-2 * t))])


BENCHMARKS = {
    "slip_couette": Benchmark(slip_couette, 0.005, description="Couette flow inside a cylinder with slip"),
    "brinkman": Benchmark(brinkman, 4e-4, description="Brinkman flow in a porous channel"),
    "ekman": Benchmark(ekman, 0.003, description="Ekman layers between turning plates"),
    "power_law": Benchmark(power_law, 0.002, description="A power-law fluid in a channel"),
    "carreau_yasuda": Benchmark(carreau_yasuda, 0.003, description="A Carreau-Yasuda fluid in a channel"),
    "layered_viscosity": Benchmark(layered_viscosity, 0.002, description="A viscosity that varies across a channel"),
    "cooled_disc": Benchmark(cooled_disc, 0.002, compare=_disc_temperature, description="Heat lost by a curved wall"),
    "resisted_channel": Benchmark(
        resisted_channel,
        0.005,
        compare=_resisted,
        description="A channel between a pressure and a resistance, relative",
    ),
    "windkessel": Benchmark(
        windkessel, 0.005, compare=_charging, description="The pressure of a Windkessel on a ramp, relative"
    ),
}
