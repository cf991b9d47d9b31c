"""The velocity of an inlet on its patches, for each kind of profile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbmc_framework import BoundaryCondition, Domain, Fluid, InputError, ScalarField, Site, evaluate

from .faces import Survey, sampled_area, survey
from .friction import Friction, refusal
from .lookup import Lookup
from .outline import Outline, traced
from .profiles import Profiles, developed, plug

_MOST_CORNERS = 2000  # of all rims together, which give about as many cells as a profile may have
_RIM_SLOPE = 4.0  # of a pipe's profile at its wall, in mean speeds over the radius
_PEAK_ERROR = 10.0  # the error on a rim over the mean error, generously: a true jump is far larger
_RIM_SAMPLES = 0.1  # the share of a face's samples that lie on its rim, and whose areas are unsure


@dataclass(frozen=True)
class Inflow(BoundaryCondition):
    """The mean speed is `strength` over `divisor`, and `profile` gives the velocity over that speed."""

    strength: ScalarField
    divisor: float
    profile: Callable[[Any, Any], Any]
    placement_error: float

    def velocity(self, x: Any, t: Any, fluid: Fluid) -> Any:
        speed = evaluate(self.strength, x, t, fluid) / self.divisor
        return [speed * component for component in self.profile(x, speed)]


def uniform_inflow(site: Site, strength: ScalarField, is_speed: bool) -> Inflow:
    patches = survey(site) if site.domain.dimension > 1 else None
    if patches is None or not patches.is_plane:
        area, error = (1.0, 0.0) if is_speed else sampled_area(site)
        return Inflow(strength, area, partial(_inward_normal, site.domain), error)
    outlines = _outlines(patches)
    profile = partial(_constant, -outlines[0].face.normal) if len(outlines) == 1 else Lookup(outlines, plug(outlines))
    if is_speed:
        return Inflow(strength, 1.0, profile, 0.0)
    area = sum(outline.area for outline in outlines)
    return Inflow(strength, area, profile, sum(outline.precision * outline.perimeter for outline in outlines) / area)


def developed_inflow(site: Site, strength: ScalarField, is_speed: bool) -> Inflow:
    patches = survey(site)
    if not patches.is_nearly_flat:
        raise InputError(
            "a developed profile needs each opening to be one flat patch; pick it with `at` if "
            '`where` catches a strip of side wall too, or set profile = "uniform"'
        )
    outlines = _outlines(patches)
    projected_area = sum(outline.area for outline in outlines)
    flatness = projected_area / sum(outline.area / outline.face.flatness for outline in outlines)
    divisor = flatness if is_speed else projected_area
    friction = Friction(site)

    def speed_at(times: np.ndarray) -> np.ndarray:
        points = np.hstack([outline.face.samples.x for outline in outlines])
        x = points[:, np.arange(len(times)) % points.shape[1]]
        return np.atleast_1d(evaluate(strength, x, times, friction.fluid)) / divisor

    with np.errstate(all="ignore"):  # laws are tried at times and speeds that a run may never reach
        profiles = developed(outlines, friction, speed_at)
    rim_error = _RIM_SLOPE / 2 * sum(outline.deviation * outline.perimeter for outline in outlines) / projected_area
    warp_error = _RIM_SAMPLES * (1 - flatness) if is_speed else 0.0
    lookup = Lookup(outlines, profiles)
    if _periodic_jump(friction, outlines, profiles, lookup) > _PEAK_ERROR * (profiles.error + rim_error):
        raise refusal("it would differ on two faces that are periodic")
    return Inflow(strength, divisor, lookup, profiles.error + rim_error + warp_error)


def _periodic_jump(friction: Friction, outlines: list[Outline], profiles: Profiles, lookup: Lookup) -> float:
    """The mean jump of the shape across periodic faces. They are solved as mirrors, which is right if it is zero."""
    site = friction.site
    periodic = [patch for patch, law in enumerate(site.conditions) if getattr(law, "kind", None) == "periodic"]
    if not periodic:
        return 0.0
    points, walls = friction.side_walls(profiles.mesh, outlines)
    is_periodic = np.isin(walls, periodic)
    if not is_periodic.any():
        return 0.0
    points = points[is_periodic]
    outward = profiles.mesh.rim[2][is_periodic]
    images = points - np.rint(outward) * np.ptp(site.domain.bounds, axis=0)
    speed = np.exp(profiles.log_speeds[-1])
    return float(np.linalg.norm(np.subtract(lookup(points.T, speed), lookup(images.T, speed)), axis=0).mean())


def _outlines(patches: Survey) -> list[Outline]:
    traces = [traced(face, _MOST_CORNERS // len(patches.faces)) for face in patches.faces]
    outlines = [outline for outline in traces if outline is not None]
    if not outlines:
        raise InputError("the inlet's patch is too thin, or lies outside the fluid")
    return outlines


def _inward_normal(domain: Domain, x: Any, speed: Any) -> Any:
    return [-component for component in domain.normal(x)]


def _constant(direction: np.ndarray, x: Any, speed: Any) -> Any:
    return [component + 0.0 * x[0] for component in direction]
