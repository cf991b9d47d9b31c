"""Whether a claimed exact solution solves its flow, by central differences."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..fields.program import compile_formulas
from ..layers.scheme.viscosity import ViscosityLaw
from ..model.formulas import Formulas, total
from ..scene.scene import Scene
from .sampling import in_fluid, on_wall, query, require

Field = Callable[[np.ndarray, float], np.ndarray]
_STEP = 3e-4  # of the domain's size


def check_solution(scene: Scene, rtol: float = 1e-3) -> None:
    """The scene's exact velocity meets the momentum equation, the walls, the initial field and incompressibility.

    Walls with slip are not checked. Where the pressure is to be solved for, the residual need only be a gradient.
    `rtol` is relative to the largest term of each equation.
    """
    if scene.exact is None:
        raise AssertionError("the scene has no exact velocity")
    flow, formulas = scene.flow, Formulas(scene.flow)
    domain, count = flow.domain, flow.dimension
    exact = _field(formulas.of_field(scene.exact, count))
    formulas = formulas.seeing(velocity=formulas.of_field(scene.exact, count))
    source = _field(total(formulas.pressure | formulas.forces, count))
    step = _STEP * domain.length
    points = (
        in_fluid(domain, depth=10 * step)[:, :500] if domain.bounded else np.reshape(scene.probes.points, (-1, count)).T
    )
    last = scene.probes.instants[-1]
    time = float(last) if np.isfinite(last) else 1e30
    pause = 1e-4 * (time - flow.initial_time)
    speed = np.abs(exact(points, time)).max()

    def strain(x: np.ndarray) -> np.ndarray:
        slopes = _slopes(lambda x: exact(x, time), x, step)
        return np.asarray(slopes + slopes.swapaxes(0, 1))

    def stress(x: np.ndarray) -> np.ndarray:
        rates = np.sqrt((strain(x) ** 2).sum(axis=(0, 1)) / 2)
        return np.asarray(ViscosityLaw(formulas).at(x, rates, time) * strain(x))

    def terms(x: np.ndarray) -> np.ndarray:
        velocity, shifts = exact(x, time), step * np.eye(count)[:, :, None]
        change = (exact(x, time + pause) - exact(x, time - pause)) / (2 * pause)
        advection = np.einsum("jn,jin->in", velocity, _slopes(lambda x: exact(x, time), x, step))
        curvature = sum(exact(x + shift, time) - 2 * velocity + exact(x - shift, time) for shift in shifts) / step**2
        if formulas.viscosity:
            curvature = np.einsum("jjin->in", _slopes(stress, x, step)) / flow.nu
        return np.array([change, advection, -flow.nu * curvature, -source(x, time)])

    parts = terms(points)
    allowed = rtol * max(np.abs(parts).max(), flow.nu * speed / domain.length**2)
    if flow.pressure == "solve":
        slopes = _slopes(lambda x: terms(x).sum(axis=0), points, 5 * step)
        curl = np.abs(slopes - slopes.swapaxes(0, 1)).max(axis=(0, 1))
        require(
            curl <= 10 * max(allowed / domain.length, rtol * np.abs(slopes).max()),
            points,
            "no pressure can balance the momentum equation",
        )
    else:
        require(np.abs(parts.sum(axis=0)).max(axis=0) <= allowed, points, "the momentum equation does not hold")
    if flow.pressure != "none":
        slopes = _slopes(lambda x: exact(x, time), points, step)
        require(
            np.abs(np.trace(slopes)) <= rtol * max(np.abs(slopes).max(), speed / domain.length),
            points,
            "the velocity has a divergence",
        )
    if domain.patches:
        wall = on_wall(domain)
        gives_velocity = np.array([law.gives_velocity for law in formulas.laws])
        wall = wall[:, gives_velocity[query(domain, "patch", wall).astype(int)]]
        misfit = np.abs(exact(wall, time) - _field(total(formulas.walls, count))(wall, time)).max(axis=0)
        require(misfit <= 5 * rtol * speed, wall, "the velocity is not that of the wall")
    if np.isfinite(last):
        start = _field(total(formulas.initial, count))(points, flow.initial_time)
        misfit = np.abs(exact(points, flow.initial_time + 1e-6 * pause) - start).max(axis=0)
        require(
            misfit <= rtol * max(speed, np.abs(start).max()),
            points,
            "the velocity does not start from the initial field",
        )


def _field(formulas: Sequence[Any]) -> Field:
    native = compile_formulas(formulas)
    return lambda x, t: native(list(x), t)


def _slopes(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: float) -> np.ndarray:
    """With the direction of the derivative first."""
    return np.array([function(x + shift) - function(x - shift) for shift in step * np.eye(len(x))[:, :, None]]) / (
        2 * step
    )
