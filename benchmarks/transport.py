"""What whole paths cost as the Peclet number grows, beside NGSolve, and how often their bars hold."""

import math
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import erf

from bbmc_framework import (
    Estimate,
    Flow,
    Output,
    Particles,
    Result,
    Scalar,
    ScalarBoundary,
    Scene,
    SolvedField,
    load_scene,
    run,
    solve,
)
from bbmc_framework.tracing import walker
from bbmc_framework.tracing.walk.lanes import STEP_COUNT
from bbmc_plugins import Annulus, Box, Inlet, NoSlip, Outlet, Symmetry, Velocity

from . import turning_pipe
from .common import Rows, timed
from .fast_flows import peer_time
from .tally import Trial

_RTOL, _COVERAGE_RTOL = 0.02, 0.05
_PATIENCE = 10.0  # times bbmc's time, after which the peer is given up
_ELEMENTS = [(0.3, 2), (0.2, 2), (0.3, 3), (0.14, 2), (0.2, 3), (0.1, 2)]


def _mixing(peclet: float) -> tuple[float, Result]:
    began = time.process_time()
    result = run(turning_pipe.scene(peclet, _RTOL), threads=1)
    return time.process_time() - began, result


def mixing() -> Rows:
    run(turning_pipe.scene(1e3, 0.5))
    costs = []
    for peclet in (1e3, 1e4, 1e5, 1e6):
        (seconds, result), truth = _mixing(peclet), turning_pipe.mixing(peclet)
        index = result.totals["mixing/dye/far"]
        costs.append(seconds)
        figure = f"{seconds:.1f} s; {index.value[0]:.4f} ± {index.error[0]:.4f} for {truth:.4f}"
        yield f"Mixing index to 2 % at Pe {peclet:.0e}", figure, ""
    yield "Cost at Pe 1e6 over that at 1e3", f"{costs[-1] / costs[0]:.1f}", "at most 3"


def beside_elements() -> Rows:
    run(turning_pipe.scene(1e3, 0.5))
    seconds = timed(lambda: run(turning_pipe.scene(1e4, _RTOL)))[0]
    settings = [{"peclet": 1e4, "size": size, "order": order} for size, order in _ELEMENTS]
    truth = np.array([turning_pipe.mixing(1e4)])
    yield "Mixing index to 2 % at Pe 1e4: bbmc", f"{seconds:.1f} s", ""
    figure = peer_time("turning_pipe", "by_elements", settings, truth, _PATIENCE * seconds, _RTOL)
    yield "Mixing index to 2 % at Pe 1e4: NGSolve", figure, "at least 10 times as long"


def step() -> Rows:
    """An evaluation is of the velocity and its gradient, at random points."""
    for name, scene in (("a pipe", turning_pipe.scene(1e4, 0.1)), ("a mesh", _vessel())):
        each_step, field = _step_time(scene)
        x = np.random.default_rng(0).uniform(field._space.box[:, 0], field._space.box[:, 1], (100_000, 3)).T.copy()
        evaluation = min(timed(partial(field._space.at, field._tables[0, 0], x))[0] for _ in range(5)) / x.shape[1]
        figure = f"{each_step / evaluation:.1f} ({1e9 * each_step:.0f} ns)"
        yield f"A path's step in {name}, over one evaluation of the velocity", figure, "under 3"


def _step_time(scene: Scene) -> tuple[float, SolvedField]:
    spent, follow = np.zeros(2), walker.follow

    def counted(*args: Any) -> None:
        began = time.thread_time()
        follow(*args)
        spent[:] += time.thread_time() - began, args[6].report[STEP_COUNT]

    run(scene)
    with patch.object(walker, "follow", counted):
        field = run(scene, threads=1).solved_field
    return float(spent[0] / spent[1]), field


def _vessel() -> Scene:
    scene = load_scene("vessel", {"solver.rtol": 0.1})
    particles = {"cells": Particles(patch="inlet", diffusivity=1e-4 * scene.flow.nu, quantiles=[0.5])}
    return replace(scene, flow=replace(scene.flow, particles=particles), output=Output())


def _in_plug_flow(random: np.random.Generator, seed: int) -> Iterator[tuple[str, Estimate, float]]:
    """Two streams, at a Peclet number from 3e3 to 1e6."""
    diffusivity, way, offset = 10 ** random.uniform(-6, -3.5), random.uniform(1, 4), random.normal()
    dye = Scalar(diffusivity=diffusivity, boundaries={"xmin": ScalarBoundary("value", "where(y > 0.5, 1, 0)")})
    walls = {"xmin": Velocity([1, 0]), "xmax": Outlet(), "default": Symmetry()}
    flow = Flow(domain=Box([0, 0], [4, 1]), nu=1.0, boundaries=walls, scalars={"c": dye})
    output = Output(sections={"cut": {"center": [way, 0.5], "normal": [1, 0]}})
    point = [[way, 0.5 + offset * math.sqrt(2 * diffusivity * way)]]
    result = solve(flow, point, "steady", output=output, rtol=_COVERAGE_RTOL, seed=seed, threads=1)
    waves = math.pi * np.arange(1, 40_000, 2)
    yield "a concentration", result.scalars["c"], (1 + erf(offset / math.sqrt(2))) / 2
    left = (8 / waves**2) @ np.exp(-2 * diffusivity * way * waves**2)
    yield "a mixing index", result.totals["mixing/c/cut"], 1 - math.sqrt(left)


def _in_a_bend(random: np.random.Generator, seed: int) -> Iterator[tuple[str, Estimate, float]]:
    """Creeping flow round half a ring, which no spline holds exactly, past an outer wall that absorbs."""
    inner = random.uniform(0.7, 2)
    outer, r = inner + 1, np.linspace(inner, inner + 1, 2001)
    a, b = np.linalg.solve([[inner, 1 / inner], [outer, 1 / outer]], [inner * math.log(inner), outer * math.log(outer)])
    shape = a * r + b / r - r * np.log(r)
    scale = 1 / np.trapezoid(shape, r)
    speed = f"{scale}*({a}*y + {b}/y - y*log(y))"
    domain = (
        Annulus([0, 0], inner, outer).without(Box([-4, -4], [0, 4]), "ends").with_patch("feed", "x < 1e-9 and y > 0")
    )
    # The outlet is given too, so that nothing disturbs the flow.
    walls = {
        "feed": Velocity([speed, 0]),
        "ends": Velocity([f"-{speed.replace('y', 'abs(y)')}", 0]),
        "default": NoSlip(),
    }
    diffusivity = 10 ** random.uniform(-5.5, -4)
    laws = {
        "feed": ScalarBoundary("value", 1),
        "outer": ScalarBoundary("value", 0),
        "default": ScalarBoundary("insulated"),
    }
    flow = Flow(
        domain=domain,
        nu=100.0,
        boundaries=walls,
        scalars={"c": Scalar(diffusivity=diffusivity, boundaries=laws)},
        particles={"tracers": Particles(patch="feed", quantiles=[0.5], tracks=0)},
    )
    result = solve(flow, None, "steady", output=Output(fluxes=["outer"]), rtol=_COVERAGE_RTOL, seed=seed, threads=1)
    yield "an uptake", result.totals["fluxes/c/outer"], _uptake(r, scale * shape, diffusivity)
    times = math.pi * r[1:-1] / (scale * shape[1:-1])
    order = np.argsort(times)
    left = np.cumsum(shape[1:-1][order]) / shape.sum()
    yield "a median time", result.totals["particles/tracers/times/0.5"], float(np.interp(0.5, left, times[order]))


def _uptake(r: np.ndarray, speed: np.ndarray, diffusivity: float) -> float:
    """By the modes across the ring, on finite volumes."""
    from scipy.linalg import eigh_tridiagonal

    flow, conductance = (speed[1:] + speed[:-1]) / 2 * np.diff(r), diffusivity * r / (r[1] - r[0])
    conductance[0], conductance[-1] = 0.0, 2 * conductance[-1]
    rates, modes = eigh_tridiagonal(
        (conductance[1:] + conductance[:-1]) / flow, -conductance[1:-1] / np.sqrt(flow[1:] * flow[:-1])
    )
    return float((np.sqrt(flow) @ modes) ** 2 @ -np.expm1(-math.pi * rates))


def _in_a_channel(random: np.random.Generator, seed: int) -> Iterator[tuple[str, Estimate, float]]:
    """Beads settle from a flat inflow. The floor takes their speed times its length, however that develops."""
    settling = 10 ** random.uniform(-3, -1)
    beads = Particles(patch="xmin", settling=[0, -settling], walls="stick", tracks=0)
    walls = {"xmin": Inlet(flow_rate=1, profile="uniform"), "xmax": Outlet(), "default": NoSlip()}
    flow = Flow(
        domain=Box([0, 0], [4, 1]), nu=10 ** random.uniform(-1.5, 0), boundaries=walls, particles={"beads": beads}
    )
    result = solve(flow, None, "steady", rtol=_COVERAGE_RTOL, seed=seed, threads=1)
    yield "a share", result.totals["particles/beads/shares/ymin"], 4 * settling


def coverage() -> Rows:
    trials = defaultdict(list)
    for seed in range(int(os.environ.get("BBMC_SEEDS", 100))):
        random = np.random.default_rng(seed)
        for family in (_in_plug_flow, _in_a_bend, _in_a_channel):
            for kind, estimate, truth in family(random, seed):
                trials[kind].append(Trial.of(estimate, truth, 1.0 if kind == "a concentration" else truth))
    for kind, of_kind in trials.items():
        yield f"Coverage of {kind}", str(Trial.pooled(of_kind)), "at least 93 %"


MEASUREMENTS = [mixing, beside_elements, step, coverage]
