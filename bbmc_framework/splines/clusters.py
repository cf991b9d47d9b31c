"""A few weighted points in place of many."""

import math
from typing import NamedTuple

import numpy as np

from ..fields.jit import entry
from .space import padded

_WORTH_HALVING = 0.11  # the least standard deviation along an axis, in cells; that of a whole cell is 0.29
_MOST_STRETCH = 1.3  # a whole cell needs 1.15


class Clusters(NamedTuple):
    """`label` gives each sample's cluster. `x` is the centroid, moved out to keep the variance of its `group`."""

    label: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    centroid: np.ndarray
    x: np.ndarray


def cluster(x: np.ndarray, weight: np.ndarray, starts: np.ndarray, size: np.ndarray, blur: float = 0.0) -> Clusters:
    """Halve each group of samples at its centroid, along each axis on which it is wide for its cell's `size`.

    A group keeps its weight, its centroid and its variance along those axes, so a whole cell gets the
    two-point Gauss rule. Each sample stands for a box of `blur` cells.
    """
    label, sums = np.empty(len(weight), np.int64), np.zeros((len(starts) - 1, 8, 7))
    _halve(padded(x), np.ascontiguousarray(weight), starts, padded(size), blur, label, sums, np.empty((3, 3)))
    is_used = sums[:, :, 0].ravel() > 0
    kept = np.ascontiguousarray(sums.reshape(-1, 7)[is_used].T)
    number = np.cumsum(is_used) - 1
    return Clusters(number[label], np.flatnonzero(is_used) // 8, kept[0], kept[1 : 1 + len(x)], kept[4 : 4 + len(x)])


@entry
def _halve(
    x: np.ndarray, weight: np.ndarray, starts: np.ndarray, size: np.ndarray, blur: float,
    label: np.ndarray, sums: np.ndarray, scratch: np.ndarray,
) -> None:  # fmt: skip
    mean, variance, cut = scratch[0], scratch[1], scratch[2]
    for group in range(len(starts) - 1):
        samples, total, own = range(starts[group], starts[group + 1]), 1e-300, sums[group]
        for i in samples:
            total += weight[i]
        for axis in range(3):
            first = second = 0.0
            for i in samples:
                offset = x[axis, i] - x[axis, starts[group]]
                first, second = first + weight[i] * offset / total, second + weight[i] * offset * offset / total
            mean[axis] = first + (x[axis, starts[group]] if len(samples) else 0.0)
            variance[axis] = second - first * first + (blur * size[axis, group]) ** 2 / 12
            is_wide = 0 < (_WORTH_HALVING * size[axis, group]) ** 2 < variance[axis]
            # Off the centroid by a little, so that rounding does not decide the side of a sample on it.
            cut[axis] = mean[axis] + 1e-6 * size[axis, group] if is_wide else np.inf
        for i in samples:
            part = int(x[0, i] > cut[0]) + 2 * int(x[1, i] > cut[1]) + 4 * int(x[2, i] > cut[2])
            label[i] = 8 * group + part
            own[part, 0] += weight[i]
            for axis in range(3):
                own[part, 1 + axis] += weight[i] * (x[axis, i] - mean[axis])
        for axis in range(3):
            kept = 1e-300
            for part in range(8):
                own[part, 1 + axis] /= max(own[part, 0], 1e-300)
                kept += own[part, 0] * own[part, 1 + axis] ** 2 / total
            stretch = min(math.sqrt(variance[axis] / kept), _MOST_STRETCH) if cut[axis] < np.inf else 1.0
            for part in range(8):
                own[part, 4 + axis] = mean[axis] + stretch * own[part, 1 + axis]
                own[part, 1 + axis] += mean[axis]
