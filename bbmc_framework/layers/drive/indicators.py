"""How much each cell adds to the error in what was asked for. It only steers the cells; no error bar relies on it."""

import numpy as np

from ...algebra.quads import PRESSURE
from ...running.problem import Problem
from ...splines.indicator import squared_errors
from ..plan.adaptation import Indicators
from ..scheme.discretisation import Discretisation
from ..scheme.operators import diffusivities
from .run import Run
from .workspace import workspace_of

_ADVECTIVE = 0.1  # of a cell's Peclet number, by which its error outlasts diffusion
_EVERYWHERE, _AT_TARGET = 0.15, 2.0  # of the influence upstream; the pressure carries some from everywhere
_NEAR, _BESIDE = 0.15, 0.5  # widths from a target, and from the streamline that leads to it
_FORGETTING = 15.0  # times nu / width^2: the rate at which the slowest disturbance of a duct decays
_STEPS, _STEP = 150, 0.25  # along a streamline, and their length in widths
_MOST_TARGETS = 300


def error_indicators(problem: Problem, run: Run, snapshots: np.ndarray, targets: np.ndarray) -> Indicators:
    """`snapshots` are layers of this run. With no `targets`, of shape (dimension, n), all places count alike."""
    workspace = workspace_of(problem, run)
    on, width = workspace.discretisation(0), workspace.scales.width
    corner, size = on.grid.corner_and_size(on.layout.cells)
    centre, volume, energy = corner + size / 2, np.bincount(on.layout.piece, on.fluid.weight), np.zeros(size.shape[1])
    for fields in snapshots:
        speed = np.abs(on.space.at(fields[0], centre)[:, 0, : len(size)].T).clip(max=run.resolution.speed)
        for index, (table, diffusivity) in enumerate(zip(fields, diffusivities(problem.flow), strict=True)):
            values = on.space.at(table, workspace.scales.points)[:, 0, :PRESSURE]
            scale = max(np.ptp(values, axis=0).max(), 1e-300)
            errors = squared_errors(on.layout, table[:, : 1 if index else len(size)] / scale)
            energy += volume * (errors / size**2 * (1 + _ADVECTIVE * speed * size / diffusivity)).sum(axis=0)
    if targets.size:
        targets = targets[:, :: 1 + targets.shape[1] // _MOST_TARGETS]
        rate = _FORGETTING * min(diffusivities(problem.flow)) / width**2
        energy *= _influence(on, snapshots[:, 0].mean(axis=0), targets, centre, width, rate) ** 2
    velocity = on.space.at(snapshots[:, 0].mean(axis=0), centre)[:, 0, : len(size)].T
    velocity *= volume > 0.5 * size.prod(axis=0)  # else the centre may lie in a solid
    crossing = 1 / np.maximum(np.abs(velocity / size).max(axis=0), 1e-300)
    peclet = (velocity**2).sum(axis=0) * crossing * 2.0**on.layout.halvings / problem.flow.nu
    downstream, share = on.space.piece_at(centre + crossing * velocity), energy / max(energy.sum(), 1e-300)
    return Indicators(centre, size, on.layout.halvings, share, downstream, peclet)


def _influence(
    on: Discretisation, velocity: np.ndarray, targets: np.ndarray, x: np.ndarray, width: float, rate: float
) -> np.ndarray:
    """Large near the targets, and along the mean way of the paths that lead back from them."""
    from scipy.spatial import KDTree

    places, strengths = [targets], [np.ones(targets.shape[1])]
    while len(places) < _STEPS and places[-1].size:
        drift = on.space.at(velocity, places[-1])[:, 0, : len(x)].T
        duration = _STEP * width / np.maximum(np.linalg.norm(drift, axis=0), 1e-3 * rate * width)
        earlier, strength = places[-1] - duration * drift, strengths[-1] * np.exp(-rate * duration)
        is_alive = (strength > _EVERYWHERE) & (on.geometry.distance(earlier) < 0)
        places.append(earlier[:, is_alive])
        strengths.append(strength[is_alive])
    beside, nearest = KDTree(np.hstack(places).T).query(x.T, [1, 2, 3, 4])
    upstream = (np.append(np.concatenate(strengths), 0.0)[nearest] / (1 + (beside / _BESIDE / width) ** 2)).max(axis=1)
    near = _AT_TARGET / (1 + (KDTree(targets.T).query(x.T)[0] / _NEAR / width) ** 2)
    return np.asarray(_EVERYWHERE + upstream + near)
