"""Every hook. An implementation takes no argument, and returns a mapping from names to components.

The name of a class is the `type` in a scene, and the arguments of its constructor are the other keys.
"""

from collections.abc import Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("bbmc")
hookimpl = pluggy.HookimplMarker("bbmc")


class Hooks:
    @hookspec
    def bbmc_domains(self) -> Mapping[str, type] | None:
        """Subclasses of `Domain`, for `[domain]` and `[[domain.obstacle]]`."""

    @hookspec
    def bbmc_boundaries(self) -> Mapping[str, type] | None:
        """Subclasses of `BoundaryCondition`, for `[boundary.NAME]`."""

    @hookspec
    def bbmc_sources(self) -> Mapping[str, type] | None:
        """Subclasses of `SourceTerm`, for `[[source]]`."""

    @hookspec
    def bbmc_pressures(self) -> Mapping[str, type] | None:
        """Subclasses of `SourceTerm` or `PressureField`, for `[pressure]`."""

    @hookspec
    def bbmc_viscosities(self) -> Mapping[str, type] | None:
        """Subclasses of `Viscosity`, for `[viscosity]`."""

    @hookspec
    def bbmc_scalar_boundaries(self) -> Mapping[str, type] | None:
        """Subclasses of `ScalarExchange`, for `[scalar.NAME.boundary.PATCH]`."""

    @hookspec
    def bbmc_particle_forces(self) -> Mapping[str, type] | None:
        """Subclasses of `ParticleForce`, for `[[particles.NAME.force]]`."""

    @hookspec
    def bbmc_particle_walls(self) -> Mapping[str, type] | None:
        """Subclasses of `ParticleWall`, for `walls` in `[particles.NAME]`."""

    @hookspec
    def bbmc_outputs(self) -> Mapping[str, type] | None:
        """Subclasses of `Total`, each a key of `[output]`."""

    @hookspec
    def bbmc_readers(self) -> Mapping[str, Any] | None:
        """By extension, functions of a path that return the arguments of `Mesh.from_arrays`."""

    @hookspec
    def bbmc_writers(self) -> Mapping[str, Any] | None:
        """By extension, functions of a `Result` and the path to write it to."""

    @hookspec
    def bbmc_methods(self) -> Mapping[str, type] | None:
        """Subclasses of `Method`, for `method` in `[solver]`."""

    @hookspec
    def bbmc_flows(self) -> Mapping[str, Any] | None:
        """Flows for `bbmc run NAME`: the path of a scene file, or a function that returns a `Scene`."""

    @hookspec
    def bbmc_benchmarks(self) -> Mapping[str, Any] | None:
        """Instances of `Benchmark`, for `bbmc bench NAME`."""
