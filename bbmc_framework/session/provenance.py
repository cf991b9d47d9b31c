"""Where a result came from, and what must stay the same for it to be continued or merged."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from .. import __version__
from ..fields.program import compile_formulas
from ..model.domain import formulas_of, realise, trial_points
from ..running.method import Method
from ..running.problem import Problem
from ..scene.scene import Scene

_EFFORT = ("samples", "tolerance", "rtol", "max_seconds", "seed")
_NOT_THE_FLOW = ("format", "title", "solver", "probes", "output", "exact")


def provenance(scene: Scene, problem: Problem, name: str, method: Method, plugins: dict[str, str]) -> dict[str, Any]:
    origin = scene._origin if scene._origin and scene._origin.flow is scene.flow else None
    document = origin.document if origin else {}
    files = {key: _file_hash(path) for key, path in origin.reader.files.items()} if origin else {}
    settings = {each.name: getattr(method, each.name) for each in fields(method) if each.name not in _EFFORT}
    keys = {key: value for key, value in document.items() if key not in _NOT_THE_FLOW}
    keys |= {"solver": {"method": name} | settings, "output": asdict(scene.output)}
    keys |= {"probes": {"times": np.asarray(scene.probes.times).tolist()}}
    # A file is known by its content, so that a scene can be moved.
    identity = {key: value for key, value in _flattened(keys) if not key.endswith("file")}
    identity |= {f"the content of input file {number}": digest for number, digest in enumerate(files.values(), 1)}
    identity["the positions of the probes"] = hashlib.sha256(scene.probes.points.tobytes()).hexdigest()
    identity |= _behaviour(problem)
    found = {"version": __version__, "plugins": plugins, "scene": document, "files": files, "seeds": [method.seed]}
    return found | {"identity": identity}


def _file_hash(path: Any) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flattened(table: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", json.dumps(json.loads(json.dumps(value, default=str), parse_int=float))


def _behaviour(problem: Problem) -> dict[str, str]:
    """Sums of each field at fixed points. They notice a change in Python code, which no key shows."""
    flow, formulas = problem.flow, problem.formulas(0)
    points = np.hstack([problem.points[:64].T, *(trial_points(flow.domain, seed) for seed in range(16))])
    (distance,) = realise(formulas_of(flow.domain, "signed_distance"), points)
    found = {
        "the fluid": repr([float(flow.nu), float(flow.rho), float(flow.initial_time)]),
        "the domain": _checksum(distance),
    }
    found["the kinds of boundary and pressure"] = repr(
        [flow.kinds, flow.pressure if isinstance(flow.pressure, str) else "given"]
    )
    inside, walls = formulas.initial | formulas.pressure | formulas.forces, formulas.walls | formulas.outlet_pressure
    for name, scalar in flow.scalars.items():
        found[f"the diffusivity of {name}"] = repr(float(scalar.diffusivity))
        inside |= formulas.scalar_initial(name) | formulas.scalar_source(name)
        walls |= formulas.scalar_walls(name, "value") | formulas.scalar_walls(name, "flux")
    on_wall = realise(formulas_of(flow.domain, "nearest_wall"), points) if flow.domain.patches else points
    duration = min(problem.times[-1] - flow.initial_time, 1e3)
    for terms, x in ((inside, points[:, distance < 0]), (walls, on_wall)):
        for name, rows in terms.items():
            values = [compile_formulas(rows)(list(x), flow.initial_time + share * duration) for share in (0.31, 0.93)]
            found[f"the values of {name}"] = _checksum(np.ravel(values))
    return found


def _checksum(values: np.ndarray) -> str:
    """In few enough digits to be the same on another machine."""
    weighted = np.where(np.isfinite(values), values, 0) * np.linspace(1, 2, len(values))
    return f"{np.abs(weighted).sum():.8g} {np.maximum(weighted, 0).sum():.8g}"
