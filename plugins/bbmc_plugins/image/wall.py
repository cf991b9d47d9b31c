"""A smooth wall between the voxels, closed along the faces of the image."""

from collections.abc import Sequence

import numpy as np

from ..extras import optional
from ..mesh.orientation import cell_measures
from ..mesh.soup import UNNAMED, Soup, area_vectors, check_count, loop_cells

_SMOOTHING = 1.0  # voxels; it hides their steps, and rounds a real corner by about one
_CORRECTIONS = 3  # further ones change a permeability by under 0.5 %
_MARGIN = 0.06  # of the smoothed value, by which a voxel that is held stays on its own side
_VOLUME_ERROR, _TRIALS = 5e-4, 4


def patch_names(dimension: int) -> tuple[str, ...]:
    return UNNAMED, *(axis + end for axis in "xyz"[:dimension] for end in ("min", "max"))


def smooth_wall(is_fluid: np.ndarray, spacing: np.ndarray, periodic: Sequence[int]) -> Soup:
    """A level of the smoothed image, which encloses the volume of the voxels in each neighbourhood and in all."""
    from scipy.ndimage import gaussian_filter

    modes = ["wrap" if axis in periodic else "reflect" for axis in range(is_fluid.ndim)]
    smoothed, wanted = gaussian_filter(is_fluid.astype(np.float32), _SMOOTHING, mode=modes), is_fluid.sum()
    in_fluid, in_solid = _held(is_fluid, modes), _held(~is_fluid, modes)

    def above(level: float) -> np.ndarray:
        field: np.ndarray = smoothed - np.float32(level)
        np.maximum(field, _MARGIN, out=field, where=in_fluid)
        return np.minimum(field, -_MARGIN, out=field, where=in_solid)

    for _ in range(_CORRECTIONS):  # smoothing alone moves volume from throats to pores, and raises the permeability
        smoothed += gaussian_filter(is_fluid - _fluid_share(above(0.5), modes), _SMOOTHING, mode=modes)
    level, slope, last = 0.5, 0.0, (0.0, 0.0)
    for trial in range(_TRIALS):
        soup = _contour(above(level), periodic)
        areas, volumes = cell_measures(soup)
        excess = float(volumes.sum() - wanted)
        if abs(excess) <= _VOLUME_ERROR * wanted or excess == last[1] or not areas[soup.labels == 0].any():
            break
        slope = (excess - last[1]) / (level - last[0]) if trial else -areas[soup.labels == 0].sum() * 2.5 * _SMOOTHING
        last, level = (level, excess), float(np.clip(level - excess / slope, -0.5, 1.5))
        if level == last[0]:
            break
    return Soup(soup.vertices * spacing, soup.cells, soup.labels, soup.names)


def _fluid_share(field: np.ndarray, modes: list[str]) -> np.ndarray:
    """Of each voxel, from the distance of its centre to the zero of the field."""
    from scipy.ndimage import correlate1d

    slope = np.sqrt(sum(correlate1d(field, [-0.5, 0, 0.5], axis, mode=mode) ** 2 for axis, mode in enumerate(modes)))
    return np.asarray(np.clip(0.5 + field / np.maximum(slope, 1e-3), 0, 1))


def _held(is_own: np.ndarray, modes: list[str]) -> np.ndarray:
    """The voxels that must stay on their side: all but the skin of thick parts, which the wall may pass."""
    from scipy.ndimage import maximum_filter, minimum_filter

    core = minimum_filter(is_own, 3, mode=modes)
    return np.asarray(is_own & (core | ~maximum_filter(core, 3, mode=modes)))


def _contour(field: np.ndarray, periodic: Sequence[int]) -> Soup:
    """In voxels. Beyond their centres come nodes on the faces, and then solid nodes in the same place."""
    shape = field.shape
    for axis in range(field.ndim):
        first, last = field.take([0], axis), field.take([-1], axis)
        if axis in periodic:
            first = last = np.where(np.abs(first + last) < _MARGIN, np.float32(-_MARGIN / 2), (first + last) / 2)
        field = np.concatenate([first, field, last], axis)
    vertices, cells = _level_set(np.pad(field, 1, constant_values=-1))
    check_count(len(cells))
    labels = np.zeros(len(cells), np.int32)
    for axis, count in enumerate(shape):
        nodes = np.r_[0, 0, np.arange(count) + 0.5, count, count]
        vertices[:, axis] = np.interp(vertices[:, axis], np.arange(len(nodes)), nodes)
        for side, end in enumerate((0, count)):
            labels[(vertices[:, axis] == end)[cells].all(axis=1)] = 1 + 2 * axis + side
    is_kept = labels == 0
    is_kept[labels > 0] = area_vectors(vertices[cells[labels > 0]]).any(axis=1)
    return Soup(vertices, cells[is_kept], labels[is_kept], patch_names(len(shape)))


def _level_set(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wound so that normals point to where it is negative."""
    measure = optional("skimage.measure", "images")
    if field.ndim == 3:
        vertices, cells, _, _ = measure.marching_cubes(field, 0.0, gradient_direction="ascent")
        return vertices.astype(float), np.ascontiguousarray(cells, np.int32)
    rings = [each[:-1] for each in measure.find_contours(field, 0.0, positive_orientation="high")]
    starts = np.cumsum([0, *map(len, rings)])
    cells = np.concatenate([loop_cells(len(ring), start) for ring, start in zip(rings, starts, strict=False)])
    return np.concatenate(rings), cells.astype(np.int32)
