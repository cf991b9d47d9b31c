"""A request for the lines that the fluid follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import show_point, whole
from ..errors import InputError
from .flow import Flow, matching
from .region import formulas_of, realise

MAX_LINES = 10_000


@dataclass(frozen=True, kw_only=True)
class Streamlines:
    """`count` of them from a `patch`, each for an equal share of its inflow, or one from each of `points`.

    In a transient flow they are the paths of particles that leave at `time`, by default the initial one.
    """

    patch: str | None = None
    count: int = 40
    points: Sequence[Sequence[float]] | None = None
    time: float | None = None

    _is_table = True

    def __post_init__(self) -> None:
        if (self.patch is None) == (self.points is None):
            raise InputError("give either a patch or points")
        if isinstance(self.points, np.ndarray):
            object.__setattr__(self, "points", self.points.tolist())
        whole("the number of lines", self.count if self.points is None else len(self.points), 1, MAX_LINES)

    def _check(self, flow: Flow) -> None:
        if self.patch is not None:
            matching(self.patch, flow.domain.patches)
            return
        if any(np.shape(each) != (flow.dimension,) for each in self.points or ()):
            raise InputError(f"each point needs {flow.dimension} coordinates")
        points = np.array(self.points, float)
        for point in points[~(realise(formulas_of(flow.domain, "signed_distance"), points.T)[0] < 0)][:1]:
            raise InputError(f"the point {show_point(point)} is not inside the fluid")
