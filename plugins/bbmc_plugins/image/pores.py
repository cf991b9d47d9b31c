"""Which pores of an image can carry a flow."""

from collections.abc import Sequence

import numpy as np

from ..mesh.topology import groups

_LARGE = 0.05  # of the largest pore


def labelled(is_fluid: np.ndarray, periodic: Sequence[int]) -> np.ndarray:
    """A number for each set of voxels that share faces, and 0 for the solid."""
    from scipy import ndimage

    labels, count = ndimage.label(is_fluid)
    ends = [labels.take([0, -1], axis).swapaxes(0, axis).reshape(2, -1).T for axis in periodic]
    links = np.concatenate([np.zeros((0, 2), int), *ends])
    return np.asarray(groups(count + 1, links[links.all(axis=1)])[labels] if periodic else labels)


def open_pores(labels: np.ndarray) -> np.ndarray:
    """Those that cross the image. If none does, as in a scan of a vessel, the large ones."""
    sizes = np.bincount(labels.ravel())
    sizes[0], crosses = 0, np.zeros(len(sizes), bool)
    for axis in range(labels.ndim):
        is_through = sizes >= labels.shape[axis]
        for plane in np.moveaxis(labels, axis, 0):
            is_through &= np.bincount(plane.ravel(), minlength=len(sizes)) > 0
        crosses |= is_through
    return np.asarray((crosses | (sizes >= _LARGE * sizes.max()))[labels])
