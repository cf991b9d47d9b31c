"""Copies of a flow with one parameter nudged each way. Run on the same random numbers, they give its derivative."""

import dataclasses
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, blaming, unknown
from ..fields.graph import ordered
from ..model.domain import Domain
from ..model.flow import Flow
from ..model.region import formulas_of, realise, trial_points
from ..running.problem import Twins
from .builder import SceneBuilder
from .document import overridden, split_key
from .scene import Scene

_ATTRIBUTES = {"boundary": "boundaries", "source": "sources", "scalar": "scalars"}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """`rebuild` gives the `flow` for another `value`."""

    name: str
    value: float
    flow: Flow
    rebuild: Callable[[float], Flow]

    def twins(self, nudge: float) -> Twins:
        with blaming(f"with {self.name} changed by {nudge:g}"):
            flows = [_sharing_domain(self.rebuild(self.value + sign * nudge), self.flow) for sign in (1, -1)]
        if flows[0].initial_time != self.flow.initial_time:
            raise InputError(f"{self.name} changes the initial time, which cannot be varied")
        return Twins(nudge, *flows)


def varied_parameters(scene: Scene) -> dict[str, Parameter]:
    is_from_file = scene._origin is not None and scene._origin.flow is scene.flow
    parameters = {}
    for name in scene.output.sensitivities:
        with blaming("output.sensitivities"):
            value, rebuild = (_in_document if is_from_file else _in_objects)(scene, name)
        parameters[name] = Parameter(name, value, scene.flow, rebuild)
    return parameters


def _in_document(scene: Scene, name: str) -> tuple[float, Callable[[float], Flow]]:
    origin = scene._origin
    parameters = origin.document.get("parameters", {})
    if name in ("nu", "rho"):
        key, value = f"fluid.{name}", getattr(scene.flow, name)
    else:
        key, value = f"parameters.{name}" if name in parameters else name, origin.document
        try:
            for part in split_key(key):
                value = value[int(part)] if isinstance(value, list) else value[part]
        except (LookupError, TypeError, ValueError):
            if "." in name:
                return _in_objects(scene, name)  # an argument of a plugin that is left at its default
            raise unknown("parameter", name, ["nu", "rho", *parameters]) from None
        if split_key(key)[0] in ("solver", "probes", "output", "exact", "format"):
            raise InputError(f"{name} is not a parameter of the flow")
        with blaming(name):
            value = origin.reader.number(value)

    def rebuild(changed: float) -> Flow:
        document = overridden(origin.document, {key: changed})
        return SceneBuilder(origin.registry, document, origin.reader.folder, origin.reader.built).flow()

    return value, rebuild


def _in_objects(scene: Scene, name: str) -> tuple[float, Callable[[float], Flow]]:
    first, *rest = split_key(name.removeprefix("fluid."))
    chain: list[Any] = [scene.flow]
    parts: list[Any] = [_ATTRIBUTES.get(first, first), *rest]
    try:
        for index, part in enumerate(parts):
            holder = chain[-1]
            is_list = isinstance(holder, list | tuple | np.ndarray)
            parts[index] = part = int(part) if is_list else part
            chain.append(holder[part] if is_list or isinstance(holder, Mapping) else getattr(holder, str(part)))
    except (LookupError, AttributeError, ValueError):
        raise InputError(f"unknown parameter {name!r}; give nu, rho, or a path such as boundary.inner.omega") from None
    if not isinstance(chain[-1], Real) or isinstance(chain[-1], bool):
        raise InputError(f"{name} is not a number")

    def rebuild(changed: Any) -> Any:
        for holder, part in zip(chain[-2::-1], parts[::-1], strict=True):
            changed = _with(holder, part, changed)
        return changed

    return float(chain[-1]), rebuild


def _with(holder: Any, part: Any, value: Any) -> Any:
    if isinstance(holder, Mapping):
        return {**holder, part: value}
    if isinstance(part, int):
        return [value if index == part else each for index, each in enumerate(holder)]
    if dataclasses.is_dataclass(holder) and not isinstance(holder, type):
        return dataclasses.replace(holder, **{part: value})
    # Setting the attribute would miss whatever the constructor derived from it.
    raise InputError(f"{type(holder).__name__} must be a dataclass for its {part!r} to be varied")


def _sharing_domain(twin: Flow, flow: Flow) -> Flow:
    """Most parameters leave the walls alone, and then all work on the geometry is done once."""
    if twin.domain is not flow.domain and twin.domain.patches == flow.domain.patches:
        points = np.hstack([trial_points(flow.domain, seed) for seed in range(64)])
        if all(map(np.array_equal, _probe(twin.domain, points), _probe(flow.domain, points))):
            return dataclasses.replace(twin, domain=flow.domain)
    return twin


def _probe(domain: Domain, points: np.ndarray) -> Any:
    """The constants too, because points can miss a small change, such as to the edge of a patch."""
    formulas = [*formulas_of(domain, "signed_distance"), *formulas_of(domain, "patch")]
    return realise(formulas, points), [each.payload for each in ordered(formulas) if each.is_constant]
