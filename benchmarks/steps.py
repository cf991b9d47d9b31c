"""The cost of a path step."""

import os
import re
import tempfile
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np

from bbmc_framework import Flow, Probes, Scene, jit, kernel, load_scene, run
from bbmc_framework.fields import program
from bbmc_framework.fields.codegen import Module
from bbmc_framework.fields.expression import Expression
from bbmc_framework.fields.jit import OPTIONS
from bbmc_framework.fields.loop import plain_loop
from bbmc_framework.sampling import layout, streams
from bbmc_plugins import Ball, Box, Force, Mesh, NoSlip, PressureGradient

from . import scalar
from .common import Rows, couette, quickest, reference_step, sphere_file, step_time, timed


def plain_c() -> Rows:
    if "BBMC_REFERENCE" not in os.environ:
        yield "Steps a second over paper_reference.c", "skipped: give --reference FILE", "10, 6"
        return
    with reference_step() as reference:
        c, *own = quickest(reference, *(partial(step_time, couette(wall=wall)) for wall in ("segment", "bridge")))
    for wall, seconds, target in zip(("segment", "bridge"), own, (10, 6), strict=True):
        yield (
            f"Steps a second over paper_reference.c, {wall}",
            f"{c / seconds:.1f} ({seconds * 1e9:.1f} and {c * 1e9:.0f} ns)",
            f"at least {target}",
        )


@jit
def _draw(keys: Any, bits: Any, noise: Any, rounds: int) -> None:
    for draw in range(rounds):
        streams.draw_noise(keys, len(keys), np.uint64(draw), 2, False, bits, noise)


def gaussians() -> Rows:
    keys, work = np.random.default_rng(0).random(1024), layout.new_workspace(2)

    def own() -> float:
        return timed(lambda: _draw(keys, work.bits, work.noise, 20_000))[0] / 20_000 / len(keys)

    def library() -> float:
        return timed(lambda: np.random.default_rng(0).standard_normal(2 * 10**6))[0] / 1e6

    pair, numpy_pair, step = quickest(own, library, partial(step_time, couette(wall="segment")))
    yield (
        "A step over drawing its Gaussians",
        f"{step / pair:.1f} ({pair * 1e9:.1f} ns; NumPy's take {numpy_pair * 1e9:.0f})",
        "at most 3",
    )


def scalar_numba() -> Rows:
    cases: dict[str, Any] = {
        "lamb_oseen": (scalar.vortex, scalar.vortex_push, [1.0, 0.0], 1e-3),
        "beltrami_bend": (scalar.beltrami, scalar.beltrami_push, [1.0, 0.5, 0.0], 0.3),
    }
    for name, (initial, source, point, time) in cases.items():
        keys = {"domain": {"type": "free", "dimension": len(point)}, "boundary": {}, "probes.points": [point]}
        scene = load_scene(name, keys | {"solver.step": time / 8, "solver.samples": 100_000})
        sample = partial(
            scalar.sampler(initial, source, scene.flow.nu, len(point)), (*point, 0.0)[:3], 8, time / 8, 10_000
        )
        assert abs(sample() - run(scene).velocity.value[0, 1]) < 0.3
        plain, own = quickest(lambda: timed(sample)[0] / 10_000 / 255, partial(step_time, scene))  # noqa: B023
        yield (
            f"Steps a second over a scalar numba sampler, {name}",
            f"{plain / own:.1f} ({own * 1e9:.1f} and {plain * 1e9:.0f} ns)",
            "at least 5",
        )


def threads() -> Rows:
    one, two = quickest(*(partial(step_time, couette(samples=600_000), count) for count in (1, 2)), repeats=3)
    yield "Two threads over one, pointwise", f"{one / two:.2f}", "at least 1.8"


def mesh_and_shape() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        domains = Ball([0, 0, 0], 1), Mesh(sphere_file(folder, 1e5))
    flows = [
        Flow(domain=each, nu=1, boundaries={"default": NoSlip()}, pressure=PressureGradient([-1, 0, 0]))
        for each in domains
    ]
    for place, point in (("near the wall", [0.7, 0.2, 0.3]), ("at the centre", [0, 0, 0])):
        scenes = [Scene(flow, Probes([point], [0.04]), {"method": "branching", "samples": 30_000}) for flow in flows]
        shape, mesh = quickest(*(partial(step_time, scene) for scene in scenes))
        yield (
            f"A step in a mesh over one in a ball, {place}",
            f"{mesh / shape:.1f} ({mesh * 1e9:.0f} and {shape * 1e9:.0f} ns)",
            "at most 3",
        )


@kernel(outputs=2)
def _swirl(x: float, y: float, t: float) -> Any:
    size = t / (1 + x * x + y * y)
    return -size * y, size * x


def _swirl_on_arrays(x: Any, t: Any) -> Any:
    size = t / (1 + (x * x).sum(axis=0))  # a reduction, which cannot be recorded, so NumPy itself runs
    return -size * x[1], size * x[0]


def plugin_levels() -> Rows:
    flow = Flow(domain=Box([-1, -1], [1, 1]), nu=1, boundaries={"default": NoSlip()}, pressure="none")
    values = ["-t*y/(1 + x*x + y*y)", "t*x/(1 + x*x + y*y)"], lambda x, t: _swirl(x[0], x[1], t), _swirl_on_arrays
    solver = {"method": "branching", "samples": 100_000}
    scenes = [Scene(replace(flow, sources=[Force(each)]), Probes([[0.3, 0]], [0.1]), solver) for each in values]
    built_in, compiled, arrays = quickest(*(partial(step_time, scene) for scene in scenes))
    yield "A numba plugin over a built-in", f"{compiled / built_in:.2f}", "at most 1.2"
    yield "A NumPy plugin over a built-in", f"{arrays / built_in:.1f}", "at most 10"


def vectorised() -> Rows:
    """Counts the instructions on 256-bit or wider registers in the generated x86 code."""
    work, row = layout.new_workspace(2), np.zeros(64)
    loops = {
        streams.hash_keys: (row, 64, np.uint64(1), work.bits),
        streams.gaussian_pairs: (work.bits, 64, *work.noise[:2]),
        streams.exponentials: (work.bits, 64, *work.noise[:2]),
        layout.add_row: (row, 1.0, row.copy(), 64),
    }
    listings = {}
    for function, args in loops.items():
        (fresh := numba.njit(**OPTIONS)(function.py_func))(*args)
        listings[function.__name__] = fresh.inspect_asm(fresh.signatures[0])
    text = Module(plain_loop([Expression("exp(-x*y) * sin(x)").formula]).lowered()).text
    listings["a formula with exp and sin"] = program.target_machine().emit_assembly(program.llvm.parse_assembly(text))
    for name, listing in listings.items():
        yield f"Wide instructions in {name}", str(len(re.findall(r"\n\t.*[yz]mm", listing))), "some"


MEASUREMENTS = [plain_c, gaussians, scalar_numba, threads, mesh_and_shape, plugin_levels, vectorised]
