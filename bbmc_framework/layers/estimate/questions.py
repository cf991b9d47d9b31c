"""What is asked of levels after they were solved: other outputs, the whole field, and lines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...errors import InputError
from ...model.facets import fitted_lattice
from ...model.frame import Frame
from ...model.streamlines import Streamlines
from ...model.turned import Turned
from ...results.keys import LINE_TIMES
from ...results.result import Estimate
from ...results.views import RESIDENCE_SHARES
from ...running.problem import Problem
from ...running.solution import Solution
from ...splines.geometry import Geometry
from ..observe import residence
from ..observe.instant import Instant
from ..observe.level import Level, reobserved
from ..observe.lines import Tracer
from ..observe.observer import Observer
from ..observe.quantities import Observations, observe, stacked
from ..observe.snapshot import LayerSnapshot
from ..plan.resolution import LEVELS_TO_ASSESS
from ..plan.scales import reach, scales_of
from ..scheme.discretisation import Discretisation
from .report import estimates_of, solution_of

_NODES_IN_A_CELL, _MOST_NODES = 1.5, 2e6  # along each axis; and at all times together
_LEAST_SPREADS = 4.0  # of a path, that the first level's box leaves around what is asked for
_TIMES, _QUANTILES, _BLUR = (f"{LINE_TIMES}/{name}" for name in ("lines", "quantiles", "blur"))


class Questions:
    """The `levels` are in `frame`, and are of the flow of `problem`. Its outputs need not be those of their run."""

    def __init__(self, problem: Problem, frame: Frame, levels: Sequence[Level]) -> None:
        self._problem = problem
        self._frame = frame
        self._levels = [level for level in levels if level.fields]
        self._observers: dict[int, Observer] = {}

    def solution(self) -> Solution:
        """The probes, the totals and the wall maps."""
        self._refuse_beyond_box()

        def outputs(level: Level, instant: Instant) -> Observations:
            return observe(self._problem, 0, self._observer(level), instant, level.speed)

        return solution_of(self._problem, self._at_probe_times(outputs))

    def views(self) -> dict[str, np.ndarray]:
        output = self._problem.output
        return (self._lines(output.streamlines) if output.streamlines else {}) | (
            self._volume() if output.volume else {}
        )

    def _observer(self, level: Level) -> Observer:
        assert level.fields is not None
        if level.index not in self._observers:
            domain = self._problem.flow.domain
            geometry = Geometry(Turned(domain, self._frame) if self._frame.is_turned else domain)
            discretise = partial(Discretisation, geometry, level.grid)
            self._observers[level.index] = Observer(
                self._problem.formulas(0), self._frame, level.fields.space, discretise
            )
        return self._observers[level.index]

    def _at_probe_times(self, outputs: Callable[[Level, Instant], Observations]) -> list[Level]:
        def by_time(level: Level, instants: list[Instant]) -> Observations:
            return stacked([outputs(level, _at(instants, time)) for time in self._problem.times])

        return reobserved(self._levels, self._problem.flow, by_time)

    def _refuse_beyond_box(self) -> None:
        coarsest, periodic = self._levels[-LEVELS_TO_ASSESS:][0], self._problem.formulas(0).periodic_axes
        needed, box = reach(self._problem, coarsest.speed, _LEAST_SPREADS, periodic), coarsest.grid.box
        excess = np.maximum(box[0] - needed[0], needed[1] - box[1]) / np.ptp(box, axis=0)
        if not self._frame.is_turned and excess.max() > 1e-6:
            raise InputError("the result covers only the surroundings of its own probes; run the scene again")

    def _volume(self) -> dict[str, np.ndarray]:
        problem, finest = self._problem, self._levels[-1]
        affordable = (_MOST_NODES / len(problem.times) / finest.cells) ** (1 / problem.flow.dimension)
        nodes, cells, _ = fitted_lattice(problem.flow.domain, finest.cell_size / min(_NODES_IN_A_CELL, affordable))

        def at_nodes(level: Level, instant: Instant) -> Observations:
            snapshot = LayerSnapshot(self._observer(level), instant)
            values = {"velocity": snapshot.velocity(nodes.T).T}
            values |= {"pressure": snapshot.pressure(nodes.T)} if snapshot.has_pressure else {}
            return values | {f"scalars/{name}": snapshot.scalar(name, nodes.T) for name in problem.flow.scalars}

        arrays = {"volume.vertices": nodes, "volume.cells": cells.astype(np.int32)}
        for key, (value, _, error) in estimates_of(problem, self._at_probe_times(at_nodes)).items():
            arrays[f"volume/{key}"] = value.astype(np.float32 if key == "velocity" else float)  # others have offsets
            arrays[f"volume.error/{key}"] = error.astype(np.float32)
        return arrays

    def _lines(self, request: Streamlines) -> dict[str, np.ndarray]:
        """`streamline_ends` has a row for each line: its residence time, the error of that or NaN, and its outlet."""
        problem, levels = self._problem, for_paths(self._problem, self._levels)
        passages = replace(problem.built(residence.passages_of), frame=self._frame)
        finest = levels[-1].fields
        assert finest is not None
        times = [instant.time for instant in finest.mean]
        start = times[0] if request.time is None or len(times) == 1 else request.time
        spacing = cache(lambda: residence.seed_spacing(problem, request) / levels[-1].cell_size)

        def entering(level: Level, tracer: Tracer) -> residence.Seeds:
            return residence.seeds_on_patch(problem, request, spacing() * level.cell_size, tracer, [start, *times])

        tracer = Tracer(passages, finest.space, finest.mean)
        if request.patch is None:
            seeds = np.array(request.points, float).T
        else:
            seeds = residence.equal_shares(entering(levels[-1], tracer), request.count)
        shown = tracer.traced(seeds, start, keeps_rows=True)

        def residence_times(level: Level, instants: list[Instant]) -> Observations:
            assert level.fields is not None
            tracer = Tracer(passages, level.fields.space, instants)
            traces = shown if instants is finest.mean else tracer.traced(seeds, start)
            observations = {_TIMES: np.where(traces.outlet == shown.outlet, traces.residence, np.nan)}
            if request.patch is not None:
                dense = entering(level, tracer)
                times, blur = residence.quantiles(tracer.traced(dense.x, start).residence, dense)
                observations |= {_QUANTILES: times, _BLUR: blur}
            return stacked([observations])

        estimates = estimates_of(problem, reobserved(levels, problem.flow, residence_times))
        return {
            "streamlines": shown.rows,
            "streamline_ends": np.column_stack([estimates[_TIMES].value[0], estimates[_TIMES].error[0], shown.outlet]),
            "patch_names": np.array(problem.flow.domain.patches, str),
        } | _quantile_arrays(estimates)


def for_paths(problem: Problem, levels: Sequence[Level]) -> list[Level]:
    """Where the levels share their snapshots, coarser ones get fewer, so that the bar holds the time between."""
    levels = [level for level in levels if level.fields]
    counts = [len(level.fields.mean) for level in levels if level.fields]
    if counts[-1] == 1 or (len(levels) > 1 and counts[-1] > counts[-2]):
        return levels
    assert levels[-1].fields is not None
    gap = np.diff([instant.time for instant in levels[-1].fields.mean]).max()
    if gap > max(scales_of(problem).timing.period, 1.01 * (levels[-1].long_step or levels[-1].step)):
        raise InputError("the result's snapshots are too far apart for lines and paths; ask for those in the run")
    return [_thinned(level, min(len(levels) - place, LEVELS_TO_ASSESS)) for place, level in enumerate(levels)]


def _thinned(level: Level, stride: int) -> Level:
    assert level.fields is not None
    instants = level.fields.mean
    return replace(level, fields=replace(level.fields, mean=[*instants[:-1:stride], instants[-1]]))


def _quantile_arrays(estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
    if _QUANTILES not in estimates:
        return {}
    value, stderr, error = (rows[0] for rows in estimates[_QUANTILES])
    error = np.hypot(error, estimates[_BLUR].value[0])
    return {"streamline_quantiles": np.column_stack([RESIDENCE_SHARES, value, stderr, error])}


def _at(instants: list[Instant], time: float) -> Instant:
    times = np.array([instant.time for instant in instants])
    if np.isinf(time) and len(times) == 1:
        return instants[0]
    is_near = np.abs(times - time) <= 1e-9 * (np.ptp(times) + np.abs(times))
    if len(times) == 1 or not is_near.any():
        held = "only a steady state" if len(times) == 1 else f"the times {', '.join(f'{one:.10g}' for one in times)}"
        raise InputError(f"probes.times: the result holds {held}")
    return instants[int(is_near.argmax())]
