"""What resists the flow through an inlet's openings: the viscosity, the drag of sources, and the side walls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bbmc_framework import (
    Fluid,
    InputError,
    OpenBoundary,
    ScalarBoundary,
    Site,
    SlipBoundary,
    SourceTerm,
    evaluate,
)

from .elements import Elements
from .outline import Outline

_BESIDE = 1e-3  # of the hydraulic radius: beyond the error of a rim, and within any wall's thickness


def refusal(reason: str) -> InputError:
    return InputError(
        f'a developed profile cannot be found, since {reason}. Set profile = "uniform", '
        'or give the profile with type = "velocity"'
    )


class _VelocityRead(Exception):
    """A source has asked for the velocity."""


class _Tripwire:
    def __len__(self) -> int:
        raise _VelocityRead

    def __getitem__(self, index: Any) -> Any:
        raise _VelocityRead


class Friction:
    """The laws of a site's flow, in which each scalar has the value that the inlet gives it.

    A site without a flow has a constant viscosity and no drag. A time is one number, or one for each point.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.start: float = site.flow.initial_time if site.flow else 0.0
        self.fluid: Fluid = site.flow.fluid if site.flow else Fluid(1.0)
        self._law = site.flow.viscosity if site.flow else None
        self._scalars = list(site.flow.scalars) if site.flow else []
        self._entering = replace(self.fluid, scalars={name: partial(self._scalar, name) for name in self._scalars})

    @property
    def is_newtonian(self) -> bool:
        """Whether the viscosity is constant and nothing drags, so that the flow rate cannot change the shape."""
        return self._law is None and not self.drags

    @cached_property
    def drags(self) -> list[SourceTerm]:
        """The sources that read the velocity."""
        sources = self.site.flow.sources if self.site.flow else ()
        placed = [source.placed(self.site.domain) for source in sources]
        return [source for source in placed if self._reads_velocity(source)]

    def viscosity(self, points: np.ndarray, time: Any, shear_rate: np.ndarray) -> np.ndarray:
        if self._law is None:
            return np.full(len(points), self.fluid.nu)
        fluid = replace(self._entering, shear_rate=shear_rate)
        return np.broadcast_to(self._law.viscosity(points.T, time, fluid), len(points))

    def drag(self, points: np.ndarray, time: Any, inward: np.ndarray, speed: np.ndarray) -> np.ndarray:
        """The deceleration along `inward` that is due to moving along it at `speed`."""
        drag = np.zeros(len(points))
        for source in self.drags:
            moving = source.acceleration(points.T, time, replace(self._entering, velocity=inward.T * speed))
            resting = source.acceleration(points.T, time, replace(self._entering, velocity=inward.T * 0.0))
            for along, with_flow, without in zip(inward.T, moving, resting, strict=True):
                drag -= along * (with_flow - without)
        return drag

    def slip_length(self, points: np.ndarray, time: Any, walls: np.ndarray) -> np.ndarray:
        """At points of the rim, beside the patches `walls`: 0 for no slip, and infinity for no friction."""
        lengths = np.zeros(len(points))
        for wall in np.unique(walls):
            is_beside = walls == wall
            condition = self.site.conditions[wall]
            if isinstance(condition, OpenBoundary):
                lengths[is_beside] = np.inf
            elif isinstance(condition, SlipBoundary):
                times = time[is_beside] if np.ndim(time) else time
                lengths[is_beside] = self._placed(condition).slip_length(points[is_beside].T, times, self.fluid)
        return lengths

    def side_walls(self, mesh: Elements, outlines: Sequence[Outline]) -> tuple[np.ndarray, np.ndarray]:
        """The middle of each side on the mesh's rim, and the patch of the duct's wall there."""
        sides, cell, outward = mesh.rim
        points = mesh.vertices[sides].mean(axis=1)
        walls = np.empty(len(sides), int)
        for number, outline in enumerate(outlines):
            is_on = mesh.face[cell] == number
            walls[is_on] = self._walls_beside(outline, points[is_on], outward[is_on])
        return points, walls

    def _walls_beside(self, outline: Outline, rim: np.ndarray, outward: np.ndarray) -> np.ndarray:
        """An opening that is flush with a wall has no duct. It gets the inlet's patch, and so no slip."""
        domain = self.site.domain
        depth = max(_BESIDE * outline.radius, 4 * outline.deviation)
        inward = -outline.face.normal
        beyond = outline.face.lifted(rim - depth * outward) + 3 * depth * outward
        has_duct = np.logical_not(domain.contains((beyond + depth * inward).T))
        walls = np.full(len(rim), self.site.patches[0])
        for factor in (1, 10, 100, 300):  # the inlet's patch may include a strip of the side wall
            is_pending = has_duct & np.isin(walls, self.site.patches)
            if is_pending.any():
                walls[is_pending] = domain.patch((beyond[is_pending] + factor * depth * inward).T)
        return walls

    def _placed(self, condition: SlipBoundary) -> Any:
        domain, _, conditions = self.site
        patches = tuple(patch for patch, other in enumerate(conditions) if other is condition)
        return condition.placed(Site(domain, patches, conditions, self.site.flow))

    def _reads_velocity(self, source: SourceTerm) -> bool:
        scalars: dict[str, Callable[[Any, Any], Any]] = dict.fromkeys(self._scalars, lambda x, t: np.ones(1))
        point = np.nan_to_num(self.site.domain.bounds, posinf=0, neginf=0).mean(axis=0)[:, None]
        try:
            source.acceleration(point, self.start, replace(self.fluid, scalars=scalars, velocity=_Tripwire()))
        except _VelocityRead:
            return True
        return False

    def _scalar(self, name: str, x: Any, t: Any) -> Any:
        conditions = self.site.flow.scalar_conditions(name)
        values = []
        for patch in self.site.patches:
            condition = conditions[patch]
            if not isinstance(condition, ScalarBoundary) or condition.type != "value":
                raise refusal(f"the viscosity or a drag depends on the scalar {name}, which has no value on the inlet")
            values.append(evaluate(condition.value, x, t, self.fluid))
        if len(values) == 1:
            return values[0]
        patches = self.site.domain.patch(x)
        return np.select([patches == patch for patch in self.site.patches], values, values[0])
