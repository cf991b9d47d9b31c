"""Small cells in a transient flow: they take several steps of their own within one of the rest.

Meanwhile the pressure stands still, and the functions that they do not touch follow the predictor. The last substep
joins the whole step of the large cells in one fit, after which the pressure is corrected once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.rows import sizes_of
from ...splines.loads import Span
from ...splines.space import COEFFICIENTS
from .discretisation import Discretisation

_GAP_POINTS = 200  # whose paths cost as much as a call


class Subcycling(NamedTuple):
    """Cells that are halved at least so often take this many `substeps` in the longest step."""

    halvings: int
    substeps: int

    def shares(self, tiers: int) -> np.ndarray:
        return np.where(np.arange(tiers) >= self.halvings, 1 / self.substeps, 1.0)


class FineRegion:
    """A substep solves for the `free` functions, which touch the small cells. `basis` has their columns.

    That moves the functions that `is_changed` marks. This rank's `spans` cover all their pieces, with `points` on all
    ranks. `small` and `large` are its spans of the cells that do and do not take substeps.
    """

    def __init__(self, on: Discretisation, subcycling: Subcycling) -> None:
        functions, is_touched = on.space.pieces[:, COEFFICIENTS:], np.zeros(on.size, bool)
        basis = sparse.eye_array(on.size, format="csr") if on.layout.basis is None else on.layout.basis
        is_touched[functions[on.layout.halvings >= subcycling.halvings]] = True
        self.substeps, self.free = subcycling.substeps, np.flatnonzero(sizes_of(basis).T @ is_touched)
        self.basis = basis[:, self.free]
        self.is_changed = np.diff(self.basis.indptr) > 0
        is_swept = self.is_changed[functions].any(axis=1)
        self.points = int(np.diff(on.fluid.starts) @ is_swept)
        self.spans = [run for span in on.loads.spans for run in _runs(is_swept, span, on.fluid.starts)]
        tiers = on.loads.tiers
        self.large, self.small = (
            [span for tier in part for span in tier]
            for part in (tiers[: subcycling.halvings], tiers[subcycling.halvings :])
        )


def _runs(is_chosen: np.ndarray, span: Span, starts: np.ndarray) -> list[Span]:
    pieces = span[0] + np.flatnonzero(is_chosen[slice(*span)])
    gaps = np.flatnonzero(starts[pieces[1:]] - starts[pieces[:-1] + 1] > _GAP_POINTS)
    return [(int(run[0]), int(run[-1]) + 1) for run in np.split(pieces, gaps + 1) if len(run)]
