"""Where a result came from, and what must stay the same for it to be continued or merged."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import MISSING, Field, fields
from typing import Any

import numpy as np

from .. import __version__
from ..fields.graph import SHEAR_RATE, substitute
from ..fields.program import compile_formulas
from ..files.text import file_hash
from ..model.formulas import ANY_VELOCITY, Formulas, Terms, depends_on_time
from ..model.output import Output
from ..model.particles import ParticleForce, ParticleWall
from ..model.region import formulas_of, realise, trial_points
from ..running.method import Method
from ..running.problem import Problem
from ..scene.scene import Scene

_EFFORT = ("samples", "tolerance", "rtol", "max_seconds", "seed")
_NOT_THE_FLOW = ("format", "title", "solver", "probes", "output", "exact")
_INSTANTS = (np.arange(200) + 0.618) / 200


def provenance(scene: Scene, problem: Problem, name: str, method: Method, plugins: dict[str, str]) -> dict[str, Any]:
    origin = scene._origin if scene._origin and scene._origin.flow is scene.flow else None
    document = origin.document if origin else {}
    files = origin.hashes if origin else {}
    settings = {each.name: getattr(method, each.name) for each in fields(method) if each.name not in _EFFORT}
    keys = {key: value for key, value in document.items() if key not in _NOT_THE_FLOW}
    keys |= {"solver": {"method": name} | settings, "output": _output_keys(scene.output)}
    keys |= {"probes": {"times": np.asarray(scene.probes.times).tolist()}}
    # A file is known by its content, so that a scene can be moved.
    identity = {key: value for key, value in _flattened(keys) if not key.endswith("file")}
    identity |= {f"the content of input file {number}": digest for number, digest in enumerate(files.values(), 1)}
    identity["the positions of the probes"] = hashlib.sha256(scene.probes.points.tobytes()).hexdigest()
    behaviour, details = _behaviour(problem)
    for key, value in settings.items():
        if key.endswith("file") and value is not None:
            details[f"the content of solver.{key}"] = file_hash(value)
    found = {"version": __version__, "plugins": plugins, "scene": document, "files": files, "seeds": [method.seed]}
    return found | {"identity": identity | behaviour, "details": details, "at_default": _at_default(scene, method)}


def _output_keys(output: Output) -> dict[str, Any]:
    totals = {name: {"type": type(each).__name__} | vars(each) for name, each in output.totals.items()}
    return vars(output) | {"totals": totals}


def _at_default(scene: Scene, method: Method) -> dict[str, bool]:
    """Every option of this version, and whether it has its default. A version without it then ran alike."""
    solver = {
        f"solver.{option.name}": option.name not in scene.solver or _has_default(method, option)
        for option in fields(method)
        if option.name not in _EFFORT
    }
    return solver | {f"output.{option.name}": _has_default(scene.output, option) for option in fields(scene.output)}


def _has_default(settings: Any, option: Field[Any]) -> bool:
    default = option.default if option.default_factory is MISSING else option.default_factory()
    texts = [dict(_flattened({option.name: value})) for value in (default, getattr(settings, option.name))]
    return default is not MISSING and texts[0] == texts[1]


def _flattened(table: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", json.dumps(json.loads(json.dumps(value, default=str), parse_int=float))


def fields_of(formulas: Formulas) -> tuple[Terms, Terms]:
    """All given fields: those in the fluid, and those on walls. What depends on the flow gets an arbitrary one."""
    formulas = formulas.seeing(velocity=ANY_VELOCITY)
    inside, walls = formulas.initial | formulas.pressure | formulas.forces, formulas.walls | formulas.outlet_pressure
    walls |= formulas.lumped_laws | {f"the slip of {key}": rows for key, rows in formulas.slip_lengths.items()}
    for name, law in formulas.viscosity.items():
        inside[name] = [substitute(law, {SHEAR_RATE: 10.0**power})[0] for power in range(-4, 7, 2)]
    for name in formulas.flow.scalars:
        walls |= formulas.scalar_exchange(name)
        inside |= formulas.scalar_initial(name) | formulas.scalar_source(name)
        walls |= formulas.scalar_walls(name, "value") | formulas.scalar_walls(name, "flux")
    return inside, walls


def _points(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    domain = problem.flow.domain
    points = np.hstack([problem.points[:64].T, *(trial_points(domain, seed) for seed in range(16))])
    return points, realise(formulas_of(domain, "signed_distance"), points)[0]


def monitor_points(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Fixed points in the fluid, and on its walls."""
    (points, distance), domain = problem.built(_points), problem.flow.domain
    return points[:, distance < 0], realise(formulas_of(domain, "nearest_wall"), points) if domain.patches else points


def monitor_times(problem: Problem, shares: Any) -> np.ndarray:
    """At these shares of the run, or of a long time if it seeks a steady state."""
    start = problem.flow.initial_time
    return np.asarray(start + np.multiply(shares, min(problem.times[-1] - start, 1e3)))


def _behaviour(problem: Problem) -> tuple[dict[str, str], dict[str, str]]:
    """Sums of each field at fixed points. They notice a change in Python code, which no key shows."""
    flow, details = problem.flow, {}
    found = {
        "the fluid": repr([float(flow.nu), float(flow.rho), float(flow.initial_time)]),
        "the domain": _checksum(problem.built(_points)[1]),
    }
    found["the kinds of boundary and pressure"] = repr(
        [flow.kinds, flow.pressure if isinstance(flow.pressure, str) else "given"]
    )
    details["the initial states"] = repr(sorted((patch, list(state)) for patch, state in flow.initial_states.items()))
    for name, particles in flow.particles.items():
        found[f"the particles {name}"] = repr([_described(value) for value in vars(particles).values()])
    for name, scalar in flow.scalars.items():
        details[f"the method of {name}"] = scalar.method
        found[f"the diffusivity of {name}"] = repr(float(scalar.diffusivity))
        details[f"the kinds of boundary of {name}"] = repr([each.type for each in flow.scalar_conditions(name)])
    for terms, x in zip(fields_of(problem.formulas(0)), monitor_points(problem), strict=True):
        for name, rows in terms.items():
            native = compile_formulas(rows)
            values = [native(list(x), time) for time in monitor_times(problem, (0.31, 0.93))]
            found[f"the values of {name}"] = _checksum(np.ravel(values))
            if depends_on_time({name: rows}):
                values = [native(list(x[:, -64:]), time) for time in monitor_times(problem, _INSTANTS)]
                details[f"the course in time of {name}"] = _checksum(np.ravel(values))
    return found, details


def _described(value: Any) -> Any:
    """A component is known by its type and its numbers, since its default text has an address."""
    if isinstance(value, tuple | list):
        return list(map(_described, value))
    if isinstance(value, ParticleForce | ParticleWall):
        return type(value).__name__, [one for one in vars(value).values() if isinstance(one, int | float | str | tuple)]
    return value


def _checksum(values: np.ndarray) -> str:
    """In few enough digits to be the same on another machine."""
    weighted = np.where(np.isfinite(values), values, 0) * np.linspace(1, 2, len(values))
    return f"{np.abs(weighted).sum():.8g} {np.maximum(weighted, 0).sum():.8g}"
