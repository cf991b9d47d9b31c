"""One run of a scene: its method, its executor and its checkpoint, joined."""

import logging
import time
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..blas import serial_blas
from ..errors import InputError, blaming
from ..layers.plan.scales import scales_of
from ..layers.state import EARLIER_KEYS
from ..registry import Components, Registry
from ..results.result import Result
from ..running.checkpoint import Checkpoint
from ..running.clock import Clock
from ..running.clusters import Dask, Mpi
from ..running.executors import Executor, Threads, WorkersLost
from ..running.job import Interrupted, Job, Stopped
from ..running.method import Method, Solution
from ..running.problem import Problem
from ..scene.arguments import check_keys, parameters_of
from ..scene.scene import Scene
from ..splines.field import SolvedField
from ..tracing.choice import notes_on_layers
from ..tracing.solution import scalar_methods
from .assembly import Assembly
from .provenance import provenance
from .splitting import for_layers, totals_of

log = logging.getLogger("bbmc")


class Findings(NamedTuple):
    """`reynolds` is on the usual width of the fluid and its expected top speed."""

    warnings: list[str]
    reynolds: float | None
    cost: dict[str, float] | None


class Session:
    def __init__(self, scene: Scene, registry: Registry, checkpoint: Checkpoint | None) -> None:
        self.began = time.perf_counter() - (scene._origin.seconds if scene._origin else 0.0)
        self.clock = Clock(time.perf_counter() - self.began)
        self.scene, self.registry, self.checkpoint = scene, registry, checkpoint
        settings = dict(scene.solver)
        self.name = settings.pop("method", "auto")
        with blaming("solver"):
            kind = registry.get("method", self.name)
            self.method: Method = kind(**check_keys(settings, parameters_of(kind)))
        self.assembly = Assembly(scene, totals_of(scene.output, registry))
        self._prefers_layers = False
        self._notes = [*registry.failures, *self.assembly.notes()]
        self.describe = cache(
            partial(provenance, scene, self.assembly.problem, self.name, self.method, registry.versions)
        )

    def _split(self) -> Problem:
        """The problem that the method solves."""
        problem = self.assembly.problem
        if not self.method._uses_layers(problem):
            if problem.flow.particles or problem.output.dispersion or problem.output.tortuosity:
                raise InputError('particles, dispersion and tortuosity need the method "layered" or "auto"')
            return problem
        cell_size = getattr(self.method, "cell_size", None)
        layered = for_layers(problem, self.registry, cell_size, prefers_layers=self._prefers_layers)
        self._notes += () if self._prefers_layers else notes_on_layers(problem, cell_size)
        return layered

    def check(self) -> Findings:
        """What needs no sampling. A method's refusal is a warning, because `--set` may yet choose another."""
        problem = self.assembly.problem
        self.assembly.check_fields()
        self.assembly.check_mass_balance()
        has_scales = problem.flow.domain.bounded or (
            np.isfinite(problem.times[-1]) and problem.flow.pressure != "solve"
        )
        problem = self._split()
        scales = scales_of(problem) if has_scales else None
        reynolds = None if scales is None else scales.speed * scales.width / problem.flow.nu
        try:
            self.method._check(problem)
            return Findings(self._notes, reynolds, self.method._forecast(problem))
        except InputError as error:
            return Findings([*self._notes, f"a run would be refused: {error}"], reynolds, None)

    def run(self, cluster: Any, progress: bool | None) -> Result:
        state = self.checkpoint.state(self.describe()) if self.checkpoint else {}
        if result := self._finished_by_earlier_scheme(state):
            return result
        problem = self._split()
        with closing(self._executor(problem, cluster)) as executor:
            job = Job(problem, executor, progress)
            job.state, job.deadline = state, self.method.max_seconds or job.deadline
            job.clock = self.clock
            if self.checkpoint:
                job.between_tasks = partial(
                    self.checkpoint.save_if_due, partial(self._so_far, job, "interrupted", _UNFINISHED)
                )
            with job.catching_signals():
                result = self._finish(job)
                if self.checkpoint:
                    self.checkpoint.finish(result)
        if result.status == "interrupted":
            raise Interrupted(result)
        return result

    def _finished_by_earlier_scheme(self, state: dict[str, Any]) -> Result | None:
        """Its levels cannot be continued, and solving it again might take hours."""
        saved = self.checkpoint and self.checkpoint.finished(self.method.tolerance, self.method.rtol)
        if not saved or saved.stats["method"] != "layered" or state.keys().isdisjoint(EARLIER_KEYS):
            return None
        note = "an earlier version finished this run, and these are its values and bars; run it again to renew them"
        return replace(saved, warnings=[*saved.warnings, note], _writers=Components(self.registry, "writer"))

    def _executor(self, problem: Problem, cluster: Any) -> Executor:
        if cluster is None:
            return Threads(problem)
        return Mpi(problem, self.registry) if cluster == "mpi" else Dask(problem, self.registry, cluster)

    def _finish(self, job: Job) -> Result:
        try:
            solution = self.method.solve(job)
            return self._result(job, solution, "short" if solution.shortfall else "done", solution.shortfall)
        except WorkersLost as loss:
            return self._so_far(job, "interrupted", f"interrupted, because {loss}: this is the estimate so far")
        except Stopped:
            if job.interrupted:
                return self._so_far(job, "interrupted", "interrupted: this is the estimate so far")
            best = job.best()
            has_estimate = best is not None and np.isfinite(best.estimates["velocity"].value).any()
            ending = ": this is the best estimate so far" if has_estimate else " before there was any estimate"
            return self._result(job, best, "short", f"max_seconds = {job.deadline:g} ran out{ending}")
        finally:
            job.end_stage()

    def _so_far(self, job: Job, status: str, note: str) -> Result:
        return self._result(job, job.best(), status, note)

    def _result(self, job: Job, solution: Solution | None, status: str, note: str | None) -> Result:
        now = time.perf_counter()
        sampling_began, tally = job.sampling_began or now, job.state.get("tally", np.zeros(2))
        stats = {
            "method": job.method_name or self.name,
            "path_steps": int(tally[0]),
            "lost_paths": int(tally[1]),
            "setup_seconds": sampling_began - self.began,
            "sampling_seconds": now - sampling_began,
            "seed": self.method.seed,
        }
        if stats["method"] == "layered":
            stats |= scalar_methods(self.assembly.problem)
        warnings = [*self._notes, job.losses()]
        warnings += [
            *(self.checkpoint.warnings if self.checkpoint else []),
            *(solution.warnings if solution else []),
            note,
        ]
        details: dict[str, Any] = {
            "status": status,
            "stats": (solution.stats if solution else {}) | stats,
            "warnings": list(filter(None, warnings)),
        }
        problem, writers = self.assembly.problem, Components(self.registry, "writer")
        if any(problem.flow.scalars[name].method == "auto" for name in problem._by_paths):
            details["_solve_by_layers"] = partial(_field_by_layers, self.scene, self.registry)
        return self.assembly.result(solution, **details, _describe=self.describe, _state=job.state, _writers=writers)


def _field_by_layers(scene: Scene, registry: Registry) -> SolvedField:
    """Paths leave no field, and a program that never chose them may want one."""
    session = Session(scene, registry, None)
    session._prefers_layers = True
    with serial_blas():
        result = session.run(None, False)
    if result.status != "done":
        log.warning("the field of a scalar, by layers: %s", result.warnings[-1])
    return result.solved_field


_UNFINISHED = "this run is not finished; --resume continues it"
