"""Flows with exact velocities, pressures, forces and flow rates. The error model was tuned on none but the first.

Layers have little noise, so each seed also draws its own geometry, viscosity and probes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbmc_framework import Domain, Flow, Output
from bbmc_plugins import Annulus, Ball, Box, Cylinder, NoSlip, Outlet, Velocity

_PROBES = 6


@dataclass(frozen=True)
class Case:
    """`truth` has the keys of a result's estimates and totals."""

    flow: Flow
    points: np.ndarray
    times: Any
    output: Output
    truth: dict[str, np.ndarray]


def probes_in(domain: Domain, random: np.random.Generator) -> np.ndarray:
    x = random.uniform(domain.bounds[0], domain.bounds[1], (2000, domain.dimension)).T
    return np.asarray(x[:, domain.signed_distance(x) < 0][:, :_PROBES])


def stokes_sphere(random: np.random.Generator) -> Case:
    """Creeping flow past a sphere, in a box whose walls move as the unbounded flow does."""
    radius, nu, stream = random.uniform(0.3, 0.5), 1e4, random.normal(size=3)
    stream, half = stream / np.linalg.norm(stream), random.uniform(0.85, 1.15, 3)

    def velocity(x: Any, t: Any = 0.0) -> list[Any]:
        share, along = (
            radius / np.sqrt(sum(each * each for each in x)),
            sum(a * b for a, b in zip(x, stream, strict=True)),
        )
        radial = 0.75 * (share**3 - share) * along * (share / radius) ** 2
        return [u * (1 - 0.75 * share - 0.25 * share**3) + radial * each for u, each in zip(stream, x, strict=True)]

    domain = Box(list(-half), list(half)).without(Ball([0, 0, 0], radius), "sphere")
    flow, x = (
        Flow(domain=domain, nu=nu, boundaries={"sphere": NoSlip(), "default": Velocity(velocity)}),
        probes_in(domain, random),
    )
    truth = {
        "velocity": np.transpose(velocity(x)),
        "pressure": -1.5 * nu * radius * (stream @ x) / np.linalg.norm(x, axis=0) ** 3,
        "forces/sphere": 6 * np.pi * nu * radius * stream,
    }
    return Case(flow, x.T, "steady", Output(forces=["sphere"]), truth)


def turning_sphere(random: np.random.Generator) -> Case:
    """Creeping flow around a turning sphere, in a box whose walls move as the unbounded flow does."""
    radius, nu, half = random.uniform(0.3, 0.5), 1e4, random.uniform(0.75, 1.0, 3)
    spin = random.normal(size=3)

    def velocity(x: Any, t: Any = 0.0) -> list[Any]:
        share = (radius / np.sqrt(sum(each * each for each in x))) ** 3
        return [share * (spin[i - 2] * x[i - 1] - spin[i - 1] * x[i - 2]) for i in range(3)]

    domain = Box(list(-half), list(half)).without(Ball([0, 0, 0], radius), "sphere")
    flow, x = Flow(domain=domain, nu=nu, boundaries={"default": Velocity(velocity)}), probes_in(domain, random)
    truth = {"velocity": np.transpose(velocity(x)), "torques/sphere": -8 * np.pi * nu * radius**3 * spin}
    return Case(flow, x.T, "steady", Output(torques=["sphere"]), truth)


def annular_pipe(random: np.random.Generator) -> Case:
    """A pressure drives the flow between a rod and a pipe, which lie along no axis."""
    inner, length, nu, axis = (
        random.uniform(0.25, 0.45),
        random.uniform(0.8, 1.4),
        random.uniform(0.5, 2),
        random.normal(size=3),
    )
    axis, drop = axis / np.linalg.norm(axis), 20.0
    rod = Cylinder(list(-axis), list((length + 1) * axis), inner)
    domain = Cylinder([0, 0, 0], list(length * axis), 1.0).without(rod, "rod")
    flow = Flow(domain=domain, nu=nu, boundaries={"start": Outlet(drop), "end": Outlet(), "default": NoSlip()})
    x, push, slope = probes_in(domain, random), drop / length / (4 * nu), (1 - inner**2) / np.log(1 / inner)
    r = np.linalg.norm(x - np.outer(axis, axis @ x), axis=0)
    truth = {
        "velocity": np.outer(push * (1 - r**2 + slope * np.log(r)), axis),
        "pressure": drop * (1 - axis @ x / length),
        "forces/rod": 2 * np.pi * length * nu * push * (slope - 2 * inner**2) * axis,
        "flow_rates/end": np.asarray(np.pi * push / 2 * (1 - inner**4 - (1 - inner**2) * slope)),
    }
    return Case(flow, x.T, "steady", Output(forces=["rod"], flow_rates=["end"]), truth)


def spiral(random: np.random.Generator) -> Case:
    """Hamel's flow from a porous turning cylinder to another: u_r = q / r, u_theta = a / r + b r^(1 + q / nu)."""
    outer, nu, a, b = random.uniform(1.8, 2.6), random.uniform(0.1, 0.3), 1.0, random.uniform(-0.1, 0.1)
    q = random.uniform(0.5, 1.5) * nu
    k = q / nu

    def velocity(x: Any, t: Any = 0.0) -> list[Any]:
        squared = x[0] ** 2 + x[1] ** 2
        spin = a / squared + b * squared ** (k / 2)
        return [q * x[0] / squared - spin * x[1], q * x[1] / squared + spin * x[0]]

    def pressure(r: np.ndarray) -> np.ndarray:
        return np.asarray(
            -(q * q + a * a) / (2 * r * r) + 2 * a * b * r**k / k + b * b * r ** (2 + 2 * k) / (2 + 2 * k)
        )

    domain, radii = Annulus([0, 0], 1.0, outer), 1 + (outer - 1) * (np.arange(4000) + 0.5) / 4000
    x = probes_in(domain, random)
    truth = {
        "velocity": np.transpose(velocity(x)),
        "pressure": pressure(np.hypot(*x)) - np.average(pressure(radii), weights=radii),
        "torques/inner": np.asarray(2 * np.pi * nu * (k * b - 2 * a)),
    }
    flow = Flow(domain=domain, nu=nu, boundaries={"default": Velocity(velocity)})
    return Case(flow, x.T, "steady", Output(torques=["inner"]), truth)


def pulsing_channel(random: np.random.Generator) -> Case:
    """Womersley's flow between two plates, driven by the pressure at one end."""
    nu, length, time = random.uniform(0.02, 0.1), random.uniform(1.5, 3), random.uniform(2, 6)
    root, phase = complex(np.sqrt(1j / nu)), np.exp(1j * time)

    def profile(y: np.ndarray) -> np.ndarray:
        return np.asarray(-1j * (1 - np.cosh(root * y) / np.cosh(root)))

    walls = {"xmin": Outlet(f"{length}*cos(t)"), "xmax": Outlet(), "default": NoSlip()}
    domain = Box([0, -1], [length, 1])
    flow = Flow(domain=domain, nu=nu, boundaries=walls, initial=lambda x, t: [profile(x[1]).real, 0 * x[1]])
    x = probes_in(domain, random)
    truth = {
        "velocity": np.outer((phase * profile(x[1])).real, [1, 0]),
        "pressure": (length - x[0]) * phase.real,
        "forces/ymax": np.array([(-1j * nu * length * phase * root * np.tanh(root)).real, length**2 / 2 * phase.real]),
        "flow_rates/xmax": np.asarray((-2j * phase * (1 - np.tanh(root) / root)).real),
    }
    return Case(flow, x.T, [time], Output(forces=["ymax"], flow_rates=["xmax"]), truth)


CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "Stokes's sphere, 3D": stokes_sphere,
    "Turning sphere, 3D": turning_sphere,
    "Annular pipe, 3D": annular_pipe,
    "Hamel's spiral": spiral,
    "Pulsing channel": pulsing_channel,
}
