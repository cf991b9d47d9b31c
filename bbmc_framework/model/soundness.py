"""A quick test of a signed distance. A function that is only zero on the wall would bias every path."""

import numpy as np

from ..checks import show_point
from ..errors import InputError
from ..fields.program import compile_formulas
from .region import Region, formulas_of, trial_points

_BATCHES, _HALVINGS = 16, 24
_SLOPES = 0.8, 1.25


def check_distance(domain: Region) -> None:
    native = compile_formulas(formulas_of(domain, "signed_distance"))

    def distance(x: np.ndarray) -> np.ndarray:
        return np.asarray(native(list(x))[0])

    points = np.hstack([trial_points(domain, seed) for seed in range(_BATCHES)])
    centre = points.mean(axis=1, keepdims=True)
    points = np.hstack([points, centre + 1.3 * (points - centre)])
    values, slack = distance(points), 1e-3 * domain.length
    low, high = np.array(domain.bounds, float)[:, :, None]
    for beyond in np.flatnonzero((values < 0) & ((points < low - slack) | (points > high + slack)).any(axis=0))[:1]:
        raise InputError(
            f"the signed distance is negative at {show_point(points[:, beyond])}, outside the bounds; "
            "it must be negative only in the fluid"
        )
    count = min((values < 0).sum(), (values > 0).sum(), 128)
    inner, outer = points[:, values < 0][:, :count], points[:, values > 0][:, :count]
    across = slack * (outer - inner) / np.linalg.norm(outer - inner, axis=0)
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        is_in = distance(middle) < 0
        inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
    shifts = min(1e-5 * domain.length, 1e-3 * (high - low).min()) * np.eye(domain.dimension)[:, :, None]
    # Either side of the wall will do, since the other may be too thin to measure in.
    beside = np.array([inner - across, outer + across])
    both = [np.linalg.norm([distance(x + each) - distance(x - each) for each in shifts], axis=0) for x in beside]
    slopes = np.array(both) / (2 * shifts.max())
    is_wrong, slopes = ((slopes < _SLOPES[0]) | (slopes > _SLOPES[1])).all(axis=0), slopes[0]
    if count and is_wrong.mean() > 0.15:
        raise InputError(
            f"the signed distance has a slope of {np.median(slopes[is_wrong]):.3g} at the wall, as at "
            f"{show_point(inner[:, is_wrong][:, 0])}, but a distance has a slope of 1; "
            "divide it by the length of its gradient"
        )
