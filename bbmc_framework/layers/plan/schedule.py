"""The instants of a transient run: its layers, and the snapshots that it keeps."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...running.problem import Problem
from .resolution import Resolution
from .scales import Scales, shortest_wait
from .timing import ROUNDED_TIME

_EVEN_SNAPSHOTS, _EARLY_SNAPSHOTS, _PROBED_SNAPSHOTS = 16, 5, 32
_MOST_RATIO = 2.0  # of a step to the one before; BDF2 is stable up to 2.4


@dataclass(frozen=True)
class Schedule:
    """Layer n goes from `times[n]` to the next. It comes `ages[n]` layers after the start, or after a jump of the data.

    Levels are compared at the `common` snapshots. Pathlines have more, which are among those `kept`.
    A lap that follows another has the length of that one's last step as its `lead`. No step sees the data beyond the
    `seam`, where they jump into their next period.
    """

    times: np.ndarray
    ages: np.ndarray
    common: np.ndarray
    kept: np.ndarray
    seam: float = math.inf
    lead: float | None = None

    @property
    def layers(self) -> int:
        return len(self.ages)

    def step(self, number: int) -> tuple[float, float, float]:
        """Its end, its length, and that over the last one's. The change across a start or a jump foretells nothing."""
        begun, ended = self.times[number : number + 2].tolist()
        dt = ended - begun
        return min(ended, self.seam), dt, dt / self.step_before(number) if self.ages[number] > 1 else 0.0

    def step_before(self, number: int) -> float:
        """Its length. A run's first step has none before it, and any will do."""
        return float(self.times[number] - self.times[number - 1]) if number else self.lead or 1.0

    def continued(self) -> "Schedule":
        """For a lap that follows another."""
        lead = self.step_before(self.layers)
        if math.isfinite(self.seam) or self.times[1] - self.times[0] > _MOST_RATIO * lead:
            return replace(self, lead=lead)
        is_before_jumps = self.ages == np.arange(self.layers)
        return replace(self, ages=self.ages + (self.ages[-1] + 1) * is_before_jumps, lead=lead)


def schedule_of(problem: Problem, scales: Scales, resolution: Resolution) -> Schedule:
    start, end = scales.start, problem.times[-1]
    breaks = [start, *(_as_probed(jump, problem.times) for jump in scales.timing.jumps), end]
    parts = [_layer_ends(first, last, problem.times, resolution) for first, last in pairwise(np.unique(breaks))]
    if problem.output.repeat and math.isinf(scales.timing.seam):  # nothing begins there, so steps need not grow
        parts[0] = _layer_ends(start, parts[0][-1], parts[0][-1:], resolution)
    common = kept = _common_snapshots(start, problem)
    if lines := problem.output.streamlines:
        released = start if lines.time is None else lines.time
        traced = np.linspace(released, end, math.ceil((end - released) / resolution.snapshot_interval) + 1)
        kept = np.union1d(common, traced)
    if problem._whole:  # a start or a jump changes the flow at once, and straight lines must follow that
        interval = resolution.snapshot_interval
        sudden = np.add.outer(breaks[:-1], np.append(0, interval * 0.25 ** np.arange(1, _EARLY_SNAPSHOTS))).ravel()
        kept = _apart(
            kept, np.append(sudden[sudden < end], np.linspace(start, end, math.ceil((end - start) / interval) + 1))
        )
    ages = [age for part in parts for age in range(len(part))]
    return Schedule(np.concatenate([[start], *parts]), np.array(ages, int), common, kept, scales.timing.seam)


def _apart(kept: np.ndarray, more: np.ndarray) -> np.ndarray:
    """All of the first times, and those of the others that are not the same but for rounding."""
    times = np.union1d(kept, more)
    is_close = np.diff(times) < 1e-9 * np.ptp(times)
    return np.asarray(times[np.isin(times, kept) | ~(np.append(is_close, False) | np.append(False, is_close))])


def first_wait(problem: Problem, scales: Scales) -> float:
    """The shortest from the start, or a jump, to a time at which anything is wanted."""
    wanted = np.append(problem.times, problem.output.statistics or ())
    return shortest_wait(wanted, [scales.start, *scales.timing.jumps])


def _as_probed(jump: float, times: np.ndarray) -> float:
    """A probe time at a jump sees the flow just before it."""
    nearest = times[np.abs(times - jump).argmin()]
    return float(nearest if abs(nearest - jump) <= ROUNDED_TIME * abs(jump) else jump)


def _layer_ends(start: float, end: float, probed: np.ndarray, resolution: Resolution) -> np.ndarray:
    """Steps grow from the first probe time until they are the longest."""
    duration = end - start
    wait = min(shortest_wait(probed, [start]), duration)
    ages = [0.0]
    while ages[-1] < duration and (step := max(wait, ages[-1]) / resolution.layers) < resolution.time_step:
        ages.append(ages[-1] + step)
    rest = math.ceil(max(duration - ages[-1], 0) / resolution.time_step - 1e-9)
    every = np.concatenate([ages[1:], ages[-1] + resolution.time_step * np.arange(1, rest + 1)])
    ends = start + every * (duration / every[-1])
    ends[-1] = end
    return np.asarray(ends)


def _common_snapshots(start: float, problem: Problem) -> np.ndarray:
    times = problem.times
    even = np.arange(1, _EVEN_SNAPSHOTS) / _EVEN_SNAPSHOTS
    early = 0.5 ** np.arange(1, _EARLY_SNAPSHOTS + 1) / _EVEN_SNAPSHOTS
    chosen = np.linspace(len(times) - 1, 0, _PROBED_SNAPSHOTS).round().astype(int)
    probed = times if problem.output.volume else times[chosen]
    return np.unique([start, *start + (times[-1] - start) * np.append(even, early), *probed])
