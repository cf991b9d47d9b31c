"""Paths that share their branches through fitted layers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..checks import positive, whole
from ..errors import InputError, blaming
from ..layers.plan.alignment import aligned
from ..layers.plan.cost import STARTING_BYTES, STARTING_SECONDS, cost_of, refuse_beyond_reach
from ..layers.plan.planner import Planner, first_plan
from ..layers.plan.resolution import LEVELS_TO_ASSESS, REPLICAS, Choices
from ..layers.plan.scales import scales_of
from ..layers.study import ConvergenceStudy
from ..model.refine import Refine
from ..running.job import Job, Stopped
from ..running.method import Method, Solution
from ..running.problem import Problem
from .carrying import with_carried, with_views
from .limits import beyond_paths
from .origins import trace_origins


@dataclass(frozen=True, kw_only=True)
class UsingLayers(Method):
    """The settings and the limits of a method that may run layers."""

    cell_size: float | None = None
    replicas: int | None = None
    paths_per_point: int | None = None
    refine: Sequence[Refine] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cell_size is not None:
            positive("cell_size", self.cell_size)
        if self.replicas is not None and whole("replicas", self.replicas, 4, 1024) % 2:
            raise InputError(f"replicas must be even, not {self.replicas}")
        if self.paths_per_point is not None:
            whole("paths_per_point", self.paths_per_point, 1, 1e5)
        with blaming("refine"):
            requests = tuple(each if isinstance(each, Refine) else _as_request(each) for each in self.refine)
        object.__setattr__(self, "refine", requests)

    def _uses_layers(self, problem: Problem) -> bool:
        return True

    def _check(self, problem: Problem) -> None:
        refuse_unbounded(problem)
        if (problem.output.contributions or problem.output.paths) and (what := beyond_paths(problem.formulas(0))):
            raise InputError(f"output: contributions and paths need whole paths, which cannot follow {what}")

    def _forecast(self, problem: Problem) -> dict[str, float] | None:
        scales = scales_of(problem)
        planner = Planner(aligned(problem), scales, self._choices(problem), first_plan(aligned(problem), scales.speed))
        refuse_beyond_reach(planner, bool(self.max_seconds))
        costs = [cost_of(planner, index) for index in range(LEVELS_TO_ASSESS)]
        seconds = sum(cost.seconds * (self.replicas or (1 if index else REPLICAS)) for index, cost in enumerate(costs))
        last = costs[-1]
        return {
            "cells": last.cells,
            "layers": last.layers,
            "gigabytes": (STARTING_BYTES + last.bytes) / 1e9,
            "seconds": STARTING_SECONDS + seconds * len(problem.members),
        }

    def _choices(self, problem: Problem) -> Choices:
        rounds = math.ceil((self.paths_per_point or 1) / (2 * problem.flow.dimension))
        return Choices(self.cell_size, self.step, tuple(self.refine), self.replicas and int(self.replicas), rounds)


@dataclass(frozen=True, kw_only=True)
class Layered(UsingLayers):
    """Short paths from each time layer to the one before, fitted by splines, at a cost linear in time.

    It refines until the tolerance is met, or runs up to the given `cell_size`. `replicas` is an even
    number of independent runs at every level, and `paths_per_point` the paths from each point of a layer.
    Cells are halved where the error arises, and where `refine` asks for it.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.source_sampling != "integral":
            raise InputError('source_sampling = "single" is for the method "branching", "nested" or "picard"')

    def solve(self, job: Job) -> Solution:
        self._check(job.problem)
        study = ConvergenceStudy(job, self, self._choices(job.problem))
        job.best = study.so_far
        try:
            with job.executor.splitting():
                solution = study.solve()
        except Stopped:
            if job.interrupted or (enough := study.good_enough()) is None:
                job.best = study.so_far if job.interrupted else lambda: with_views(study, study.so_far())
                raise
            solution = enough
        if solution.arrays and job.problem._whole:
            solution = with_carried(job, self, study, solution)
        else:
            with_views(study, solution)
        if self.samples:
            solution.warnings.append("samples has no effect on layers, which take replicas and paths_per_point")
        if solution.arrays and (job.problem.output.contributions or job.problem.output.paths):
            trace_origins(job, self, study, solution)
        return solution


def _as_request(table: object) -> Refine:
    try:
        return Refine(**table)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(
            f"expected a list of tables with cell_size and a patch, or min and max; got {table!r}"
        ) from None


def refuse_unbounded(problem: Problem) -> None:
    flow, enclose = problem.flow, "enclose it in a box, with obstacles cut out of that"
    if flow.domain.bounded:
        return
    if flow.pressure == "solve":
        raise InputError(
            f'pressure: it cannot be solved for in an unbounded domain; {enclose}, or give the pressure or "none"'
        )
    if math.isinf(problem.times[-1]):
        raise InputError(f"probes.times: a steady state cannot be found in an unbounded domain; {enclose}")
