"""Whether a domain's answers agree with each other, and hold paths in."""

from typing import Any

import numpy as np

from ..api import solve
from ..errors import InputError
from ..model.domain import Domain
from ..model.flow import Flow
from .sampling import AtRest, directions, in_fluid, on_wall, query, require, scattered

_ON_WALL = 1e-4  # of the domain's size
_CORNERS = 0.03  # the share of the wall that may lie too near an edge to be judged


def check_domain(domain: Domain, seed: int = 0) -> None:
    """The inside test, the distances, the hits, the normals and the wall points agree, and no path leaks."""
    try:
        domain.validate()
        points = scattered(domain, seed)
        distance = query(domain, "signed_distance", points)
        require(~np.isnan(distance), points, "signed_distance is NaN")
        require(np.asarray(domain.contains(points)) == (distance < 0), points, "contains and signed_distance disagree")
        if domain.patches:
            _check_distances(domain, points, distance, seed)
            _check_hits(domain, seed)
            _check_wall(domain, seed)
            _check_leaks(domain, seed)
        if domain.bounded:
            _check_wall_points(domain, float((distance < 0).mean()), len(distance))
    except InputError as error:
        raise AssertionError(str(error)) from None


def _check_distances(domain: Domain, points: np.ndarray, distance: np.ndarray, seed: int) -> None:
    within = query(domain, "signed_distance", points + 0.98 * np.abs(distance) * directions(points, seed))
    require((within < 0) == (distance < 0), points, "signed_distance is larger than the distance to the wall")
    rough = query(domain, "approximate_distance", points)
    is_modest = (np.abs(distance) > 2 * domain.distance_error) & (rough / distance > 0) & (rough / distance < 1)
    require(
        (np.abs(rough - distance) <= domain.distance_error + _ON_WALL * domain.length) | is_modest,
        points,
        "approximate_distance is off by more than distance_error",
    )


def _check_hits(domain: Domain, seed: int) -> None:
    start, slack = in_fluid(domain, seed), _ON_WALL * domain.length
    step = domain.length * directions(start, seed + 1) * np.random.default_rng(seed).random(start.shape[1]) ** 3
    hit = query(domain, "first_hit", start, step)
    require(hit >= 0, start, "first_hit is negative or NaN")
    for share in np.linspace(0.1, 1, 10):
        passed = query(domain, "signed_distance", start + share * np.minimum(hit, 1) * step)
        require(passed < slack, start, "first_hit misses a wall that the segment crosses")
    require((hit > 1) | (np.abs(passed) < slack), start, "first_hit is not on the wall")


def _check_wall(domain: Domain, seed: int) -> None:
    wall, depth = on_wall(domain, seed), 5 * _ON_WALL * domain.length
    require(np.isin(query(domain, "patch", wall), range(len(domain.patches))), wall, "patch is not an index of patches")
    normal = query(domain, "normal", wall)
    require(np.abs(np.linalg.norm(normal, axis=0) - 1) < 1e-3, wall, "normal is not a unit vector")
    near = wall - depth * normal
    is_right = np.abs(query(domain, "signed_distance", near) / depth + 1) < 0.1
    problem = "normal does not point out of the fluid, or signed_distance is not a distance near the wall"
    require(is_right | (is_right.mean() > 1 - _CORNERS), wall, problem)
    misfit = np.abs(query(domain, "signed_distance", query(domain, "nearest_wall", near)))
    require((misfit < depth / 2) | ~is_right, near, "nearest_wall is not on the wall")


def _check_wall_points(domain: Domain, filled: float, count: int) -> None:
    wall = domain.wall_points(domain.length / 100)
    if np.linalg.norm(wall.normal @ wall.area) > 0.01 * wall.area.sum():
        raise AssertionError("wall_points do not make a closed surface")
    enclosed = ((wall.x - wall.x.mean(axis=1, keepdims=True)) * wall.normal).sum(axis=0) @ wall.area / domain.dimension
    share = enclosed / np.prod(np.subtract(*domain.bounds[::-1]))
    if abs(share - filled) > 0.02 * filled + 5 * np.sqrt(filled * (1 - filled) / count):
        raise AssertionError(f"wall_points enclose {share:.1%} of the bounds, but the fluid fills {filled:.1%}")


def _check_leaks(domain: Domain, seed: int) -> None:
    """Only a path that ends outside the fluid can bring back a value."""

    def outside(x: Any, t: Any) -> Any:
        return [1.0 * (domain.signed_distance(x) > _ON_WALL * domain.length)] * domain.dimension

    points = in_fluid(domain, seed, _ON_WALL * domain.length)[:, :16]
    flow = Flow(domain=domain, nu=1.0, boundaries={"default": AtRest()}, initial=outside, pressure="none")
    time = float(np.median(query(domain, "signed_distance", points) ** 2))
    result = solve(
        flow, points.T, [time], method="picard", depth=1, guess="rest", step=time / 8, samples=2000, seed=seed
    )
    require(
        (result.velocity.value[:, 0] == 0) & (result.stats["lost_paths"] == 0), points, "paths leak through the wall"
    )
