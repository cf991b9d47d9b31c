"""Build a `Scene` from a file or from the name of a registered flow."""

import os
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, blaming
from ..files.text import file_hash
from ..model.flow import Flow
from ..registry import Registry
from .arguments import Reader
from .builder import SceneBuilder
from .document import overridden, read_document, split_key
from .scene import Scene


@dataclass(frozen=True)
class Origin:
    """Where a scene came from: what its errors, its record and its perturbed twins are made from."""

    name: str
    registry: Registry
    document: dict[str, Any]
    reader: Reader
    seconds: float
    flow: Flow | None = None
    hashes: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def load_scene(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *, plugins: Iterable[Any] = ()
) -> Scene:
    """Read a scene file or a registered flow. `overrides` sets dotted keys, as `--set` does.

    `plugins` are objects, modules or Python files with hooks, used besides the installed ones.
    """
    return load_with(Registry(plugins), source, overrides or {})


def load_with(registry: Registry, source: Any, overrides: Mapping[str, Any]) -> Scene:
    began, name = time.perf_counter(), getattr(source, "__name__", "the flow") if callable(source) else str(source)
    if not callable(source) and not os.path.isfile(source) and Path(source).name == Path(source).stem == name:
        source = registry.get("flow", name)
    with blaming(name):
        if callable(source):
            return _from_function(source(), overrides, Origin(name, registry, {}, Reader(Path()), 0.0))
        written = read_document(Path(source))
        document = overridden(written, overrides)
        builder = SceneBuilder(registry, document, Path(source).parent)
        scene = builder.scene()
    hashes = {key: file_hash(path) for key, path in builder.reader.files.items()}
    seconds, notes = time.perf_counter() - began, _unused_parameters(written, document)
    return replace(scene, _origin=Origin(name, registry, document, builder.reader, seconds, scene.flow, hashes, notes))


def _unused_parameters(written: dict[str, Any], document: dict[str, Any]) -> tuple[str, ...]:
    """One that is set from outside, and that nothing names, is probably misspelt."""
    known = written["parameters"] if isinstance(written.get("parameters"), dict) else {}
    added = [name for name in document.get("parameters", {}) if name not in known]
    words = re.findall(r"\w+", repr(document)) if added else []
    return tuple(f"parameters.{name} is set, but the scene does not use it" for name in added if words.count(name) == 1)


def _from_function(scene: Any, overrides: Mapping[str, Any], origin: Origin) -> Scene:
    """A flow written in Python has no keys to set, beyond its solver, probes and output."""
    if not isinstance(scene, Scene):
        raise InputError(f"a registered flow must return a Scene, not {type(scene).__name__}")
    for key in overrides:
        if split_key(key)[0] not in ("solver", "probes", "output"):
            raise InputError(
                f"cannot set {key}: this flow is built in Python; only solver, probes and output can be set"
            )
    times = scene.probes.times if isinstance(scene.probes.times, str) else scene.probes.times.tolist()
    document = overridden({"solver": scene.solver, "probes": {"times": times}}, overrides)
    builder = SceneBuilder(origin.registry, document, Path())
    if set(document["probes"]) == {"times"}:
        probes = replace(scene.probes, times=document["probes"]["times"])
    else:
        probes = builder.probes(scene.flow.dimension)
    output = builder.output(scene.output)
    return replace(scene, solver=builder.solver(), probes=probes, output=output, _origin=scene._origin or origin)
