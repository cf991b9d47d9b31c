"""A symmetry patch mirrors paths, which frees it of shear only if it is flat."""

import numpy as np

from ..checks import show_point
from ..errors import InputError
from .flow import Flow
from .picking import PARALLEL, smooth_faces
from .region import trial_points
from .shape import Shape
from .surface import WallPoints, sample_wall
from .walls import PathAction

_POINTS_ACROSS = {2: 1500, 3: 100}  # the domain's diagonal; neighbours on a curve then differ by less than an edge
_CURVED = 0.01  # of a patch's area, which allows for the strip of side wall that `where` may catch


def check_mirrors(flow: Flow) -> None:
    """Each face of a patch must be flat. Faces meet at sharp edges, so the facets of a meshed curve are one face."""
    mirrors = [index for index, law in enumerate(flow._laws) if law.path is PathAction.MIRROR]
    if not mirrors or flow.dimension == 1:
        return
    spacing = flow.domain.length / _POINTS_ACROSS[flow.dimension]
    wall = _wall_of(flow.domain, spacing)
    for index in mirrors:
        patch = wall.select(wall.patch == index)
        is_curved = _is_curved(patch, spacing)
        if patch.area @ is_curved > _CURVED * patch.area.sum():
            raise InputError(
                f"boundary: the symmetry patch {flow.domain.patches[index]!r} must be flat, but is curved, as at "
                f"{show_point(patch.x[:, is_curved.argmax()])}. For a curved wall without friction, use "
                'type = "slip" with length = inf'
            )


def _wall_of(domain: Shape, spacing: float) -> WallPoints:
    try:
        return domain.wall_points(spacing)
    except InputError:  # a wall without end is judged by a part of it
        points = trial_points(domain)
        return sample_wall(domain, spacing, np.array([points.min(axis=1), points.max(axis=1)]))


def _is_curved(wall: WallPoints, spacing: float) -> np.ndarray:
    """Whether each point's normal departs from the mean one of its face."""
    face = smooth_faces(wall, spacing)
    mean = np.array([np.bincount(face, wall.area * row) for row in wall.normal])[:, face]
    return np.asarray((wall.normal * mean).sum(axis=0) <= PARALLEL * np.linalg.norm(mean, axis=0))
