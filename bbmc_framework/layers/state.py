"""All the progress of a study. A checkpoint holds it."""

from dataclasses import dataclass, field

from .drive.outcome import Reason, WarmStart
from .drive.runs import Progress
from .observe.level import Level
from .plan.resolution import Plan

STATE_KEY = "ladder"
EARLIER_KEYS = ("layers", "study")  # under which the formats 1 and 2 kept the levels of earlier schemes


@dataclass(frozen=True)
class Ladder:
    """Ever finer `levels` that can be compared. The next has this `index` and this `plan`."""

    plan: Plan
    index: int
    levels: list[Level] = field(default_factory=list)


@dataclass(frozen=True)
class StudyState:
    """The ladder that an adaptation has `superseded` is shown until the new one has an error bar.

    A steady level begins from `start`. `setbacks` are the reasons for which levels were given up.
    `growths` has the rate of the least stable mode, and the cell's size, of each level that sought one.
    """

    ladder: Ladder
    superseded: Ladder | None = None
    start: WarmStart | None = None
    setbacks: list[Reason] = field(default_factory=list)
    growths: list[tuple[float, float]] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)

    @property
    def shown(self) -> Ladder:
        """The one that the best estimate comes from."""
        return self.superseded or self.ladder
