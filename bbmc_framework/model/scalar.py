"""A quantity that the flow carries, such as a temperature."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..checks import one_of, positive
from ..errors import InputError
from ..fields.tracing import Fluid, ScalarField


@dataclass(frozen=True)
class ScalarBoundary:
    """A given "value", an "insulated" wall, or a "flux" of `value` per unit area into the fluid."""

    type: str
    value: ScalarField = None

    def __post_init__(self) -> None:
        one_of("type", self.type, ("value", "insulated", "flux"))
        if (self.value is None) != (self.type == "insulated"):
            raise InputError(f"the type {self.type!r} {'needs a' if self.value is None else 'takes no'} value")


class ScalarExchange(ABC):
    """A wall through which a scalar diffuses out at the rate coefficient * (value - ambient) per unit area."""

    type: ClassVar[str] = "exchange"

    @abstractmethod
    def exchange(self, x: Any, t: Any, fluid: Fluid) -> Any:
        """The coefficient and the ambient value at wall points `x`. They may use `fluid.scalars`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scalar:
    """dT/dt + v . grad T = diffusivity laplacian(T) + source. `boundaries` is keyed like a flow's.

    Outlets and symmetry planes that it does not cover are insulated. Periodic patches are periodic.
    Its `method` is "layers", with the flow, or "paths" through the solved flow.
    "auto" takes paths at a high Peclet number.
    """

    diffusivity: float
    initial: ScalarField = 0.0
    source: ScalarField = None
    boundaries: Mapping[str, ScalarBoundary | ScalarExchange] = field(default_factory=dict)
    method: str = "auto"

    def __post_init__(self) -> None:
        positive("diffusivity", self.diffusivity)
        one_of("method", self.method, ("auto", "layers", "paths"))
