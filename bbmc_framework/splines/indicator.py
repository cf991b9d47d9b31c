"""Where splines follow a field badly: the jump of its curvature between cells is their error over the side squared."""

import numpy as np

from .layout import Layout
from .space import CELL, COEFFICIENTS, LOWER, UPPER, curvature_weights, local_index


def squared_errors(layout: Layout, table: np.ndarray) -> np.ndarray:
    """For each axis and piece, summed over the columns of `table`."""
    space, local = layout.space, local_index(layout.space.dimension)
    pieces, axes = np.arange(len(space.pieces)), range(space.dimension)
    lower, upper = (
        np.array([space.cells[a, space.pieces[:, CELL + a], end] for a in axes]) / 4 for end in (LOWER, UPPER)
    )
    at_middle, errors = np.stack([lower, 1 - lower - upper, upper], axis=-1), np.zeros((space.dimension, len(pieces)))
    for axis, (a, b) in enumerate(layout.links):
        factors = [curvature_weights(space, pieces, axis) if each == axis else at_middle[each] for each in axes]
        curvature = np.zeros((len(pieces), table.shape[1]))
        for slot, offsets in enumerate(local.T):
            weight = np.prod([factor[:, offset] for factor, offset in zip(factors, offsets, strict=True)], axis=0)
            curvature += weight[:, None] * table[space.pieces[:, COEFFICIENTS + slot]]
        jumps, both = np.tile(((curvature[a] - curvature[b]) ** 2).sum(axis=1), 2), np.append(a, b)
        mean = np.bincount(both, jumps, len(pieces)) / np.maximum(np.bincount(both, minlength=len(pieces)), 1)
        errors[axis] = mean * space.sizes(pieces)[axis] ** 4
    return errors
