"""The initial-boundary value problem."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import compress
from typing import Any, Literal, TypeVar

from ..checks import finite, one_of
from ..errors import InputError, blaming, unknown
from ..fields.expression import check_name
from ..fields.tracing import Fluid, VectorField
from .components import BoundaryCondition, SourceTerm, Viscosity, law_of
from .domain import Domain
from .particles import Particles
from .periodic import joined_axes, matched_axes
from .scalar import Scalar, ScalarBoundary, ScalarExchange
from .walls import WallLaw

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """dv/dt + (v . grad) v = nu laplacian(v) - grad(p)/rho + f, with wall and initial values.

    `boundaries` is keyed by a patch name, a glob or "default". `pressure` is a source, "none" for
    Burgers' equation, or "solve". An `initial` velocity of None is rest. A `viscosity` takes the place of `nu`,
    which should then be a typical value of it. `initial_states` replace those of lumped openings, by patch.
    `particles` are carried by it, and do not act on it.
    """

    domain: Domain
    nu: float
    rho: float = 1.0
    boundaries: Mapping[str, BoundaryCondition] = field(default_factory=dict)
    initial: VectorField = None
    initial_time: float = 0.0
    pressure: SourceTerm | Literal["solve", "none"] = "solve"
    sources: Sequence[SourceTerm] = ()
    scalars: Mapping[str, Scalar] = field(default_factory=dict)
    viscosity: Viscosity | None = None
    initial_states: Mapping[str, Sequence[float]] = field(default_factory=dict)
    particles: Mapping[str, Particles] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundaries", dict(self.boundaries))
        object.__setattr__(self, "sources", tuple(self.sources))
        Fluid(self.nu, self.rho)
        finite("the initial time", self.initial_time)
        _expect("domain", self.domain, Domain)
        if not 1 <= self.domain.dimension <= 3:
            raise InputError(f"a domain has 1, 2 or 3 dimensions, not {self.domain.dimension}")
        if not isinstance(self.pressure, SourceTerm):
            one_of("pressure", self.pressure, ("solve", "none"))
        for source in self.sources:
            _expect("a source", source, SourceTerm)
        for name, condition in self.boundaries.items():
            _expect(f"boundary {name!r}", condition, BoundaryCondition)
            with blaming(f"boundary.{name}"):
                if law_of(condition).is_lumped and self.pressure != "solve":
                    raise InputError('an opening whose pressure follows its flow rate needs pressure.type = "solve"')
        if self.viscosity is not None:
            _expect("viscosity", self.viscosity, Viscosity)
        try:
            assign(self.boundaries, self.domain.patches)
        except InputError:
            self.domain.validate()  # a patch may be missing because the surface is open there
            raise
        if periodic := list(compress(self.domain.patches, self._is_periodic)):
            object.__setattr__(self, "domain", self.domain.made_periodic(periodic))
        if self.domain._may_wrap:
            object.__setattr__(self, "domain", self.domain._wrapped(joined_axes(self.domain, self._is_periodic)))
        for name, scalar in self.scalars.items():
            with blaming(f"scalar.{name}"):
                check_name(name)
                _expect("it", scalar, Scalar)
                self.scalar_conditions(name)
        for name, particles in self.particles.items():
            with blaming(f"particles.{name}"):
                if not name or "/" in name:
                    raise InputError("the name must not be empty, or have a slash")
                _expect("it", particles, Particles)
                particles._check(self.dimension)
                matching(particles.patch, self.domain.patches)

    def _without(self, scalars: Sequence[str]) -> "Flow":
        """Without these scalars or any particles. It keeps the same domain, so that work on that is shared."""
        other = copy.copy(self)
        object.__setattr__(other, "scalars", {name: one for name, one in self.scalars.items() if name not in scalars})
        object.__setattr__(other, "particles", {})
        return other

    @property
    def kinds(self) -> list[str]:
        """For each patch: "velocity", "slip", or the kind of its open boundary."""
        return [law.name for law in self._laws]

    @cached_property
    def periodic_axes(self) -> tuple[int, ...]:
        """The axes whose two end faces are joined."""
        return matched_axes(self.domain, self._is_periodic)

    @property
    def _is_periodic(self) -> list[bool]:
        return [law.is_periodic for law in self._laws]

    @property
    def _laws(self) -> list[WallLaw]:
        return [law_of(condition) for condition in assign(self.boundaries, self.domain.patches)]

    def scalar_conditions(self, name: str) -> list[ScalarBoundary | ScalarExchange]:
        insulated, given = ScalarBoundary("insulated"), self.scalars[name].boundaries
        for condition in given.values():
            if not isinstance(condition, ScalarExchange):
                _expect("a boundary", condition, ScalarBoundary)
        patches, laws = self.domain.patches, self._laws
        fallbacks = {patch: insulated for patch, law in zip(patches, laws, strict=True) if not law.absorbs}
        chosen = assign(given, patches, fallbacks)
        return [insulated if law.is_periodic else condition for condition, law in zip(chosen, laws, strict=True)]

    @property
    def fluid(self) -> Fluid:
        return Fluid(self.nu, self.rho)

    @property
    def dimension(self) -> int:
        return self.domain.dimension


def _expect(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be an instance of {kind.__name__}, not {value!r}")


def matching(pattern: str, patches: Sequence[str]) -> list[str]:
    """The patches that a name or a glob stands for."""
    found = [pattern] if pattern in patches else [name for name in patches if fnmatchcase(name, pattern)]
    if not found:
        raise unknown("patch", pattern, patches)
    return found


def assign(conditions: Mapping[str, T], patches: Sequence[str], fallbacks: Mapping[str, T] | None = None) -> list[T]:
    """The condition of each patch: by its own name, else the first glob that matches, else the default."""
    chosen = {name: conditions[name] for name in patches if name in conditions}
    for pattern, condition in conditions.items():
        if pattern != "default":
            chosen = dict.fromkeys(matching(pattern, patches), condition) | chosen
    if "default" not in conditions:
        chosen = {**(fallbacks or {}), **chosen}
    missing = [name for name in patches if name not in chosen]
    if missing and "default" not in conditions:
        names = ", ".join(map(repr, missing))
        raise InputError(f"no boundary condition for patch {names}; give one, or one named 'default'")
    return [chosen[name] if name in chosen else conditions["default"] for name in patches]
