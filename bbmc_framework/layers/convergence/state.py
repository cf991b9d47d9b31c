"""All the progress of a study. A checkpoint holds it."""

import dataclasses
from dataclasses import dataclass, field, replace

import numpy as np

from ...splines.marks import Marks
from ...splines.space import Space
from .relaxation import Relaxation
from .transient import Stretch


@dataclass(frozen=True)
class Summary:
    """One quantity at one level, with a row for each probe time.

    `student` is the 95 % multiple of `stderr`. `drift` bounds what the way to a steady state left undone.
    `scale` is the quantity's size, or its variation if an offset means nothing.
    """

    value: np.ndarray
    stderr: np.ndarray
    student: float
    drift: np.ndarray
    scale: float = 0.0


@dataclass(frozen=True)
class LevelResult:
    """`monitors` are the fields at the monitor points, with the shape (snapshot, quantity, point, channel).

    The values are the mean of `runs`. Their noise was measured with `replicas`, on this level or a coarser one.
    `unresolved` is a point at which walls are too close to separate, or empty.
    `backflow`, `out_of_phase` and `swings` are those of its `Findings`, and `is_unstable` and `residual` those of its
    `Relaxation`. It `has_requests` if the user asked for finer cells. The smallest take `substeps` in a step.
    """

    summaries: dict[str, Summary]
    monitors: np.ndarray
    cell_size: float
    step: float
    cells: int
    layers: int
    runs: int
    replicas: int
    is_unsteady: bool
    unresolved: np.ndarray
    halvings: int = 0
    backflow: float = 0.0
    out_of_phase: bool = False
    swings: dict[str, np.ndarray] = field(default_factory=dict)
    is_unstable: bool = False
    residual: float = 0.0
    viscosity_varies: bool = False
    has_requests: bool = False
    substeps: int = 1


@dataclass(frozen=True)
class WarmStart:
    space: Space
    fields: np.ndarray


@dataclass(frozen=True)
class Superseded:
    """The levels before an adaptation. They are shown until the new ones have an error bar."""

    results: list[LevelResult]
    field: dict[str, np.ndarray]
    marks: Marks | None
    index: int
    coarser: list[dict[str, np.ndarray]] = dataclasses.field(default_factory=list)


@dataclass
class StudyState:
    """`index` is that of the level being run, whose runs are in `transient` or `steady`.

    `results` are those of the latest finished levels, and `field` the arrays of the last one's `SolvedField`.
    `coarser` has those of the two before it.
    `is_migrated` marks results of an earlier scheme, which can be shown but not refined.
    `marks` are those of the last adaptation. It `is_cleared` once a disturbance of a steady state has died out,
    and `is_marched` once the coarse correction has failed. `most_viscous` is the largest viscosity that was met.
    """

    speed: float
    index: int = 0
    restarts: int = 0
    failures: int = 0
    results: list[LevelResult] = field(default_factory=list)
    warm_start: WarmStart | None = None
    transient: list[Stretch] = field(default_factory=list)
    steady: list[Relaxation] = field(default_factory=list)
    is_migrated: bool = False
    marks: Marks | None = None
    superseded: Superseded | None = None
    may_adapt: bool = True
    is_cleared: bool = False
    is_marched: bool = False
    most_viscous: float = 0.0
    coarser: list[dict[str, np.ndarray]] = field(default_factory=list)
    field: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def is_between_levels(self) -> bool:
        return not self.transient and not self.steady

    @property
    def shown(self) -> "StudyState":
        """With the results that the best estimate comes from."""
        earlier = self.superseded
        return (
            self
            if earlier is None
            else replace(
                self,
                results=earlier.results,
                field=earlier.field,
                marks=earlier.marks,
                index=earlier.index,
                coarser=earlier.coarser,
            )
        )
