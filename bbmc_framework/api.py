"""Running a scene, or a flow built in Python."""

import time
from collections.abc import Iterable
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from .errors import blaming
from .fields.tracing import VectorField
from .model.flow import Flow
from .model.probes import Probes
from .registry import Registry
from .results.result import Result
from .running.assembly import Assembly
from .running.executors import Threads
from .running.job import Interrupted, Job, Stopped
from .running.method import Method, Solution
from .scene.arguments import check_keys, parameters_of
from .scene.scene import Scene


def solve(
    flow: Flow,
    points: Any,
    times: Any,
    *,
    exact: VectorField = None,
    threads: int | None = None,
    progress: bool | None = False,
    plugins: Iterable[Any] = (),
    **solver: Any,
) -> Result:
    """The velocity of `flow` at `points`, at `times` or "steady". `solver` takes the keys of `[solver]`."""
    scene = Scene(flow, Probes(points, times), solver, exact=exact)
    return run(scene, threads=threads, progress=progress, plugins=plugins)


def run(
    scene: Scene, *, threads: int | None = None, progress: bool | None = False, plugins: Iterable[Any] = ()
) -> Result:
    """Run a scene on `threads` threads, by default all usable cores.

    `progress` shows a bar on standard error; None shows it only on a terminal. Ctrl-C raises
    `Interrupted`, which holds the result so far.
    """
    with blaming(scene._origin.name) if scene._origin else nullcontext():
        registry = scene._origin.registry if scene._origin and not plugins else Registry(plugins)
        return _Session(scene, registry).run(threads, progress)


class _Session:
    def __init__(self, scene: Scene, registry: Registry) -> None:
        self.began = time.perf_counter() - (scene._origin.seconds if scene._origin else 0.0)
        self.scene, self.registry = scene, registry
        settings = dict(scene.solver)
        self.name = settings.pop("method", "auto")
        with blaming("solver"):
            kind = registry.get("method", self.name)
            self.method: Method = kind(**check_keys(settings, parameters_of(kind)))
        self.assembly = Assembly(scene)

    def run(self, threads: int | None, progress: bool | None) -> Result:
        with closing(Threads(self.assembly.problem, threads)) as executor:
            job = Job(self.assembly.problem, executor, progress)
            job.deadline = self.method.max_seconds or job.deadline
            with job.catching_signals():
                try:
                    solution = self.method.solve(job)
                    return self._result(job, solution, "short" if solution.shortfall else "done", solution.shortfall)
                except Stopped:
                    if job.interrupted:
                        note = "interrupted: this is the estimate so far"
                        raise Interrupted(self._result(job, job.best(), "interrupted", note)) from None
                    note = f"max_seconds = {job.deadline:g} ran out: this is the best estimate so far"
                    return self._result(job, job.best(), "short", note)
                finally:
                    job.end_stage()

    def _result(self, job: Job, solution: Solution | None, status: str, note: str | None) -> Result:
        now = time.perf_counter()
        sampling_began, tally = job.sampling_began or now, job.state.get("tally", np.zeros(2))
        stats = {
            "method": self.name,
            "path_steps": int(tally[0]),
            "lost_paths": int(tally[1]),
            "setup_seconds": sampling_began - self.began,
            "sampling_seconds": now - sampling_began,
            "seed": self.method.seed,
        }
        warnings = [*self.registry.failures, *self.scene.flow.domain.notes, job.losses()]
        warnings += [*(solution.warnings if solution else []), note]
        stats |= solution.stats if solution else {}
        return self.assembly.result(solution, status=status, stats=stats, warnings=list(filter(None, warnings)))
