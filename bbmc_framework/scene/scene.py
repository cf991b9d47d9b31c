"""A flow together with the question asked of it."""

from dataclasses import dataclass, field
from typing import Any

from ..fields.tracing import VectorField
from ..model.flow import Flow
from ..model.output import Output
from ..model.probes import Probes


@dataclass(frozen=True, eq=False)
class Scene:
    """`solver` holds the keys of `[solver]`. The `exact` velocity is shown, and never given to a solver."""

    flow: Flow
    probes: Probes
    solver: dict[str, Any] = field(default_factory=dict)
    exact: VectorField = None
    title: str = ""
    output: Output = field(default_factory=Output)
    _origin: Any = field(default=None, repr=False)
