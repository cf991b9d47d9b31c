"""Curves of a drawing, as segments."""

from collections.abc import Sequence

import numpy as np

from bbmc_framework import InputError

from ..soup import Soup, joined, loop_cells, make_soup

_CLOSED = 1e-9  # of a curve's size, between its ends


def outline_of(curves: Sequence[tuple[str, np.ndarray]], units: str | None) -> Soup:
    """From the patch and the points of each. A curve that ends where it began is a closed shape."""
    vertices, cells, names, count = [], [], [], 0
    for name, points in curves:
        if not np.isfinite(points).all():
            raise InputError("a curve has coordinates that are not finite")
        if len(points) and (size := np.ptp(points, axis=0).max()) > 0:
            is_closed = len(points) > 3 and np.abs(points[0] - points[-1]).max() <= _CLOSED * size
            vertices.append(points[:-1] if is_closed else points)
            cells.append(loop_cells(len(vertices[-1]), count)[: None if is_closed else -1])
            names.append(name)
            count += len(vertices[-1])
    if not cells:
        raise InputError("the drawing has no lines or curves")
    labels = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    return joined([make_soup(np.concatenate(vertices), np.concatenate(cells), labels, names, units)])
