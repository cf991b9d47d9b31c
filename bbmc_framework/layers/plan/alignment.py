"""Cells along the fluid's own axes, where those are not the user's.

Cells can then be long in a duct and thin at a flat wall, and a jet along the axis does not cross them askew.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...model.domain import Domain
from ...model.flow import Flow
from ...model.formulas import Formulas
from ...model.frame import UNTURNED, Frame
from ...model.surface import WallPoints
from ...model.turned import Turned
from ...running.problem import Problem

_WALL_POINTS_ACROSS = {2: 400, 3: 50}
_WORTH_TURNING = 0.65  # of the volume of the bounds; a square has that at 16 degrees
_ALIKE = 0.02  # by which moments and volumes must differ, so that rounding decides nothing
_ASKEW = np.array([0.7312, 0.5377, 0.4198])


@dataclass(eq=False, kw_only=True)
class AlignedProblem(Problem):
    """The domains, probes and formulas of the `original`, in the `frame` of the cells. That has the twins."""

    original: Problem = field(repr=False)
    frame: Frame

    @property
    def is_steady(self) -> bool:
        return bool(np.isinf(self.times[-1]))

    def flow_of(self, member: int) -> Flow:
        return self.built(_turned_flow, member) if member else self.flow

    def formulas(self, member: int) -> Formulas:
        return self.built(_turned_formulas, member)


def aligned(problem: Problem) -> AlignedProblem:
    return problem if isinstance(problem, AlignedProblem) else problem.built(_aligned)


def _turned_formulas(problem: AlignedProblem, member: int) -> Formulas:
    return problem.original.formulas(member).turned(problem.frame)


def _turned_flow(problem: AlignedProblem, member: int) -> Flow:
    flow = problem.original.flow_of(member)
    is_shared = flow.domain is problem.original.flow.domain
    return _in_domain(flow, problem.flow.domain if is_shared else _turned(flow.domain, problem.frame))


def _turned(domain: Domain, frame: Frame) -> Domain:
    return Turned(domain, frame) if frame.is_turned else domain


def _in_domain(flow: Flow, domain: Domain) -> Flow:
    other = copy.copy(flow)
    object.__setattr__(other, "domain", domain)
    return other


def _aligned(problem: Problem) -> AlignedProblem:
    frame = _frame_of(problem)
    flow = _in_domain(problem.flow, _turned(problem.flow.domain, frame))
    changes = {"flow": flow, "points": frame.to_cells(problem.points.T).T, "twins": {}, "_built": {}}
    return AlignedProblem(**vars(problem) | changes, original=problem, frame=frame)


def _frame_of(problem: Problem) -> Frame:
    flow, domain = problem.flow, problem.flow.domain
    is_whole = domain.bounded and (flow.pressure == "solve" or np.isinf(problem.times[-1]))
    if not is_whole or flow.dimension == 1 or not domain.patches or any(law.is_periodic for law in flow._laws):
        return UNTURNED
    wall = domain.wall_points(domain.length / _WALL_POINTS_ACROSS[flow.dimension])
    if len(wall.area) <= flow.dimension:
        return UNTURNED
    candidates = list(_candidates(wall))
    volumes = np.array([np.ptp(axes @ wall.x, axis=1).prod() for axes in [np.eye(flow.dimension), *candidates]])
    if not volumes.min() < _WORTH_TURNING * volumes[0]:
        return UNTURNED
    axes = candidates[np.argmax(volumes[1:] <= (1 + _ALIKE) * volumes.min())]
    axes = axes[np.argsort(-np.round(np.log(np.ptp(axes @ wall.x, axis=1)) / 0.25), kind="stable")]
    frame = Frame(axes * np.where(axes @ _ASKEW[: flow.dimension] < 0, -1, 1)[:, None])
    return frame if _is_tight(domain, frame, wall) else UNTURNED


def _is_tight(domain: Domain, frame: Frame, wall: WallPoints) -> bool:
    """A plugin's distance may be of no use far from its walls."""
    (low, high), x = np.array(Turned(domain, frame).bounds), frame.to_cells(wall.x)
    holds = (low - x.min(axis=1)).max() < 1e-6 * domain.length > (x.max(axis=1) - high).max()
    return bool(holds and (high - low).prod() < (1 + _WORTH_TURNING) / 2 * np.ptp(domain.bounds, axis=0).prod())


def _candidates(wall: WallPoints) -> Iterator[np.ndarray]:
    """From the moments of the wall's normals, which are exact for a prism, and then from those of its points."""
    weights = wall.area / wall.area.sum()
    centred = wall.x - (wall.x @ weights)[:, None]
    if len(wall.x) == 2:
        yield _squared(np.eye(2), wall.normal, weights)
    for rows in (wall.normal, centred):
        moments, vectors = np.linalg.eigh(rows * weights @ rows.T)
        is_apart = np.diff(moments, prepend=-np.inf, append=np.inf) > _ALIKE * moments[-1]
        for axis in vectors.T[is_apart[:-1] & is_apart[1:]] if len(rows) == 3 else ():
            across = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis) * (1 + _ALIKE * _ASKEW))])
            plane = np.array([across, np.cross(axis, across)]) / np.linalg.norm(across)
            yield np.vstack([axis, _squared(plane, wall.normal, weights)])
        if is_apart.all():
            yield vectors.T


def _squared(plane: np.ndarray, normal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The two axes of a plane, turned in it to face the flat walls, if there are any."""
    moment = weights @ (np.array([1, 1j]) @ plane @ normal) ** 4
    angle = np.angle(moment) / 4 if abs(moment) > _ALIKE else 0.0
    return np.asarray(np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ plane)
