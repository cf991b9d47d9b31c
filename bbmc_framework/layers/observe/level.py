"""A solved level: what was observed of it, and the fields from which more can be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cache

import numpy as np

from ...algebra.quads import PRESSURE
from ...model.flow import Flow
from ...results.keys import group_of, is_sensitivity, is_statistic, is_total, split_statistic
from ...splines.grid import Grid
from ...splines.space import Space
from ..plan.resolution import LEVELS_TO_ASSESS
from .instant import Instant
from .quantities import IMBALANCE, WARMING, Observations

STORED_REPLICAS = 4
AMPLIFICATION = 1e-3  # of the fields, which shows how an output responds to them
_ZERO_MEANS_REST = ("flow_rates", "mean_shears", "mean_velocity", IMBALANCE, group_of(WARMING))


class Rhythm(IntEnum):
    """Whether statistics are taken, and if so, whether the data change in their window."""

    NONE = 0
    FREE = 1
    FORCED = 2


@dataclass(frozen=True)
class Observed:
    """One output of one level, with a row for each probe time. It is the mean of so many `runs`.

    `spread` is the standard deviation of one run, if several `replicas` were made.
    `drift` bounds what the way to a steady state left undone. `scale` is its size, less any offset that means nothing.
    `resisted` is its change when outlets resist backflow twice as much, if that was tried.
    `doubt` is an error that finer cells do not remove, and `swing` its range over the window of the statistics.
    """

    value: np.ndarray
    drift: np.ndarray
    scale: float
    runs: int = 1
    replicas: int = 1
    spread: np.ndarray | None = None
    resisted: np.ndarray | None = None
    doubt: np.ndarray | None = None
    swing: np.ndarray | None = None


@dataclass(frozen=True)
class Fields:
    """Each list has an instant for each snapshot. `earlier` is an iterate on the way, or the lap before the last.

    If whole paths need them, `slopes` has for each parameter the derivative of the velocity's table at each snapshot.
    """

    space: Space
    mean: list[Instant]
    replicas: list[list[Instant]] = field(default_factory=list)
    earlier: list[Instant] = field(default_factory=list)
    resisted: list[Instant] = field(default_factory=list)
    slopes: list[np.ndarray] = field(default_factory=list)


@dataclass(frozen=True)
class Level:
    """`monitors` are the fields at the monitor points, with the shape (snapshot, quantity, point, channel).

    It was made for the top `speed`, and its smallest cells take `substeps` in a `step`, or it takes a `long_step`.
    `unresolved` is a point at which walls are too close to separate, or empty. It `has_fronts` if a drag jumps.
    One that `is_balanced` solves the steady equations. It `is_unsteady` if the flow leaves that state, whose least
    stable mode may have a known `growth` rate.
    `residual` is the relative error that the solves and the way to a steady state have left.
    `backflow` is the share of what leaves by the outlets that entered by one, and `excess_inflow` the largest speed
    at which that went beyond a developed inflow. If the replicas are `out_of_phase`, the first stands for all.
    A flow that repeats took so many `laps`, and `is_aperiodic` if they did not come to agree.
    An output's drift is the `earlier_share` of its change since the earlier fields.
    """

    index: int
    grid: Grid
    cell_size: float
    step: float
    speed: float
    cells: int
    layers: int
    monitors: np.ndarray
    fields: Fields | None
    observed: dict[str, Observed] = field(default_factory=dict)
    unresolved: np.ndarray = field(default_factory=lambda: np.zeros(0))
    substeps: int = 1
    long_step: float | None = None
    has_requests: bool = False
    has_fronts: bool = False
    is_balanced: bool = False
    is_unsteady: bool = False
    growth: float | None = None
    residual: float = 0.0
    backflow: float = 0.0
    excess_inflow: float = 0.0
    rhythm: Rhythm = Rhythm.NONE
    out_of_phase: bool = False
    laps: int = 0
    is_aperiodic: bool = False
    earlier_share: float = 0.5

    @property
    def usual_values(self) -> np.ndarray:
        """Of each quantity and channel: rest, and the mean pressure and scalars."""
        usual = self.monitors[-1].mean(axis=1)
        usual[0, :PRESSURE] = 0.0
        return np.asarray(usual)


def monitors_of(space: Space, instants: Sequence[Instant], points: np.ndarray) -> np.ndarray:
    return np.array([[space.at(table, points)[:, 0] for table in instant.fields] for instant in instants])


def top_speed(monitors: np.ndarray) -> float:
    return float(np.quantile(np.linalg.norm(monitors[..., 0, :, :PRESSURE], axis=-1), 0.995, axis=-1).max())


@dataclass(frozen=True)
class Sightings:
    """What was observed of a level's runs: of each of its `replicas`, and of those that its `Fields` name.

    `response` gives how the last row changes with the fields' departures from their usual values.
    """

    replicas: list[Observations]
    response: Callable[[], Observations]
    earlier: Observations | None = None
    resisted: Observations | None = None
    mean: Observations | None = None


def summarised(level: Level, flow: Flow, sightings: Sightings) -> dict[str, Observed]:
    response = cache(sightings.response)
    first = sightings.replicas[0]
    observed: dict[str, Observed] = {}
    for key in first:
        rows = np.array([replica[key] for replica in sightings.replicas])
        # The mean of replicas that are out of phase would be a weaker flow than any.
        used = rows[:1] if level.out_of_phase and not is_statistic(key) else rows
        value = (sightings.mean or {}).get(key, used.mean(axis=0))
        scale = _scale(key, value, level, flow, observed, response)
        # A component may be the same in two iterates by chance.
        drift = np.abs(first[key] - (sightings.earlier or first)[key]) * level.earlier_share + level.residual * scale
        spread = rows.std(axis=0, ddof=1) if len(rows) > 1 else None
        resisted = np.abs(first[key] - sightings.resisted[key]) if key in (sightings.resisted or {}) else None  # type: ignore[index]
        observed[key] = Observed(value, drift, scale, len(used), len(rows), spread, resisted)
    return observed


def _scale(
    key: str,
    value: np.ndarray,
    level: Level,
    flow: Flow,
    observed: dict[str, Observed],
    response: Callable[[], Observations],
) -> float:
    if key == "pressure":
        return float(flow.rho * np.ptp(level.monitors[:, 0, :, PRESSURE], axis=1).max())
    if group_of(key) == "scalars":
        return float(np.ptp(level.monitors[:, 1 + list(flow.scalars).index(key.partition("/")[2]), :, 0]))
    total, statistic = split_statistic(key)
    may_have_offset = is_total(key) or key in ("walls/pressure",)
    if not may_have_offset or is_sensitivity(key) or statistic == "frequency" or group_of(total) in _ZERO_MEANS_REST:
        return largest_size(value)
    if statistic:
        return max(observed[total].scale, largest_size(value[-1] - observed[total].value[-1]))
    return max(largest_size(response().get(key, value)), largest_size(value - value[-1]))


def largest_size(values: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(values)).max(initial=0.0))


def reobserved(
    levels: Sequence[Level], flow: Flow, observe: Callable[[Level, list[Instant]], Observations]
) -> list[Level]:
    """The levels that hold fields, with other outputs. `observe` gives those from one run's snapshots."""
    held = [level for level in levels if level.fields]
    return [replace(level, observed=_observed_again(level, flow, observe, level is held[-1])) for level in held]


def _observed_again(
    level: Level, flow: Flow, observe: Callable[[Level, list[Instant]], Observations], is_finest: bool
) -> dict[str, Observed]:
    """Only the finest level's drift and scale are ever read."""
    fields = level.fields
    assert fields is not None
    mean = observe(level, fields.mean)

    def response() -> Observations:
        if not is_finest:
            return {}
        amplified = observe(level, [instant.amplified(AMPLIFICATION, level.usual_values) for instant in fields.mean])
        return {key: (amplified[key][-1] - rows[-1]) / AMPLIFICATION for key, rows in mean.items()}

    sightings = Sightings(
        [observe(level, replica) for replica in fields.replicas] or [mean],
        response,
        earlier=observe(level, fields.earlier) if fields.earlier and is_finest else None,
        resisted=observe(level, fields.resisted) if fields.resisted else None,
        mean=mean,
    )
    return summarised(level, flow, sightings)


def pruned(levels: Sequence[Level]) -> list[Level]:
    """Without the fields that no error bar would read."""
    fields = [level.fields for level in levels]
    replicated = [place for place, held in enumerate(fields) if held and held.replicas][-1:]
    resisted = [place for place, held in enumerate(fields) if held and held.resisted][-1:]
    kept = {*range(len(levels))[-LEVELS_TO_ASSESS:], *replicated, *resisted}
    return [level if place in kept else replace(level, fields=None) for place, level in enumerate(levels)]
