"""One resolution, run to its end for all replicas. All progress is kept in `memory`, which a checkpoint holds."""

import math
from typing import Any

import numpy as np

from ..results.keys import sensitivity_key
from ..running.job import Job
from ..splines.space import Space
from . import tasks
from .measure import Readings
from .resolution import Level, layer_times
from .survey import Survey
from .tasks import Progress, Run, Stretch

STEP_SECONDS = {1: 1.5e-7, 2: 1.3e-7, 3: 4e-7}
"""About one core's time for a path step, with its share of the fit. No decision depends on the clock."""
_LAYER_SECONDS, _TASK_SECONDS = 1e-4, 0.7
_FIRST_BOOST, _MOST_BOOST, _BOOSTED_SHARE = 4, 15, 0.5
_EVEN_SNAPSHOTS, _EARLY_SNAPSHOTS, _PROBED_SNAPSHOTS = 16, 5, 10


class Diverged(Exception):
    """The velocity grew without bound."""


class Rung:
    """Each replica runs the flow, and for each parameter its raised or its lowered twin, by turns."""

    def __init__(self, job: Job, found: Survey, level: Level, memory: dict[str, Any], first: Run) -> None:
        self.job, self.found, self.level, self.memory, self.first = job, found, level, memory, first
        self.facts = [
            job.call(tasks.prepare, first._replace(member=member)) for member in range(len(job.problem.members))
        ]
        dimension = job.problem.flow.dimension
        self.paths = self.facts[0].points * (2 * dimension * first.rounds + 1)
        self.layer_seconds = self.paths * STEP_SECONDS[dimension] + _LAYER_SECONDS
        self.runs: list[Run] = []

    def begin(self, replicas: int, earlier: dict[str, Any] | None, time: float) -> None:
        """`earlier` has the spaces and the last snapshots of another resolution, to continue from."""
        twins = range(len(self.job.problem.twins))
        self.runs = [
            self.first._replace(member=member, stream=(self.first.stream, replica))
            for replica in range(replicas)
            for member in (0, *(1 + 2 * twin + replica % 2 for twin in twins))
        ]
        self.stride = 1 + len(twins)
        if "states" not in self.memory:
            starts = [
                earlier and (Space(*earlier["spaces"][run.member]), earlier["means"][index % len(earlier["means"])])
                for index, run in enumerate(self.runs)
            ]
            states = self.on_runs(tasks.begin, starts)
            self.memory |= {"states": states, "layer": 2 if earlier else 0, "time": time, "seconds": 0.0}

    def on_runs(self, function: Any, arguments: Any, *shared: Any) -> list[Any]:
        each = ((run, argument, *shared) for run, argument in zip(self.runs, arguments, strict=True))
        return [result for _, result in self.job.map(function, each)]

    @property
    def stretch_length(self) -> int:
        return max(int(_TASK_SECONDS / self.layer_seconds), 2)

    def advance(self, stretch: Stretch) -> list[Progress]:
        progress: list[Progress] = self.on_runs(tasks.advance, self.memory["states"], stretch)
        layers = len(stretch.times) - 2
        for each in progress:
            self.job.count_steps(each.report)
        if any(np.isnan(each.state).any() for each in progress):
            raise Diverged
        self.memory["states"] = [each.state for each in progress]
        self.memory["layer"] += layers
        self.memory["time"] = float(stretch.times[-1])
        self.memory["seconds"] += layers * self.layer_seconds * len(self.runs)
        self.job.advance(layers)
        return progress

    def witnessed(self, snapshot: np.ndarray) -> np.ndarray:
        """Values of shape (quantity, point, channel) at the survey's points."""
        return np.array([self.facts[0].space.at(table, self.found.points)[:, 0] for table in snapshot])

    def by_replica(self, readings: list[Readings]) -> Readings:
        """Each reading with one row for each replica, and its derivatives from the twins."""
        base = {key: np.array([each[key] for each in readings[:: self.stride]]) for key in readings[0]}
        found = dict(base)
        for index, (name, twins) in enumerate(self.job.problem.twins.items(), 1):
            for key, values in base.items():
                change = np.array([each[key] for each in readings[index :: self.stride]]) - values
                change[1::2] *= -1
                if key != "mass_imbalance":
                    found[sensitivity_key(key, name)] = change / twins.nudge
        return found


def snapshot_times(start: float, times: np.ndarray) -> np.ndarray:
    """The same at every resolution, so that resolutions can be compared along the way."""
    shares = [
        *np.arange(1, _EVEN_SNAPSHOTS) / _EVEN_SNAPSHOTS,
        *0.5 ** np.arange(1, _EARLY_SNAPSHOTS + 1) / _EVEN_SNAPSHOTS,
    ]
    probed = times[np.linspace(len(times) - 1, 0, _PROBED_SNAPSHOTS).round().astype(int)]
    return np.asarray(np.unique([start, *start + (times[-1] - start) * np.array(shares), *probed]))


def march_in_time(rung: Rung, replicas: int, label: str) -> dict[str, Any]:
    """Readings with a row for each replica and then for each probe time, and the replicas' mean snapshots."""
    memory, start, wanted = rung.memory, rung.found.start, rung.job.problem.times
    times, kept = layer_times(start, wanted, rung.level), snapshot_times(start, wanted)
    rung.job.begin_stage(label, len(times) - 1)
    rung.begin(replicas, None, start)
    if "readings" not in memory:
        initial = rung.on_runs(tasks.read_initial, [wanted[0] == start] * len(rung.runs))
        memory |= {"readings": [each for each, _ in initial], "snapshots": [initial[0][1]]}
    rung.job.advance(memory["layer"])
    boosts = _boosts(times, wanted)
    times = np.concatenate([[start - rung.level.step], times])
    while (layer := memory["layer"]) < len(times) - 2:
        end = layer + rung.stretch_length
        progress = rung.advance(Stretch(layer, times[layer : end + 2], wanted, kept, True, boosts[layer:end]))
        for readings, each in zip(memory["readings"], progress, strict=True):
            readings += each.readings
        memory["snapshots"] += list(np.mean([each.snapshots for each in progress[:: rung.stride]], axis=0))
    stacked = [{key: np.array([each[key] for each in run]) for key in run[0]} for run in memory["readings"]]
    return {
        "readings": rung.by_replica(stacked),
        "times": kept,
        "snapshots": np.array(memory["snapshots"]),
        "drift": {},
    }


def _boosts(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """More paths for the first layer, which has no control variate, and for those just before a probe time.

    Diffusion smooths away the noise of earlier layers, so the last few decide the standard error.
    """
    weights = np.zeros(len(times) - 1)
    for back, weight in enumerate((1.0, 0.5, 0.25)):
        layers = np.searchsorted(times[1:], wanted[wanted > times[0]]) - back
        np.maximum.at(weights, layers[layers >= 0], weight)
    boosts = 1 + np.rint(weights * min(_MOST_BOOST, _BOOSTED_SHARE * len(weights) / max(weights.sum(), 1)))
    boosts[:1] = np.maximum(boosts[:1], _FIRST_BOOST)
    return boosts


def layer_count(start: float, times: np.ndarray, level: Level) -> float:
    return float((times[-1] - start) / level.step + level.layers) if math.isfinite(times[-1]) else 0.0
